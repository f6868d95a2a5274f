import { Connection } from '../../beanstalk/connection.js';
import { ServerReplyError } from '../../beanstalk/errors.js';
import { DEFAULT_TUBE } from '../../beanstalk/limits.js';
import { clearTimeout, performance, setTimeout, sleep } from '../../common/real-time.js';
import { adminTimings } from '../../common/timings.js';
import {
  type Connector,
  digestOf,
  type FailureRecord,
  FAILURES_TUBE,
  readFailure,
  secondOf,
} from '../protocol/index.js';
import { type ListedBody, listedBody } from './job-info.js';
import { type Burial, burialOf } from './retry-and-remove.js';

/** A failure record, and the id under which it is stored. */
export interface StoredRecord {
  readonly recordId: number;
  readonly record: FailureRecord;
}

/** Some of a server's records, and whether they are its last. */
export interface RecordBatch {
  readonly records: StoredRecord[];
  readonly last: boolean;
}

/** The server answers, but does not hand out its failure records. */
export class UnreadableRecordsError extends ServerReplyError {
  constructor(server: string, reply: 'PAUSED' | 'RESERVED') {
    super(server, reply);
    const cause =
      reply === 'PAUSED'
        ? `the tube ${FAILURES_TUBE} is paused (end that with "signalstalk resume ${FAILURES_TUBE}")`
        : `another client keeps the jobs of ${FAILURES_TUBE} reserved`;
    this.message = `${server}: its failed jobs cannot be listed, since ${cause}`;
  }
}

const FIRST_BATCH = 64;
const LARGEST_BATCH = 2048;

/**
 * Waits until `connection` is the only reader. Watching the tube is the lock: the server counts the watchers, and lets
 * go for one that dies. A watcher that reserves nothing, such as a console, is passed over after a moment.
 */
async function takeTurn(connection: Connection, giveUpAt: number): Promise<void> {
  let lastSeenReading = performance.now();
  for (let round = 1; ; round++) {
    const [, stats] = await Promise.all([connection.watchOnly([FAILURES_TUBE]), connection.statsTube(FAILURES_TUBE)]);
    const now = performance.now();
    if (now > giveUpAt) throw new UnreadableRecordsError(connection.server, 'RESERVED');
    if (stats?.number('current-jobs-reserved')) lastSeenReading = now;
    else if (stats?.number('current-watching') === 1 || now - lastSeenReading > adminTimings.readerPatienceMs) return;

    await connection.watchOnly([DEFAULT_TUBE]);
    await sleep(Math.random() * Math.min(40, 4 * round));
  }
}

const newestFirst = (a: StoredRecord, b: StoredRecord): number =>
  b.record.time - a.record.time || b.recordId - a.recordId;

/** Reserves the records in batches, and yields those not in `yielded`. Returns false if another client took some. */
async function* reserveRecords(connection: Connection, yielded: Set<number>): AsyncGenerator<RecordBatch, boolean> {
  const held = new Set<number>();
  let pending: StoredRecord[] = [];
  for (let size = FIRST_BATCH, more = true; more; size = Math.min(LARGEST_BATCH, size * 2)) {
    const reserves = Promise.all(Array.from({ length: size }, () => connection.reserve(0)));
    const [jobs, stats] = await Promise.all([reserves, connection.statsTube(FAILURES_TUBE)]);
    for (const job of jobs) {
      if (!job || held.has(job.id)) continue;
      held.add(job.id);
      const record = yielded.has(job.id) ? undefined : readFailure(job.body);
      if (record) pending.push({ recordId: job.id, record });
    }
    // A reserve that finds nothing does not prove that there is nothing.
    more = Boolean(stats?.number('current-jobs-ready'));
    if (more && stats?.number('pause')) throw new UnreadableRecordsError(connection.server, 'PAUSED');
    if ((stats?.number('current-jobs-reserved') ?? 0) > held.size) return false;

    // The server orders by whole seconds, so the last second may go on in the next batch.
    const last = pending.at(-1);
    const unfinished = more && last ? secondOf(last.record) : -1;
    const batch = pending.filter(({ record }) => secondOf(record) > unfinished).sort(newestFirst);
    pending = pending.filter(({ record }) => secondOf(record) <= unfinished);
    for (const { recordId } of batch) yielded.add(recordId);
    yield { records: batch, last: !more };
  }
  return true;
}

/**
 * A server's failure records in batches, the newest first. A tube can be read only by reserving its jobs, so this
 * takes a connection of its own, and hanging up puts them all back.
 */
