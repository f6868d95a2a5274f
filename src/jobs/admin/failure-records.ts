import type { Connection, StoredJob } from '../../beanstalk/connection.js';
import { ServerReplyError } from '../../beanstalk/errors.js';
import { DEFAULT_TUBE } from '../../beanstalk/limits.js';
import { clearTimeout, performance, setTimeout, sleep } from '../../common/real-time.js';
import { adminTimings } from '../../common/timings.js';
import { oneAtATime } from '../../common/waiting.js';
import {
  type FailureRecord,
  FAILURES_TUBE,
  jobsIn,
  type JobView,
  readFailure,
  secondOf,
  type Server,
  TubeReader,
  viewTube,
} from '../protocol/index.js';

// A buried job does not know its failure record, and records can only be reserved from the newest down. So an admin
// reads down until it has found what it wants, and remembers where each record is until a minute after its last scan.

const FIRST_BATCH = 64;
const LARGEST_BATCH = 2048;

/** The server answers, but does not hand out its failure records. */
class UnreadableRecordsError extends ServerReplyError {
  constructor(server: string, reply: 'PAUSED' | 'RESERVED') {
    super(server, reply);
    const cause =
      reply === 'PAUSED'
        ? `the tube ${FAILURES_TUBE} is paused (end that with "signalstalk resume ${FAILURES_TUBE}")`
        : `another client keeps the jobs of ${FAILURES_TUBE} reserved`;
    this.message = `${server}: its failed jobs cannot be listed, since ${cause}`;
  }
}

/** Where a failure stands in the pool's list: by time, then by server, then by record. */
export interface ListPosition {
  readonly time: number;
  readonly recordId: number;
  readonly server: string;
}

/** The newest first. */
export const comparePositions = (a: ListPosition, b: ListPosition): number =>
  b.time - a.time || Number(a.server > b.server) - Number(a.server < b.server) || b.recordId - a.recordId;

/** What is remembered of a record. Its job may have been kicked or deleted since. */
export type RecordEntry = ListPosition & Pick<FailureRecord, 'id' | 'tube' | 'reserves' | 'digest'>;

/** How many failed jobs are checked, or changed, at a time. */
export const MAX_AT_ONCE = 200;

/** Whether a job is still in the burial that followed this many `reserves`. */
export const isBuriedAs = (job: JobView | undefined, { reserves }: { readonly reserves: number }): job is JobView =>
  job?.state === 'failed' && job.reserves === reserves;

/** Some of a server's records, and whether they are its last. */
interface RecordBatch {
  readonly entries: RecordEntry[];
  readonly isLast: boolean;
  /** How many records the server had been given by then. */
  readonly added: number;
}

function entryOf({ id: recordId, body }: StoredJob, server: string): RecordEntry | undefined {
  const record = readFailure(body);
  if (!record) return undefined;
  const { time, id, tube, reserves, digest } = record;
  return { time, recordId, server, id, tube, reserves, digest };
}

/**
 * Waits until `connection` is the only reader. Watching the tube is the lock: the server counts the watchers, and lets
 * go for one that dies. A watcher that reserves nothing, such as a console, is passed over after a moment.
 */
async function takeTurn(connection: Connection, giveUpAt: number): Promise<void> {
  let lastSeenReading = performance.now();
  for (let round = 1; ; round++) {
    const [, tube] = await Promise.all([connection.watchOnly([FAILURES_TUBE]), viewTube(connection, FAILURES_TUBE)]);
    const now = performance.now();
    if (now > giveUpAt) throw new UnreadableRecordsError(connection.server, 'RESERVED');
    if (tube.running > 0) lastSeenReading = now;
    else if (tube.watchers === 1 || now - lastSeenReading > adminTimings.readerPatienceMs) return;

    await connection.watchOnly([DEFAULT_TUBE]);
    await sleep(Math.random() * Math.min(40, 4 * round));
  }
}

