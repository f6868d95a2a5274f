import { Connection } from '../../beanstalk/connection.js';
import type { Connector } from '../../beanstalk/connector.js';
import { ServerReplyError } from '../../beanstalk/errors.js';
import { DEFAULT_TUBE } from '../../beanstalk/limits.js';
import { performance, sleep } from '../../common/real-time.js';
import { adminTimings } from '../../common/timings.js';
import { type FailureRecord, FAILURES_TUBE, readFailure, secondOf } from '../format/failure-record.js';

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
