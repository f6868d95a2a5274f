import { createHash } from 'node:crypto';
import type { Put } from '../../beanstalk/connection.js';
import { MAX_UINT32 } from '../../beanstalk/limits.js';
import { messageOf } from '../errors.js';
import type { RecordedError } from '../types.js';

/** Each server keeps the reasons for its buried jobs here, since `bury` itself stores none. */
export const FAILURES_TUBE = 'signalstalk.failed';

/** Why a job was buried. This is a stored format: `docs/formats.md` describes it, and later releases must read it. */
export interface FailureRecord {
  readonly version: 1;
  readonly id: number;
  /** The start of the SHA-256 of the job's tube and body, which tells it from another job with its id. */
  readonly digest: string;
  /** The job's `reserves` counter, which tells this failure from a later one. */
  readonly reserves: number;
  readonly tube: string;
  readonly attempts: number;
  /** Milliseconds since 1970. */
  readonly time: number;
  readonly error: RecordedError;
}

const MAX_RECORD_BYTES = 8192;
const MAX_CAUSES = 4;
/** Seconds for which an Admin that froze while listing can keep records from the others. */
const RECORD_TTR = 30;

export function digestOf(tube: string, body: Uint8Array): string {
  return createHash('sha256').update(`${tube}\n`).update(body).digest('hex').slice(0, 16);
}

/** The whole second of a failure. Records are handed out by it, the newest first. */
export const secondOf = ({ time }: FailureRecord): number => Math.floor(time / 1000);

function describe(error: unknown, causes = MAX_CAUSES): RecordedError {
  const described = { name: 'Error', message: messageOf(error) };
  try {
    const { name, code, stack, cause } = (error ?? {}) as Record<string, unknown>;
    const inner = cause !== undefined && causes > 0 ? describe(cause, causes - 1) : undefined;
    return {
      ...described,
      ...(typeof name === 'string' && { name }),
      ...(typeof code === 'string' && { code }),
      ...(typeof stack === 'string' && {
        stack: inner ? `${stack}\nCaused by: ${inner.stack ?? inner.message}` : stack,
      }),
    };
  } catch {
    return described;
  }
}

const cut = (text: string, length: number): string =>
  text.length > length ? `${text.slice(0, length).replace(/\p{Surrogate}$/u, '')}…` : text;

/** The put that stores a failure, its texts cut until it fits in `maxJobSize` bytes, if any cut can make it fit. */
export function writeFailure(job: Omit<FailureRecord, 'version' | 'error'>, reason: unknown, maxJobSize: number): Put {
  const { name, message, code, stack } = describe(reason);
  const limit = Math.min(maxJobSize, MAX_RECORD_BYTES);
  for (let length = limit; ; length = Math.floor(length * 0.75)) {
    const error = {
      name: cut(name, length),
      message: cut(message, length),
      code: code && cut(code, length),
      stack: stack && cut(stack, length),
    };
    const record: FailureRecord = { version: 1, ...job, error };
    const body = JSON.stringify(record);
    if (Buffer.byteLength(body) <= limit || length === 0) {
      return { tube: FAILURES_TUBE, pri: MAX_UINT32 - secondOf(record), delay: 0, ttr: RECORD_TTR, body };
    }
  }
}

/** Returns undefined for a body that is no record, or one of a later version. */
export function readFailure(body: Buffer): FailureRecord | undefined {
  try {
    const record = JSON.parse(body.toString()) as Record<keyof FailureRecord, unknown>;
    const { name, message, code = '', stack = '' } = record.error as Record<string, unknown>;
    const counts = [record.id, record.reserves, record.attempts, record.time];
    const valid =
      record.version === 1 &&
      counts.every((count) => Number.isSafeInteger(count) && (count as number) >= 0) &&
      [record.digest, record.tube, name, message, code, stack].every((text) => typeof text === 'string') &&
      !Number.isNaN(new Date(record.time as number).getTime());
    return valid ? (record as FailureRecord) : undefined;
  } catch {
    return undefined;
  }
}
