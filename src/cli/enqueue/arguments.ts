// The arguments of one job or event, as the command line gives them.
import { once } from 'node:events';
import { fstatSync } from 'node:fs';
import { show } from '../../common/checks.js';
import { commandTimings } from '../../common/timings.js';
import { messageOf, readJson } from '../../jobs/internal/index.js';
import { UsageError } from '../errors.js';

export const IF_NO_ARGS = 'If the job has no arguments, say so with {} after its name.';

export function readArgs(json: string): unknown {
  try {
    return readJson(json);
  } catch (error) {
    throw new UsageError(
      `The arguments ${show(json)} are not JSON: ${messageOf(error)}.`,
      `Quote them for the shell, as in '{"id": 42}'.`,
    );
  }
}

/**
 * Whether someone has sent input. A scheduler such as cron gives every command a pipe that is empty and closed, and a
 * Node program gives it a socket that stays silent. A shell's pipe that is still open may yet bring something.
 */
async function hasInput(): Promise<boolean> {
  const input = fstatSync(0);
  if (!input.isFIFO() && !input.isSocket()) return input.isFile() && input.size > 0;
  try {
    await once(process.stdin, 'readable', { signal: AbortSignal.timeout(commandTimings.inputWaitMs) });
    return process.stdin.readableLength > 0;
  } catch {
    return input.isFIFO();
  } finally {
    process.stdin.unref();
  }
}

/** Refuses a command with no arguments, if it was probably meant to take them from its standard input. */
export async function checkNoInput(fix: string): Promise<void> {
  if (await hasInput()) throw new UsageError(`Standard input is not read. ${fix}`, IF_NO_ARGS);
}
