import type { Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { InvalidInputError } from '../common/errors.js';

// Nest starts modules from the greatest `distance` to the least, and closes them the other way round. The root has 1,
// and all global modules tie at Number.MAX_VALUE. So no import can put a module outside of all others, and only
// setting its distance does.
const DISTANCES = { first: Infinity, last: -1 };

/**
 * Makes a module the first or the last to start, and so the last or the first to close. Call it while providers are
 * being made: Nest has set the distances by then, and has yet to sort by them.
 */
export function startModule(when: keyof typeof DISTANCES, Module: Type<unknown>, modules: ModulesContainer): void {
  const found = [...modules.values()].filter(({ metatype }) => metatype === Module);
  if (found.length > 1) {
    throw new InvalidInputError(
      'imports',
      'SignalstalkModule is imported more than once. It is global, so import it only in the root module. To change ' +
        'its options in a test, override the provider SIGNALSTALK_OPTIONS.',
    );
  }
  for (const module of found) module.distance = DISTANCES[when];
}
