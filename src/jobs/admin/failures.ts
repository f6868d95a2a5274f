import { invalid } from '../../beanstalk/checks.js';
import type { Connection } from '../../beanstalk/connection.js';
import type { Link } from '../../beanstalk/link.js';
import { digestOf, type FailureRecord, FAILURES_TUBE } from '../format/failure-record.js';
import type { Codec } from '../types.js';
import { scanRecords, type StoredRecord } from './record-scan.js';
import type { FailedJob } from './types.js';

/** Where a failure stands in the pool's list: by time, then by server, then by record. */
export interface Place {
  readonly time: number;
  readonly recordId: number;
  readonly server: string;
}

/** A record whose job is still buried as it says. */
export interface Failure extends StoredRecord, Place {
  readonly body: Buffer;
}

export const comparePlaces = (a: Place, b: Place): number =>
  b.time - a.time || Number(a.server > b.server) - Number(a.server < b.server) || b.recordId - a.recordId;

export const writeCursor = ({ time, recordId, server }: Place): string => `${time}-${recordId}@${server}`;

export function readCursor(cursor: string): Place {
  const [, time, recordId, server] = /^(\d+)-(\d+)@(.+)$/.exec(cursor) ?? [];
  if (server === undefined) throw invalid('after', 'the "next" of an earlier page', cursor);
  return { time: Number(time), recordId: Number(recordId), server };
}

/** The job's body, or undefined if the job was kicked or deleted since, or its id is now another's. */
async function buriedBody(connection: Connection, record: FailureRecord): Promise<Buffer | undefined> {
  const stats = await connection.statsJob(record.id);
  if (stats?.text('state') !== 'buried' || stats.number('reserves') !== record.reserves) return undefined;
  const job = await connection.peek(record.id);
  return job && digestOf(stats.text('tube'), job.body) === record.digest ? job.body : undefined;
}

/** One server's first `limit` failures that are `wanted`, in order. The stale records among them are deleted. */
export async function findFailures(
  link: Link,
  wanted: (record: FailureRecord, place: Place) => boolean,
  limit: number,
): Promise<Failure[]> {
  // Opened before the scan and used after it, so its ids are those of the same server process.
  const connection = link.connection();
  const { server } = connection;
  if (!(await connection.statsTube(FAILURES_TUBE))) return [];
  const found: Failure[] = [];
  const stale: number[] = [];

  for await (const batch of scanRecords(link)) {
    const candidates = batch
      .map(({ record, recordId }) => ({ record, recordId, time: record.time, server }))
      .filter((candidate) => wanted(candidate.record, candidate));
    for (let start = 0; start < candidates.length && found.length < limit;) {
      // The more records prove stale, the more are checked at a time.
      const some = candidates.slice(start, (start += limit - found.length + stale.length));
      const bodies = await Promise.all(some.map(({ record }) => buriedBody(connection, record)));
      some.forEach((candidate, index) => {
        const body = bodies[index];
        if (body) found.push({ ...candidate, body });
        else stale.push(candidate.recordId);
      });
    }
    if (found.length >= limit) break;
  }

  await Promise.all(stale.map((recordId) => connection.delete(recordId)));
  return found.sort(comparePlaces).slice(0, limit);
}

export function toFailedJob({ record, server, body }: Failure, codec: Codec): FailedJob {
  const { id, tube, error, attempts, time } = record;
  const job = { id, server, tube, name: tube, args: undefined, body: body.toString(), error, attempts };
  try {
    const { name, args } = codec.decode(body);
    return { ...job, name, args, failedAt: new Date(time) };
  } catch {
    return { ...job, failedAt: new Date(time) };
  }
}
