import type { Connection } from '../../beanstalk/connection.js';
import type { Connector } from '../../beanstalk/connector.js';
import { invalid } from '../../common/checks.js';
import { digestOf, type FailureRecord, FAILURES_TUBE } from '../format/failure-record.js';
import type { Codec } from '../types.js';
import { type Burial, burialOf } from './buried-job.js';
import { scanRecords, type StoredRecord } from './failure-record-scan.js';
import type { FailedJob } from './types.js';

/** A larger body is not read. It is listed by its first `CUT_BYTES`, so that no one job can break a listing. */
const MAX_BODY_BYTES = 32 * 2 ** 20;
const CUT_BYTES = 1024;
/** A page ends early rather than have bodies of more than this. A full page of beanstalkd's usual largest fits. */
const MAX_PAGE_BYTES = 64 * 2 ** 20;
/** How many jobs are checked, or changed, at a time. */
const MAX_AT_ONCE = 200;

/** Where a failure stands in the pool's list: by time, then by server, then by record. */
export interface ListPosition {
  readonly time: number;
  readonly recordId: number;
  readonly server: string;
}

type Candidate = StoredRecord & ListPosition;

/** A record whose job is still buried as it says. */
export interface Failure extends StoredRecord, ListPosition {
  readonly burial: Burial;
  readonly body: Buffer;
  /** Whether `body` is only the start. */
  readonly cut: boolean;
}

/** What to do with a server's failures. */
export interface FailureVisitor {
  wanted(record: FailureRecord, position: ListPosition): boolean;
  /** How many more it needs. */
  room(): number;
  /** Gets the next few, in order. No other operator reads records meanwhile. */
  visit(failures: Failure[]): unknown;
  /** In place of the newest first. All that it has room for are then read before the first visit. */
  readonly order?: ((a: Candidate, b: Candidate) => number) | undefined;
  /** Whether a visit makes their records stale. */
  readonly endsFailures?: boolean;
}

export const comparePositions = (a: ListPosition, b: ListPosition): number =>
  b.time - a.time || Number(a.server > b.server) - Number(a.server < b.server) || b.recordId - a.recordId;

export const writeCursor = ({ time, recordId, server }: ListPosition): string => `${time}-${recordId}@${server}`;

export function readCursor(cursor: string): ListPosition {
  const [, time, recordId, server] = /^(\d+)-(\d+)@(.+)$/.exec(cursor) ?? [];
  if (server === undefined) throw invalid('after', 'the "next" of an earlier page', cursor);
  return { time: Number(time), recordId: Number(recordId), server };
}

/** Undefined if the job was kicked or deleted since, or its id is now another's. */
async function confirm(connection: Connection, candidate: Candidate): Promise<Failure | undefined> {
  const { id, reserves, digest } = candidate.record;
  const burial = await burialOf(connection, id);
  const job = burial?.reserves === reserves ? await connection.peek(id) : undefined;
  if (!burial || !job || digestOf(burial.tube, job.body) !== digest) return undefined;
  const cut = job.body.length > MAX_BODY_BYTES;
  return { ...candidate, burial, cut, body: cut ? Buffer.from(job.body.subarray(0, CUT_BYTES)) : job.body };
}

/** The visit that each server of an Admin had last. Its scans take turns here, which is cheaper than on the server. */
const lastVisits = new WeakMap<Connector, Promise<unknown>>();

/** Shows `visitor` one server's failures, the newest first. The stale records that it would have wanted are deleted. */
export function visitFailures(connector: Connector, visitor: FailureVisitor): Promise<void> {
  // Opened before the scan and used after it, so its ids are those of the same server process.
  const connection = connector.connection();
  const visit = (lastVisits.get(connector) ?? Promise.resolve()).then(() => scanFor(visitor, connector, connection));
  lastVisits.set(
    connector,
    visit.catch(() => undefined),
  );
  return visit;
}

async function scanFor(visitor: FailureVisitor, connector: Connector, connection: Connection): Promise<void> {
  const { server } = connection;
  if (!(await connection.statsTube(FAILURES_TUBE))) return;
  const stale: number[] = [];
  const wanted: Candidate[] = [];

  for await (const { records, last } of scanRecords(connector)) {
    for (const { record, recordId } of records) {
      const candidate = { record, recordId, time: record.time, server };
      if (visitor.wanted(record, candidate)) wanted.push(candidate);
    }
    if (visitor.order && !last && wanted.length < visitor.room()) continue;
    const candidates = wanted.splice(0).sort(visitor.order ?? comparePositions);
    for (let start = 0; start < candidates.length && visitor.room() > 0;) {
      // The more records prove stale, the more are checked at a time.
      const some = candidates.slice(start, (start += Math.min(MAX_AT_ONCE, visitor.room() + stale.length)));
      const failures = await Promise.all(some.map((candidate) => confirm(connection, candidate)));
      await visitor.visit(failures.filter((failure) => failure !== undefined));
      stale.push(
        ...some.filter((_, index) => visitor.endsFailures ?? !failures[index]).map(({ recordId }) => recordId),
      );
    }
    if (visitor.room() <= 0) break;
  }

  await Promise.all(stale.map((recordId) => connection.delete(recordId)));
}

/** As many of the first `failures` as make a page of at most `limit`. */
export function pageOf(failures: readonly Failure[], limit: number): Failure[] {
  let bytes = 0;
  return failures.slice(0, limit).filter(({ body }) => (bytes += body.length) <= MAX_PAGE_BYTES);
}

/** One server's first failures that are `wanted`: more than a page of `limit`, if it has them. */
export async function findFailures(
  connector: Connector,
  wanted: FailureVisitor['wanted'],
  limit: number,
): Promise<Failure[]> {
  const found: Failure[] = [];
  await visitFailures(connector, {
    wanted,
    room: () => (pageOf(found, limit).length < found.length ? 0 : limit + 1 - found.length),
    visit: (failures) => found.push(...failures),
  });
  return found;
}

function decode(body: Buffer, codec: Codec): Pick<FailedJob, 'name' | 'args'> | undefined {
  try {
    const { name, args } = codec.decode(body);
    return { name, args };
  } catch {
    return undefined;
  }
}

export function toFailedJob({ record, server, body, cut }: Failure, codec: Codec): FailedJob {
  const { id, tube, error, attempts, time } = record;
  const { name, args } = (cut ? undefined : decode(body, codec)) ?? { name: tube, args: undefined };
  const text = body.toString() + (cut ? '…' : '');
  return { id, server, tube, name, args, body: text, error, attempts, failedAt: new Date(time) };
}