/** Reserves the records in batches, and yields those not in `yielded`. Returns false if another client took some. */
async function* reserveRecords(reader: TubeReader, yielded: Set<number>): AsyncGenerator<RecordBatch, boolean> {
  const { connection } = reader;
  const held = new Set<number>();
  let pending: RecordEntry[] = [];
  const take = (job: StoredJob): void => {
    const entry = held.has(job.id) || yielded.has(job.id) ? undefined : entryOf(job, connection.server);
    held.add(job.id);
    if (entry) pending.push(entry);
  };
  for (let more = true; more;) {
    const [, tube] = await Promise.all([reader.read(0, LARGEST_BATCH, take), viewTube(connection, FAILURES_TUBE)]);
    // A reserve that finds nothing does not prove that there is nothing.
    more = tube.ready > 0;
    if (more && tube.pausedSeconds > 0) throw new UnreadableRecordsError(connection.server, 'PAUSED');
    if (tube.running > held.size) return false;

    // The server orders by whole seconds, so the last second may go on in the next batch.
    const last = pending.at(-1);
    const unfinished = more && last ? secondOf(last) : -1;
    const entries = pending.filter((entry) => secondOf(entry) > unfinished).sort(comparePositions);
    pending = pending.filter((entry) => secondOf(entry) <= unfinished);
    for (const { recordId } of entries) yielded.add(recordId);
    yield { entries, isLast: !more, added: tube.added };
  }
  return true;
}

/** A server's records in batches, the newest first. No other admin reads them meanwhile. */
async function* scanRecords(server: Server): AsyncGenerator<RecordBatch> {
  const giveUpAt = performance.now() + adminTimings.recordsWaitMs;
  const yielded = new Set<number>();
  for (let whole = false; !whole;) {
    const reader = new TubeReader(server, FAILURES_TUBE, FIRST_BATCH);
    try {
      await Promise.all([reader.ready, takeTurn(reader.connection, giveUpAt)]);
      whole = yield* reserveRecords(reader, yielded);
    } finally {
      await reader.connection.close();
    }
  }
}

type Wanted = (entry: RecordEntry) => boolean;

interface RecordSearch {
  readonly wanted: Wanted;
  readonly count: number;
  readonly after: ListPosition | undefined;
}

