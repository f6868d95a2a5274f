import type { Connection } from '../../beanstalk/connection.js';
import { digestOf, type FailureRecord, readFailure } from '../format/failure-record.js';
import { type ListedBody, listedBody } from './body.js';
import { type Burial, burialOf } from './buried-job.js';

/** How many jobs are checked, or changed, at a time. */
export const MAX_AT_ONCE = 200;

/** Where a failure stands in the pool's list: by time, then by server, then by record. */
export interface ListPosition {
  readonly time: number;
  readonly recordId: number;
  readonly server: string;
}

/** A record whose job is still buried as it says. */
export interface Failure extends ListedBody {
  readonly record: FailureRecord;
  readonly burial: Burial;
}

export const comparePositions = (a: ListPosition, b: ListPosition): number =>
  b.time - a.time || Number(a.server > b.server) - Number(a.server < b.server) || b.recordId - a.recordId;

/** Reads one record without reserving it. Undefined if it is gone. */
export async function peekRecord(connection: Connection, recordId: number): Promise<FailureRecord | undefined> {
  const stored = await connection.peek(recordId);
  return stored && readFailure(stored.body);
}

/** Undefined if the job was kicked or deleted since, or its id is now another's. */
export async function confirm(connection: Connection, record: FailureRecord): Promise<Failure | undefined> {
  const burial = await burialOf(connection, record.id);
  const job = burial?.stats.number('reserves') === record.reserves ? await connection.peek(record.id) : undefined;
  if (!burial || !job || digestOf(burial.tube, job.body) !== record.digest) return undefined;
  return { record, burial, ...listedBody(job.body) };
}
