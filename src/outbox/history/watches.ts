import { Observable, type Subscriber } from 'rxjs';
import { performance } from '../../common/real-time.js';
import { outboxTimings } from '../../common/timings.js';
import { orElse, Pause } from '../../common/waiting.js';
import { type Codec, StateError, untraced } from '../../jobs/internal/index.js';
import { mayPass } from '../database/errors.js';
import { unescapeName } from '../table/format.js';
import { findByIds } from '../table/freed-ids.js';
import type { Table } from '../table/table.js';
import type { OutboxJob, OutboxStatus } from '../types.js';
import { type JobRecord, readRecords, selecting, STATUS_COLUMNS, toJob, withStatuses } from './read-jobs.js';

const OPEN: readonly OutboxStatus[] = ['waiting', 'blocked', 'sent'];

/** One subscription. It keeps to the row that it first finds, since another job may take a cancelled one's id. */
interface Watch {
  /** As it is stored. */
  readonly id: string;
  readonly subscriber: Subscriber<OutboxJob>;
  seq?: number;
  /** The `change` of what it has last emitted. */
  seen?: string;
}

const seqsOf = (watches: readonly Watch[]): { seq: number }[] =>
  Array.from(new Set(watches.flatMap(({ seq }) => seq ?? [])), (seq) => ({ seq }));

/** All that one outbox watches. A single query asks which of those jobs have changed, and only these are then read. */
export class Watches {
  readonly #codec: Codec;
  readonly #onTable: (work: (table: Table) => Promise<void>) => Promise<void>;
  readonly #watches = new Set<Watch>();
  readonly #pause = new Pause(new AbortController().signal);
  #isRunning = false;

  constructor(codec: Codec, onTable: (work: (table: Table) => Promise<void>) => Promise<void>) {
    this.#codec = codec;
    this.#onTable = onTable;
  }

  /** The id is escaped. */
  watch(id: string): Observable<OutboxJob> {
    return new Observable((subscriber) => {
      const watch = { id, subscriber };
      this.#watches.add(watch);
      this.#pause.wake();
      if (!this.#isRunning) void untraced(() => this.#run());
      return () => {
        this.#watches.delete(watch);
        if (this.#watches.size === 0) this.#pause.wake();
      };
    });
  }

  completeAll(): void {
    for (const { subscriber } of [...this.#watches]) subscriber.complete();
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    let [pollAt, failingSince] = [0, Infinity];
    // The first pause lets those that subscribe together share their first look.
    await this.#pause.take(0);
    while (this.#watches.size > 0) {
      const isPoll = performance.now() >= pollAt;
      if (isPoll) pollAt = performance.now() + outboxTimings.watchMs;
      const watches = [...this.#watches].filter(({ seen }) => isPoll || seen === undefined);
      try {
        await this.#lookInTime(watches);
        if (watches.length > 0) failingSince = Infinity;
      } catch (error) {
        failingSince = Math.min(failingSince, performance.now());
        const goesOn = mayPass(error) && performance.now() - failingSince < outboxTimings.watchOutageMs;
        // One that has had no value yet fails as `get` would.
        for (const { seen, subscriber } of watches) if (!goesOn || seen === undefined) subscriber.error(error);
      }
      await this.#pause.take(Math.max(0, Math.ceil(pollAt - performance.now())));
    }
    this.#isRunning = false;
  }

  /** A query on a dead connection may never end. An answer that comes late is dropped, since newer ones are out. */
  #lookInTime(watches: readonly Watch[]): Promise<void> {
    const late = new AbortController();
    const looking = this.#onTable((table) => this.#look(table, watches, late.signal));
    return orElse(looking, outboxTimings.watchLookMs, () => {
      late.abort(new Error(`The database did not answer in ${outboxTimings.watchLookMs / 1000} s.`));
      throw late.signal.reason;
    });
  }

  async #look(table: Table, watches: readonly Watch[], late: AbortSignal): Promise<void> {
    const fresh = watches.filter(({ seen }) => seen === undefined);
    const found = await findByIds(table, [...new Set(fresh.map(({ id }) => id))], 't.seq');
    for (const watch of fresh) {
      if (found.has(watch.id)) watch.seq = Number(found.get(watch.id)?.seq);
      else watch.subscriber.complete();
    }
    const changed = [...fresh, ...(await changedOf(table, watches))];
    const bySeq = new Map<number | undefined, Watch[]>();
    for (const watch of changed) if (!bySeq.get(watch.seq)?.push(watch)) bySeq.set(watch.seq, [watch]);

    for (const items = seqsOf(changed); items.length > 0;) {
      const { records, count } = await readRecords(table, items);
      late.throwIfAborted();
      const read = new Map(records.map((record) => [record.seq, record]));
      for (const { seq } of items.splice(0, count))
        for (const watch of bySeq.get(seq) ?? []) this.#tell(watch, read.get(seq));
    }
  }

  #tell(watch: Watch, record: JobRecord | undefined): void {
    const { id, seen, subscriber } = watch;
    // After a restore, another job may have the row's number.
    if (record?.id !== id) {
      const problem = `The job ${JSON.stringify(unescapeName(id))} has left the table, and its ending is not known.`;
      if (seen === undefined) subscriber.complete();
      else subscriber.error(new StateError(problem));
    } else if (record.change !== seen) {
      watch.seen = record.change;
      subscriber.next(toJob(this.#codec, record));
      if (!OPEN.includes(record.status)) subscriber.complete();
    }
  }
}

/** Of the watches that have had a value, those whose jobs have changed since, or are gone. */
async function changedOf(table: Table, watches: readonly Watch[]): Promise<Watch[]> {
  const known = watches.filter(({ seen }) => seen !== undefined);
  if (known.length === 0) return [];
  const from = table.lookUp({ seq: 'integer' }, undefined, 't.seq = b.seq');
  const rows = await table.select(`SELECT ${selecting(STATUS_COLUMNS)} FROM ${from}`, JSON.stringify(seqsOf(known)));
  const records = new Map((await withStatuses(table, rows)).map((record) => [record.seq, record]));
  return known.filter(({ seq = 0, id, seen }) => records.get(seq)?.change !== seen || records.get(seq)?.id !== id);
}
