import { inspect } from 'node:util';
import { cut } from '../../common/text.js';
import { MAX_LOG_LENGTH } from '../../jobs/log.js';
import { stackLines } from '../text.js';

/** What the user's code threw, as Node would show it: with its stack, its properties and its causes. */
export function thrownLines(thrown: unknown): string[] {
  return stackLines(inspect(thrown)).map((line) => cut(line, MAX_LOG_LENGTH));
}
