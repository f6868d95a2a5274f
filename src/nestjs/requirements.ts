import * as nest from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { InvalidInputError } from '../common/errors.js';
import { SIGNALSTALK_OPTIONS } from './options.js';

/**
 * The peer range lets an older Nest through, or npm would refuse the whole package to its applications. Nest exports no
 * version, so this looks for a class that came with 11.
 */
export function checkNestVersion(): void {
  if ('IntrinsicException' in nest) return;
  throw new InvalidInputError('imports', 'SignalstalkModule needs Nest 11 or 12, and this Nest is older.');
}

/** Options that depend on a request would make the whole module request-scoped, and Nest would never start it. */
export function checkOptionsScope(modules: ModulesContainer): void {
  for (const { providers } of modules.values()) {
    if (providers.get(SIGNALSTALK_OPTIONS)?.isDependencyTreeStatic() !== false) continue;
    const problem = 'The options of SignalstalkModule depend on a request-scoped provider.';
    throw new InvalidInputError(
      'inject',
      `${problem} They are made once, so inject only providers of the default scope.`,
    );
  }
}
