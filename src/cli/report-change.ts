import type { AdminResult } from '../jobs/index.js';
import { CommandError } from './errors.js';
import type { CommonOptions } from './options.js';
import { print, printJson } from './output.js';
import { unreachableJson, warnUnreachable } from './with-admin.js';

/** Prints what a change did, and warns of the servers that it left out. */
export function printChange(result: AdminResult, text: string | undefined, { json }: CommonOptions): void {
  if (json) printJson({ ...result, unreachable: unreachableJson(result.unreachable) });
  else if (text !== undefined) print(text);
  warnUnreachable(result.unreachable);
}

/** Reports the end of a pause. It fails the command if no server has the tube. */
export function reportTube(tube: string, done: string, result: AdminResult, options: CommonOptions): void {
  printChange(result, result.count > 0 ? done : undefined, options);
  if (result.count > 0) return;
  throw new CommandError(
    `No server has the tube ${tube}.`,
    'A tube exists only while it has jobs or workers. List the tubes with "signalstalk stats".',
  );
}