async function* scanRecords(connector: Connector): AsyncGenerator<RecordBatch> {
  const giveUpAt = performance.now() + adminTimings.recordsWaitMs;
  const yielded = new Set<number>();
  for (let whole = false; !whole;) {
    const connection = new Connection(connector.address, { timeoutMs: connector.timeoutMs });
    try {
      await takeTurn(connection, giveUpAt);
      whole = yield* reserveRecords(connection, yielded);
    } finally {
      await connection.close();
    }
  }
}

/** The scan that each server of an Admin had last. Its scans take turns here, which is cheaper than on the server. */
const lastScans = new WeakMap<Connector, Promise<unknown>>();

/**
 * Gives `onBatch` a server's records, the newest first, for as long as it returns true. No other operator reads records
 * meanwhile. Resolves to whether it was given them all. `connection` is the connector's own.
 */
export function readRecords(
  connector: Connector,
  connection: Connection,
  onBatch: (batch: RecordBatch) => boolean | Promise<boolean>,
): Promise<boolean> {
  const read = async (): Promise<boolean> => {
    if (!(await connection.statsTube(FAILURES_TUBE))) return true;
    for await (const batch of scanRecords(connector)) if (!(await onBatch(batch))) return batch.last;
    return true;
  };
  const scan = (lastScans.get(connector) ?? Promise.resolve()).then(read);
  lastScans.set(
    connector,
    scan.catch(() => undefined),
  );
  return scan;
}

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

type Candidate = StoredRecord & ListPosition;

/** What ends some of a server's failures. */
export interface FailureVisitor {
  wanted(record: FailureRecord): boolean;
  /** How many more it needs. */
  room(): number;
  /** Gets the next few, in order. No other operator reads records meanwhile. */
  visit(failures: Failure[]): unknown;
  /** All that it has room for are read before the first visit, and put in this order. */
  readonly order: (a: Candidate, b: Candidate) => number;
}

/** Shows `visitor` one server's failures. The records of those that it wanted are stale afterwards, and are deleted. */
export async function visitFailures(connector: Connector, visitor: FailureVisitor): Promise<void> {
  // Opened before the scan and used after it, so its ids are those of the same server process.
  const connection = connector.connection();
  const { server } = connection;
  const stale: number[] = [];
  const wanted: Candidate[] = [];

  await readRecords(connector, connection, async ({ records, last }) => {
    for (const { record, recordId } of records) {
      if (visitor.wanted(record)) wanted.push({ record, recordId, time: record.time, server });
    }
    if (!last && wanted.length < visitor.room()) return true;
    const candidates = wanted.splice(0).sort(visitor.order);
    for (let start = 0; start < candidates.length && visitor.room() > 0;) {
      // The more records prove stale, the more are checked at a time.
      const some = candidates.slice(start, (start += Math.min(MAX_AT_ONCE, visitor.room() + stale.length)));
      const failures = await Promise.all(some.map(({ record }) => confirm(connection, record)));
      await visitor.visit(failures.filter((failure) => failure !== undefined));
      stale.push(...some.map(({ recordId }) => recordId));
    }
    return visitor.room() > 0;
  });

  await Promise.all(stale.map((recordId) => connection.delete(recordId)));
}

const MAX_KEYS = 4;

/**
 * What an admin remembers of each server: the last few values, for a minute. They are tied to a connection, and so never
 * outlive a restart.
 */
export class Kept<T> {
  readonly #entries = new WeakMap<Connection, Map<string, { readonly value: T; readonly timer: NodeJS.Timeout }>>();

  get(connection: Connection, key = ''): T | undefined {
    return this.#entries.get(connection)?.get(key)?.value;
  }

  set(connection: Connection, value: T, key = ''): T {
    this.take(connection, key);
    const entries = this.#entries.get(connection) ?? new Map<string, { value: T; timer: NodeJS.Timeout }>();
    const [oldest] = entries.keys();
    if (oldest !== undefined && entries.size === MAX_KEYS) this.take(connection, oldest);
    const timer = setTimeout(() => entries.delete(key), adminTimings.keepMs).unref();
    this.#entries.set(connection, entries.set(key, { value, timer }));
    return value;
  }

  /** Forgets a value, and returns it. */
  take(connection: Connection, key: string): T | undefined {
    const entries = this.#entries.get(connection);
    const entry = entries?.get(key);
    clearTimeout(entry?.timer);
    entries?.delete(key);
    return entry?.value;
  }
}

// A buried job does not know its failure record. So the records are read from the newest down until it is found, and
// where they are is remembered for the next page.

/** What tells one failure from all others. */
export type FailureKey = Pick<FailureRecord, 'id' | 'reserves' | 'digest'>;

interface RecordIndex {
  /** The id of each job's latest record. */
  readonly recordIds: Map<number, number>;
  /** How many records the deepest scan has read. */
  depth: number;
  /** Set once a scan has reached the end: the index has every record up to this id, and of so many puts. */
  whole?: { readonly upTo: number; readonly puts: number };
}

