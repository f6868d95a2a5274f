import { isPromise } from '../signal/index.js';
import { messageOf } from './errors.js';
import type { Job, Logger } from './types.js';

/** Reports a problem. It never throws. */
export type Log = (message: string) => void;

const CONTROL = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

/** Spells out line breaks, escape sequences and direction marks, so that a job's text cannot steer a terminal. */
export function printable(text: string): string {
  return text.replace(CONTROL, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Writes each message to `logger` as one line. What a broken logger throws has nowhere to go, and is dropped. */
export function logTo(logger: Logger): Log {
  const write: (message: string) => unknown = (message) => logger.error(message);
  return (message) => {
    try {
      const written = write(`signalstalk: ${printable(message)}`);
      if (isPromise(written)) written.then(undefined, () => undefined);
    } catch {
      return;
    }
  };
}

/** The line for a job that failed for good. */
export function failureNotice({ id, server, tube }: Job, error: unknown): string {
  return `Job ${id}@${server} in ${tube} failed. ${messageOf(error)}`;
}
