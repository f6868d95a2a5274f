import { invalid } from '../../common/checks.js';
import type { Codec } from '../model/index.js';
import { digestOf, type FailureRecord, type ServerPool, stampOf, viewJob } from '../protocol/index.js';
import {
  comparePositions,
  FailureRecords,
  isBuriedAs,
  type ListPosition,
  MAX_AT_ONCE,
  type RecordEntry,
} from './failure-records.js';
import { type ListedBody, listedBody, MAX_PAGE_BYTES, readBody } from './job-info.js';
import type { PageQuery } from './selection.js';
import { tubesOf } from './stats.js';
import type { FailedJob, FailedPage } from './types.js';

/** A record whose job is still buried as it says. */
interface ListedFailure extends ListedBody, ListPosition {
  readonly record: FailureRecord;
  readonly stamp: string;
}

const writeCursor = ({ time, recordId, server }: ListPosition): string => `${time}-${recordId}@${server}`;

function readCursor(cursor: string): ListPosition {
  const [, time, recordId, server] = /^(\d+)-(\d+)@(.+)$/.exec(cursor) ?? [];
  if (server === undefined) throw invalid('after', 'the "next" of an earlier page', cursor);
  return { time: Number(time), recordId: Number(recordId), server };
}

/** As many of the first `failures` as make a page of at most `limit`. */
function pageOf(failures: readonly ListedFailure[], limit: number): ListedFailure[] {
  let bytes = 0;
  return failures.slice(0, limit).filter(({ body }) => (bytes += body.length) <= MAX_PAGE_BYTES);
}

/** Undefined if the job was kicked or deleted since, or its id is now another's. The record is then deleted. */
async function confirm(records: FailureRecords, entry: RecordEntry): Promise<ListedFailure | undefined> {
  const { connection } = records;
  const [record, job] = await Promise.all([records.read(entry), viewJob(connection, entry.id)]);
  if (!record) return undefined;
  const stored = isBuriedAs(job, entry) ? await connection.peek(entry.id) : undefined;
  if (job && stored && digestOf(job.tube, stored.body) === entry.digest) {
    return { ...entry, ...listedBody(stored.body), record, stamp: stampOf(connection, job.tube, job.age) };
  }
  await records.delete(entry);
  return undefined;
}

/** One server's first failures after `from`: more than a page, if it has them. */
async function findFailures(
  records: FailureRecords,
  from: ListPosition | undefined,
  { tube, limit }: PageQuery,
): Promise<ListedFailure[]> {
  const found: ListedFailure[] = [];
  let [after, stale] = [from, 0];
  const isInTube = (entry: RecordEntry): boolean => (tube ?? entry.tube) === entry.tube;
  while (pageOf(found, limit).length === found.length) {
    // The more records prove stale, the more are checked at a time.
    const count = Math.min(MAX_AT_ONCE, limit + 1 - found.length + stale);
    const entries = await records.find(isInTube, count, after);
    for (const failure of await Promise.all(entries.map((entry) => confirm(records, entry)))) {
      if (failure) found.push(failure);
      else stale++;
    }
    if (entries.length < count) break;
    after = entries.at(-1);
  }
  return found;
}

function toFailedJob(failure: ListedFailure, codec: Codec): FailedJob {
  const { id, tube, error, attempts, time } = failure.record;
  const { name, args, body } = readBody(failure, tube, codec);
  const { server, stamp } = failure;
  return { id, server, stamp, tube, name, args, body, error, attempts, failedAt: new Date(time) };
}

/** A page of the pool's failed jobs, the newest first. */
export async function listFailed(pool: ServerPool, query: PageQuery, codec: Codec): Promise<FailedPage> {
  const { tube, limit } = query;
  const after = query.after === undefined ? undefined : readCursor(query.after);
  const { answers, unreachable } = await pool.ask(async (server) => {
    const connection = server.connection();
    const failures = await findFailures(FailureRecords.of(server, connection), after, query);
    return { failures, tubes: await tubesOf(connection, tube) };
  });
  const all = answers.flatMap(({ failures }) => failures).sort(comparePositions);
  const page = pageOf(all, limit);
  const last = all.length > page.length ? page.at(-1) : undefined;
  const next = last && writeCursor(last);
  return {
    jobs: page.map((failure) => toFailedJob(failure, codec)),
    total: answers.flatMap(({ tubes }) => tubes).reduce((sum, { failed }) => sum + failed, 0),
    next,
    unreachable,
  };
}
