import { posix } from 'node:path';

/** The system's limit, in bytes. Node may cut a longer path short without a word, and so use another file. */
const MAX_PATH = process.platform === 'linux' ? 107 : 103;

/** A path is shown in terminals and logs, and must not steer them or be mistaken for another. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Bidi_Control}]|[^\S ]/u;

/**
 * Makes the path of a Unix socket absolute, so that it means the same to a process in another folder. `refuse` makes
 * the error to throw from a sentence that says what is wrong.
 */
export function resolveSocketPath(given: string, refuse: (problem: string) => Error): string {
  if (/(?:^|\/)\.{0,2}$/.test(given)) throw refuse("A socket's path must end in the name of a file.");
  const path = posix.resolve(given);
  const size = Buffer.byteLength(path);
  if (size > MAX_PATH) throw refuse(`A socket's absolute path can have ${MAX_PATH} bytes, and this one has ${size}.`);
  if (UNPRINTABLE.test(path)) throw refuse("A socket's path cannot have control characters, or blanks but the space.");
  return path;
}
