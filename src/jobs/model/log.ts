import { type Log, LOG_LEVELS, type LogDetails, type LogEntry, type LoggedJob } from '../../common/log-entry.js';
import { cut } from '../../common/text.js';
import { isPromise } from '../../signal/index.js';
import type { Job } from './job.js';
import type { ClientOptions, Logger } from './options.js';
import { MAX_RECORD_BYTES, messageOf, recordError } from './thrown.js';

/** The most characters of a message that are logged. */
export const MAX_LOG_LENGTH = 2000;

const CONTROL = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

/** Spells out line breaks, escape sequences and direction marks, so that a job's text cannot steer a terminal. */
export function printable(text: string): string {
  return text.replace(CONTROL, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

const lineOf = (message: string): string => cut(printable(cut(message, MAX_LOG_LENGTH)), MAX_LOG_LENGTH);

const plainJob = ({ id, server, tube, name, attempt }: LoggedJob): LoggedJob => ({
  id,
  server,
  ...(tube !== undefined && { tube }),
  ...(name !== undefined && { name: cut(name, MAX_LOG_LENGTH) }),
  ...(attempt !== undefined && { attempt }),
});

/** A logger writes out all of an error's properties, so it gets only what a failure record has. */
function withoutSecrets(thrown: unknown): Error {
  const { name, message, code, stack } = recordError(thrown, MAX_RECORD_BYTES);
  return Object.assign(new Error(message), { stack }, name !== 'Error' && { name }, code !== undefined && { code });
}

function entryOf(message: string, { code, job, server = job?.server, error }: LogDetails): LogEntry {
  return {
    level: LOG_LEVELS[code],
    code,
    message: lineOf(message),
    ...(server !== undefined && { server }),
    ...(job && { job: plainJob(job) }),
    ...(error !== undefined && { error: withoutSecrets(error) }),
  };
}

/** What a broken `write` throws or rejects with has nowhere to go, and is dropped. */
function guarded(write: (entry: LogEntry) => unknown): Log {
  return (message, details) => {
    try {
      const written = write(entryOf(message, details));
      if (isPromise(written)) written.then(undefined, () => undefined);
    } catch {
      return;
    }
  };
}

/** Gives each entry to `log`. Without one, `logger` gets a line for each problem. */
export function logTo(log: ClientOptions['log'], logger: Logger): Log {
  const line: (message: string) => unknown = (message) => logger.error(`signalstalk: ${message}`);
  return guarded(log ?? (({ level, message }) => level === 'info' || line(message)));
}

/** Logs a job that failed for good. */
export function logFailure(log: Log, job: Job, error: unknown): void {
  log(`Job ${job.id}@${job.server} in ${job.tube} failed. ${messageOf(error)}`, { code: 'JOB_FAILED', job, error });
}
