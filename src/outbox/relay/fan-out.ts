import { JobTooBigError } from '../../beanstalk/errors.js';
import type { Log } from '../../common/log-entry.js';
import { performance } from '../../common/real-time.js';
import { eventTimings } from '../../common/timings.js';
import {
  Directory,
  type EncodedJob,
  type Group,
  MAX_RECORD_BYTES,
  messageOf,
  recordError,
  type ServerPool,
  UnreachableError,
} from '../../jobs/internal/index.js';
import { integerOf, type Row, textOf } from '../database/results.js';
import { copyId, type EventRow, readGroups, writeCopies, writeGroups } from '../table/events.js';
import { readJob, startOfJob, type StoredJob, writeJob, writeResult } from '../table/format.js';
import { AGAIN, cancelled, findByStart } from '../table/job-rows.js';
import { ifSmall, withLargeCells } from '../table/large-cells.js';
import { readSentJob, sentColumns, SentJobFinder } from '../table/sent-job.js';
import { BATCH_SIZE, STATE } from '../table/table.js';
import type { Lease } from './lease.js';

const IS_EVENT = `${STATE} = 'event'`;
/** The states of a job that may yet run. */
const OPEN = ['new', 'held', 'waiting', 'sent', 'buried', 'failed'];
const MAY_RUN = "COALESCE(t.outcome, 'failed') = 'failed'";

export const readEventRow = (row: Row): EventRow => ({
  seq: Number(row.seq),
  key: textOf(row.jobkey),
  earliest: Number(row.earliest),
  keep: Number(row.keep),
  silent: integerOf(row.silent),
});

const asEvent = (job: StoredJob): EncodedJob => ({
  ...job,
  ...{ delay: 0, args: undefined, at: undefined, headers: undefined },
});

/**
 * Turns each event's row into a row for each group, which is then a job like any other. The event's row changes its
 * state last, so a step that is cut short is simply done again. The table remembers the groups, which therefore outlive
 * both the relay and the servers' data. An outbox that has never had an event asks the servers nothing.
 */
export class FanOut {
  readonly #lease: Lease;
  readonly #pool: ServerPool;
  readonly #log: Log;
  readonly #directory: Directory;
  /** What the table remembers. Undefined until it has had an event. */
  #stored: string | undefined;
  #lookedAt = -Infinity;

  constructor(lease: Lease, pool: ServerPool, log: Log, stored: string | undefined) {
    this.#lease = lease;
    this.#pool = pool;
    this.#log = log;
    this.#stored = stored;
    this.#directory = new Directory(pool, stored === undefined ? [] : readGroups(stored));
  }

  /** Keeps up with the groups and the listeners while there are no events. */
  async lookIfDue(): Promise<void> {
    if (this.#stored === undefined || performance.now() - this.#lookedAt < eventTimings.lookEveryMs) return;
    if (await this.#look()) void this.#directory.listeners.tidy();
  }

  /** Passes on one batch of events. Resolves to whether it did. */
  async passOn(): Promise<boolean> {
    const { table } = this.#lease;
    const next = `${table.as('t', 'due')} WHERE t.state = 'event' ORDER BY t.due, t.seq ${table.sql.limit(BATCH_SIZE)}`;
    const columns = `t.seq, t.jobkey, t.earliest, t.keep, t.silent, ${ifSmall(table, 'job')}`;
    const found = await withLargeCells(table, await table.select(`SELECT ${columns} FROM ${next}`), 'job');
    // Only a look that follows an event's commit is sure to show every group that was there before.
    if (found.length === 0 || !(await this.#look())) return false;
    const rows = await this.#claim(found);

    const copies: Parameters<typeof writeCopies>[1][number][] = [];
    const jobs: StoredJob[] = [];
    const endings = rows.map((row) => {
      const event = readEventRow(row);
      try {
        const job = readJob(textOf(row.job) ?? '');
        const groups = this.#directory.groupsOf(job.name);
        jobs.push(job);
        for (const group of groups) copies.push({ event, group, job: writeJob({ ...job, tube: group.tube }) });
        const result = { copies: groups.map((group) => ({ group: group.name, id: copyId(event, group) })) };
        return { seq: event.seq, outcome: 'completed', result: writeResult(result) };
      } catch (error) {
        const message = `The outbox cannot pass on the event in row ${event.seq}, which has failed. ${messageOf(error)}`;
        this.#log(message, { code: 'OUTBOX_JOB_REFUSED', error });
        return { seq: event.seq, outcome: 'failed', result: writeResult(recordError(error, MAX_RECORD_BYTES)) };
      }
    });
    this.#lease.check();
    await writeCopies(table, copies);
    await Promise.all(jobs.map((job) => this.#tell(asEvent(job))));
    // The planner frees the jobs that come after an event, and lays its row to rest.
    await this.#lease.update(endings, {
      columns: { outcome: 'word', result: 'text' },
      set: { state: "'new'", due: `${AGAIN}`, outcome: 'b.outcome', result: 'b.result', ended: table.sql.now },
      where: IS_EVENT,
    });
    return true;
  }

  /** Puts events beyond the reach of `cancel`. Resolves to those that it had not got to first. */
  async #claim(rows: readonly Row[]): Promise<Row[]> {
    const items = rows.map(({ seq }) => ({ seq: Number(seq) }));
    const written = await this.#lease.update(items, { set: { outcome: "'completed'" }, where: IS_EVENT });
    if (written === items.length) return [...rows];
    await this.#lease.confirm();
    const claimed = await this.#lease.table.selectRows(items, 't.seq', IS_EVENT);
    const seqs = new Set(claimed.map(({ seq }) => Number(seq)));
    return rows.filter(({ seq }) => seqs.has(Number(seq)));
  }

  /** The copies of an event that is too big for a server fail, and the sender logs that. */
  async #tell(event: EncodedJob): Promise<void> {
    if (!(this.#directory.fit(event) instanceof JobTooBigError)) await this.#directory.tell(event);
  }

  /** Resolves to whether any server has answered. The table then has the groups. */
  async #look(): Promise<boolean> {
    this.#lookedAt = performance.now();
    try {
      await this.#directory.look();
    } catch (error) {
      if (!(error instanceof UnreachableError)) throw error;
      this.#lease.signal.throwIfAborted();
      for (const fault of error.errors) this.#pool.find(fault.server)?.failed(fault.message, fault);
      return false;
    }
    const { known } = this.#directory;
    const text = writeGroups(known);
    if (text === this.#stored) return true;
    const tubes = new Set(known.map(({ group }) => group.tube));
    for (const { group } of readGroups(this.#stored ?? '')) if (!tubes.has(group.tube)) await this.#cancelCopies(group);
    await this.#lease.writeGroups(text);
    this.#stored = text;
    return true;
  }

  /** An admin who unsubscribes a group deletes only the copies that the servers have at that moment. */
  async #cancelCopies({ event, tube }: Group): Promise<void> {
    const { table } = this.#lease;
    const all = await findByStart(table, startOfJob(event, tube), OPEN, MAY_RUN);
    const onServers = new SentJobFinder(table, this.#pool);
    for (let at = 0; at < all.length; at += BATCH_SIZE) {
      const batch = all.slice(at, at + BATCH_SIZE);
      const sent = await table.selectRows(batch, sentColumns(table), 't.jobid IS NOT NULL');
      await this.#lease.update(batch, { set: cancelled(table), where: MAY_RUN });
      await Promise.all((await onServers.find(sent.map(readSentJob))).map(({ remove }) => remove()));
    }
  }
}
