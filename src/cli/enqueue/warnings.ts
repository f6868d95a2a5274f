import { once } from 'node:events';
import { fstatSync } from 'node:fs';
import { commandTimings } from '../../common/timings.js';
import { UsageError } from '../errors.js';
import { warn } from '../output.js';
import { isFile } from '../work/task.js';

const MAX_NAMED = 5;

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

/** Refuses a command for one job with no arguments, if it was probably meant to take a file or its standard input. */
export async function checkNoMisuse(name: string): Promise<void> {
  const orMeant = `If the job has no arguments, say so with {} after its name.`;
  if (isFile(name)) throw new UsageError(`${name} is a file. For its jobs, use "--file ${name}".`, orMeant);
  if (!(await hasInput())) return;
  throw new UsageError('Standard input is not read. Give the arguments after the name, or use "--file -".', orMeant);
}

export function warnOfUnwatched(tubes: readonly string[]): void {
  if (tubes.length === 0) return;
  const more = tubes.length > MAX_NAMED ? ` and ${tubes.length - MAX_NAMED} more` : '';
  const named = `${tubes.length === 1 ? 'tube' : 'tubes'} ${tubes.slice(0, MAX_NAMED).join(', ')}${more}`;
  warn(`No worker watches the ${named}. Jobs wait there until one does.`);
}
