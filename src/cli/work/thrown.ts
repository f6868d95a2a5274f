import { inspect } from 'node:util';
import { messageOf } from '../../jobs/errors.js';
import type { RecordedError } from '../../jobs/index.js';
import { stackLines } from '../text.js';

/** What the user's code threw, as Node would show it: with its stack, its properties and its causes. */
export function thrownLines(thrown: unknown): string[] {
  return stackLines(inspect(thrown));
}

/** What a job threw, in the shape that `failed` shows. It never throws itself. */
export function describeThrown(thrown: unknown): RecordedError {
  const text = (key: string): string | undefined => {
    try {
      const value = (Object(thrown) as Record<string, unknown>)[key];
      return typeof value === 'string' ? value : undefined;
    } catch {
      return undefined;
    }
  };
  return { name: text('name') ?? 'Error', message: messageOf(thrown), code: text('code'), stack: text('stack') };
}