const kept = new Kept<RecordIndex>();

const isOf = (record: FailureRecord, key: FailureKey | undefined): boolean =>
  record.id === key?.id && record.reserves === key.reserves && record.digest === key.digest;

/** Reads records into the index until it has those of `keys`, or has all that there are. */
async function extend(
  connector: Connector,
  connection: Connection,
  index: RecordIndex,
  keys: FailureKey[],
): Promise<void> {
  const { recordIds, depth, whole } = index;
  const missing = new Map(keys.map((key) => [key.id, key]));
  const puts = (await connection.statsTube(FAILURES_TUBE))?.number('total-jobs') ?? 0;
  let [read, upTo, unseen] = [0, whole?.upTo ?? 0, puts - (whole?.puts ?? 0)];
  const ended = await readRecords(connector, connection, ({ records }) => {
    for (const { record, recordId } of records) {
      if (recordId > (recordIds.get(record.id) ?? 0)) recordIds.set(record.id, recordId);
      if (isOf(record, missing.get(record.id))) missing.delete(record.id);
      if (recordId > (whole?.upTo ?? 0)) unseen--;
      upTo = Math.max(upTo, recordId);
    }
    read += records.length;
    // A worker's slow clock puts a new record among the old ones, so the new ones are counted.
    if (whole) return (records.at(-1)?.recordId ?? Infinity) > whole.upTo || (unseen > 0 && missing.size > 0);
    // A scan that goes deeper than the last goes twice as deep, so that all of them together cost no more than two.
    return missing.size > 0 || (read >= depth && read < 2 * depth);
  });
  index.depth = Math.max(depth, read);
  if (ended || (whole && unseen <= 0)) index.whole = { upTo, puts };
}

/** The record of each failure. Undefined for a job that another tool buried. */
export async function recordsOf(
  connector: Connector,
  connection: Connection,
  keys: FailureKey[],
): Promise<(FailureRecord | undefined)[]> {
  if (keys.length === 0) return [];
  const index = kept.get(connection) ?? kept.set(connection, { recordIds: new Map(), depth: 0 });
  const recall = async (key: FailureKey): Promise<FailureRecord | undefined> => {
    const recordId = index.recordIds.get(key.id);
    const record = recordId === undefined ? undefined : await peekRecord(connection, recordId);
    return record && isOf(record, key) ? record : undefined;
  };
  const known = await Promise.all(keys.map(recall));
  const missing = keys.filter((_key, at) => !known[at]);
  if (missing.length > 0) await extend(connector, connection, index, missing);
  return Promise.all(keys.map(async (key, at) => known[at] ?? recall(key)));
}

// Records can only be read from the newest down. So that a late page does not pay for all those before it again, a scan
// reads as far past its page as it had to go to reach it, and the next pages look those records up by id.

const MAX_AHEAD = 100_000;

/** The index of the first position that comes after `after`. */
function indexAfter(positions: readonly ListPosition[], after: ListPosition): number {
  let [low, high] = [0, positions.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (comparePositions(after, positions[middle] as ListPosition) >= 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Where one server's records are, or those of one tube. It serves one listing, since it knows of no later failures. */
export class RecordReadAhead {
  /** Where the last scan began to note positions. */
  #from: ListPosition | undefined;
  #positions: ListPosition[] = [];
  /** Whether that scan reached the end. */
  #whole = false;

  constructor(
    readonly connector: Connector,
    readonly connection: Connection,
    readonly tube: string | undefined,
  ) {}

  /** Up to `count` of the positions that come after `after`. None means that there are no more. */
  async next(after: ListPosition | undefined, count: number): Promise<ListPosition[]> {
    if (after && !(this.#from && comparePositions(this.#from, after) > 0)) {
      const start = indexAfter(this.#positions, after);
      if (start < this.#positions.length || this.#whole) return this.#positions.slice(start, start + count);
    }
    await this.#scan(after, count);
    return this.#positions.slice(0, count);
  }

  async #scan(after: ListPosition | undefined, count: number): Promise<void> {
    const { connector, connection, tube } = this;
    const positions: ListPosition[] = [];
    let behind = 0;
    this.#whole = await readRecords(connector, connection, ({ records }) => {
      for (const { record, recordId } of records) {
        const position = { recordId, time: record.time, server: connection.server };
        const passed = after !== undefined && comparePositions(after, position) >= 0;
        behind += passed ? 1 : -1;
        if (!passed && (tube ?? record.tube) === record.tube) positions.push(position);
      }
      return positions.length < count || (behind > 0 && positions.length < MAX_AHEAD);
    });
    this.#from = after;
    this.#positions = positions.sort(comparePositions);
  }
}
