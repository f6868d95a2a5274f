import { cut } from '../common/text.js';
import { isPromise } from '../signal/index.js';
import { messageOf } from './errors.js';
import type { Job, Logger } from './types.js';

/** Reports a problem. It never throws. */
export type Log = (message: string) => void;

/** The most characters of a message that are logged. */
export const MAX_LOG_LENGTH = 2000;

const CONTROL = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

/** Spells out line breaks, escape sequences and direction marks, so that a job's text cannot steer a terminal. */
export function printable(text: string): string {
  return text.replace(CONTROL, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** One for each logger, so that a warning which is given once is not repeated for each client that shares it. */
const logs = new WeakMap<Logger, Log>();

/** Writes each message to `logger` as one line. What a broken logger throws has nowhere to go, and is dropped. */
export function logTo(logger: Logger): Log {
  const write: (message: string) => unknown = (message) => logger.error(message);
  const log: Log =
    logs.get(logger) ??
    ((message) => {
      try {
        const written = write(`signalstalk: ${cut(printable(cut(message, MAX_LOG_LENGTH)), MAX_LOG_LENGTH)}`);
        if (isPromise(written)) written.then(undefined, () => undefined);
      } catch {
        return;
      }
    });
  logs.set(logger, log);
  return log;
}

/** The line for a job that failed for good. */
export function failureNotice({ id, server, tube }: Job, error: unknown): string {
  return `Job ${id}@${server} in ${tube} failed. ${messageOf(error)}`;
}
