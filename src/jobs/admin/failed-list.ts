import { invalid } from '../../common/checks.js';
import type { Codec } from '../model/index.js';
import { type AdminPool, stampOf } from '../protocol/index.js';
import {
  comparePositions,
  confirm,
  type Failure,
  Kept,
  type ListPosition,
  MAX_AT_ONCE,
  peekRecord,
  RecordReadAhead,
} from './failure-records.js';
import { MAX_PAGE_BYTES, readBody } from './job-info.js';
import type { PageQuery } from './selection.js';
import { tubesOf } from './stats.js';
import type { FailedJob, FailedPage } from './types.js';

type ListedFailure = Failure & ListPosition & { readonly stamp: string };

/** Each is kept under the query for its listing's next page. */
const readAheads = new Kept<RecordReadAhead>();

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

/** One server's first failures after `from`: more than a page of `limit`, if it has them. Stale records are deleted. */
async function findFailures(
  records: RecordReadAhead,
  from: ListPosition | undefined,
  limit: number,
): Promise<ListedFailure[]> {
  const { connection } = records;
  const found: ListedFailure[] = [];
  let stale = 0;
  const look = async (position: ListPosition): Promise<ListedFailure[]> => {
    const record = await peekRecord(connection, position.recordId);
    const failure = record && (await confirm(connection, record));
    if (failure)
      return [
        {
          ...failure,
          ...position,
          stamp: stampOf(connection, failure.burial.tube, failure.burial.stats.number('age')),
        },
      ];
    stale++;
    if (record) await connection.delete(position.recordId);
    return [];
  };

  for (let after = from; pageOf(found, limit).length === found.length;) {
    // The more records prove stale, the more are checked at a time.
    const count = Math.min(MAX_AT_ONCE, limit + 1 - found.length + stale);
    const positions = await records.next(after, count);
    after = positions.at(-1);
    if (!after) break;
    found.push(...(await Promise.all(positions.map(look))).flat());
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
export async function listFailed(pool: AdminPool, query: PageQuery, codec: Codec): Promise<FailedPage> {
  const { tube, limit } = query;
  const after = query.after === undefined ? undefined : readCursor(query.after);
  const keyOf = (cursor = ''): string => `${tube ?? ''} ${cursor}`;
  const { answers, unreachable } = await pool.ask(async (connector) => {
    // Opened before the scan and used after it, so its ids are those of the same server process.
    const connection = connector.connection();
    const records = readAheads.take(connection, keyOf(query.after)) ?? new RecordReadAhead(connector, connection, tube);
    return { records, failures: await findFailures(records, after, limit), tubes: await tubesOf(connection, tube) };
  });
  const all = answers.flatMap(({ failures }) => failures).sort(comparePositions);
  const page = pageOf(all, limit);
  const last = all.length > page.length ? page.at(-1) : undefined;
  const next = last && writeCursor(last);
  if (next) for (const { records } of answers) readAheads.set(records.connection, records, keyOf(next));
  return {
    jobs: page.map((failure) => toFailedJob(failure, codec)),
    total: answers.flatMap(({ tubes }) => tubes).reduce((sum, { failed }) => sum + failed, 0),
    next,
    unreachable,
  };
}
