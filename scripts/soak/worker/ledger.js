// The one file in which every process notes its steps, so that its lines are in the order in which things happened.
import { openSync, writeSync } from 'node:fs';

/** Gives the function that adds a line. The write is synchronous, so a SIGKILL cannot take it back. */
export function openLedger(path) {
  const file = openSync(path, 'a');
  // The line break comes first, so that a line which a kill cut short cannot spoil the next.
  return (...words) => void writeSync(file, `\n${words.join(' ')} .`);
}

/** One number for a job's id and its server, of two. A job that was put twice has two such copies. */
export const copyOf = ({ id, server }, servers) => id * 2 + servers.indexOf(server);
