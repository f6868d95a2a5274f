import { createHash } from 'node:crypto';
import type { Put } from '../../beanstalk/connection.js';
import { MAX_UINT32 } from '../../common/limits.js';
import { MAX_RECORD_BYTES, type RecordedError, recordError } from '../model/index.js';
import { FAILURES_TUBE } from './hidden-tubes.js';

/**
 * Why a job was buried. This is a stored format: `docs/contributing/formats.md` describes it, and later releases must
 * read it.
 */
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

/** Seconds for which an Admin that froze while listing can keep records from the others. */
const RECORD_TTR = 30;

export function digestOf(tube: string, body: Uint8Array): string {
  return createHash('sha256').update(`${tube}\n`).update(body).digest('hex').slice(0, 16);
}

/** The whole second of a failure. Records are handed out by it, the newest first. */
export const secondOf = ({ time }: Pick<FailureRecord, 'time'>): number => Math.floor(time / 1000);

/** The put that stores a failure, its texts cut until it fits in `maxJobSize` bytes, if any cut can make it fit. */
export function writeFailure(job: Omit<FailureRecord, 'version' | 'error'>, reason: unknown, maxJobSize: number): Put {
  const otherBytes = JSON.stringify({ version: 1, ...job, error: 0 }).length - 1;
  const error = recordError(reason, Math.min(maxJobSize, MAX_RECORD_BYTES) - otherBytes);
  const record: FailureRecord = { version: 1, ...job, error };
  const body = JSON.stringify(record);
  return { tube: FAILURES_TUBE, pri: MAX_UINT32 - secondOf(record), delay: 0, ttr: RECORD_TTR, body };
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
