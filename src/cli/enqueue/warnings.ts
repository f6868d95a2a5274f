import { fstatSync } from 'node:fs';
import { warn } from '../output.js';
import { isFile } from '../work/find-file.js';

const MAX_NAMED = 5;

/** Whether standard input is a pipe or a file. It is never read: a loop of the caller's may be reading it. */
function hasInput(): boolean {
  const input = fstatSync(0);
  return input.isFIFO() || input.isSocket() || input.isFile();
}

/** Warns where a command for one job was probably meant to take a file or its standard input. */
export function warnOfMisuse(name: string, hasArgs: boolean): void {
  if (isFile(name)) warn(`${name} is a file, but was taken as a job's name. For its jobs, use "--file ${name}".`);
  if (hasArgs || !hasInput()) return;
  warn(`Standard input is not read, so the job's arguments are {}. Give them after the name, or use "--file -".`);
}

export function warnOfUnwatched(tubes: readonly string[]): void {
  if (tubes.length === 0) return;
  const more = tubes.length > MAX_NAMED ? ` and ${tubes.length - MAX_NAMED} more` : '';
  const named = `${tubes.length === 1 ? 'tube' : 'tubes'} ${tubes.slice(0, MAX_NAMED).join(', ')}${more}`;
  warn(`No worker watches the ${named}. Jobs wait there until one does.`);
}