/** The index of the first entry that comes after `after`. */
function indexAfter(entries: readonly RecordEntry[], after: ListPosition): number {
  let [low, high] = [0, entries.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (comparePositions(after, entries[middle] as RecordEntry) >= 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** A server's newest records, with none left out between them. */
interface RecordIndex {
  /** The newest first. */
  readonly entries: readonly RecordEntry[];
  /** Whether the server has no older one. */
  readonly isWhole: boolean;
  /** How many records the server had been given when it was read, and the highest id among them. */
  readonly added: number;
  readonly topId: number;
}

const NOTHING: RecordIndex = { entries: [], isWhole: false, added: 0, topId: 0 };

/** Tied to a connection, so that no record's id outlives a restart of its server. */
const byConnection = new WeakMap<Connection, FailureRecords>();

/** The one way to the failure records of a server. */
export class FailureRecords {
  #index = NOTHING;
  /** The ids of those in the index that are known to be gone. */
  #gone = new Set<number>();
  /** When the index was last known to have every new record, in milliseconds since 1970. */
  #lookedAt = 0;
  /** How many records the server had been given at the last comparison, and at the one before the last scan. */
  #addedNow = 0;
  #addedBeforeScan = 0;
  #forgetTimer: NodeJS.Timeout | undefined;
  /** An admin's scans take turns here, which is cheaper than on the server. */
  readonly #inTurn = oneAtATime();

  private constructor(
    readonly server: Server,
    readonly connection: Connection,
  ) {}

  /** `connection` is the server's own, on which the caller has seen the jobs. */
  static of(server: Server, connection: Connection): FailureRecords {
    const records = byConnection.get(connection) ?? new FailureRecords(server, connection);
    byConnection.set(connection, records);
    return records;
  }

  /** The newest `count` records that are `wanted` and come `after`, or all of those if there are fewer. */
  find(wanted: Wanted, count: number, after?: ListPosition): Promise<RecordEntry[]> {
    const search = { wanted, count, after };
    return this.#inTurn(async () => {
      // What has failed since the last look at the server comes before `after`.
      let found = after && after.time <= this.#lookedAt ? this.#firstIn(this.#index, search) : undefined;
      if (found) return found;
      const [now, state] = [Date.now(), await this.#compareWithServer()];
      if (state === 'empty') return [];
      found = state === 'current' ? this.#firstIn(this.#index, search) : undefined;
      while (!found) {
        this.#keep(await this.#scan(search));
        found = this.#firstIn(this.#index, search);
      }
      this.#lookedAt = now;
      return found;
    });
  }

  /** `find` for a caller that can do without records which the server does not hand out. */
  tryFind(wanted: Wanted, count: number): Promise<RecordEntry[]> {
    return this.find(wanted, count).catch((error: unknown) => {
      if (error instanceof UnreadableRecordsError) return [];
      throw error;
    });
  }

  /** The whole record, without reserving it. Undefined if it is gone. */
  async read({ recordId }: RecordEntry): Promise<FailureRecord | undefined> {
    const stored = await this.connection.peek(recordId);
    if (!stored) this.#gone.add(recordId);
    return stored && readFailure(stored.body);
  }

  /** For a record whose job is no longer buried as it says. */
  async delete({ recordId }: RecordEntry): Promise<void> {
    if (await this.connection.delete(recordId)) this.#gone.add(recordId);
  }

  /** A tube that was empty for a moment counts from 0 again, which only its newest record shows. */
  async #compareWithServer(): Promise<'empty' | 'current' | 'changed'> {
    const { connection } = this;
    const { topId } = this.#index;
    const looks = Promise.all([viewTube(connection, FAILURES_TUBE), topId > 0 && connection.peekReady(FAILURES_TUBE)]);
    connection.leaveTube();
    const [tube, newest] = await looks;
    this.#addedNow = tube.added;
    if (jobsIn(tube) === 0) return 'empty';
    const isSame = tube.added === this.#addedBeforeScan && tube.pausedSeconds === 0;
    return newest && newest.id <= topId && isSame ? 'current' : 'changed';
  }

  /** Undefined if there may be more of them beyond the index. */
  #firstIn({ entries, isWhole }: RecordIndex, { wanted, count, after }: RecordSearch): RecordEntry[] | undefined {
    const found: RecordEntry[] = [];
    for (let at = after ? indexAfter(entries, after) : 0; at < entries.length; at++) {
      const entry = entries[at] as RecordEntry;
      if (wanted(entry) && !this.#gone.has(entry.recordId) && found.push(entry) === count) return found;
    }
    return isWhole ? found : undefined;
  }

  /** Reads from the newest down, until it has enough or the old index has the rest. */
  async #scan(search: RecordSearch): Promise<RecordIndex> {
    const { wanted, count, after } = search;
    const old = this.#index;
    const read: RecordEntry[] = [];
    let [index, found, newer, firstFoundAt, mayJoin] = [{ ...NOTHING, entries: read }, 0, 0, Infinity, true];
    for await (const { entries, isLast, added } of scanRecords(this.server)) {
      let { topId } = index;
      for (const entry of entries) {
        const isNext = !after || comparePositions(after, entry) < 0;
        if (isNext && wanted(entry) && found++ === 0) firstFoundAt = read.length;
        if (entry.recordId > old.topId) newer++;
        topId = Math.max(topId, entry.recordId);
        read.push(entry);
      }
      index = { entries: read, isWhole: isLast, added, topId };
      // A worker's slow clock puts a new record among the old ones, so the new ones are counted.
      if (mayJoin && !isLast && newer < read.length && newer >= added - old.added) {
        const joined = joinIndexes(index, old);
        if (this.#firstIn(joined, search)) return joined;
        mayJoin = false;
      }
      // Paging goes ever deeper. By reading twice as far as it must, all of its scans together cost no more than two.
      if (found >= count && read.length >= 2 * Math.min(firstFoundAt, old.entries.length)) break;
    }
    read.sort(comparePositions);
    return index;
  }

  #keep(index: RecordIndex): void {
    const gone = this.#gone;
    this.#index = { ...index, entries: index.entries.filter(({ recordId }) => !gone.has(recordId)) };
    this.#gone = new Set();
    this.#addedBeforeScan = this.#addedNow;
    clearTimeout(this.#forgetTimer);
    this.#forgetTimer = setTimeout(() => (this.#index = NOTHING), adminTimings.keepMs).unref();
  }
}

/** The records that were just read, and behind them the older ones of an earlier scan. */
function joinIndexes(newest: RecordIndex, old: RecordIndex): RecordIndex {
  const entries = newest.entries.toSorted(comparePositions);
  const last = entries.at(-1);
  const older = old.entries.filter((entry) => !last || comparePositions(last, entry) < 0);
  return { ...newest, entries: entries.concat(older), isWhole: old.isWhole, topId: Math.max(newest.topId, old.topId) };
}
