import { cut } from '../../common/text.js';
import { MAX_LOG_LENGTH, recordError } from '../../jobs/internal/index.js';
import { stackLines } from '../text.js';

const MAX_BYTES = 100_000;

/** What the user's code threw, with its stack and its causes, but not its properties, which may be secret. */
export function thrownLines(thrown: unknown): string[] {
  const { message, stack = message } = recordError(thrown, MAX_BYTES);
  return stackLines(stack).map((line) => cut(line, MAX_LOG_LENGTH));
}
