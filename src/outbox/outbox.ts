import type { Observable } from 'rxjs';
import { checkInteger, invalid } from '../common/checks.js';
import { MAX_UINT32 } from '../common/limits.js';
import { opaque } from '../common/opaque.js';
import { checkOptionNames } from '../common/option-names.js';
import type { BlockedPage, BlockedQuery, OutboxReceipt, OutboxStats, WriteMethod } from '../common/outbox-interface.js';
import {
  type AnyJobs,
  checkScheduleId,
  checkTiming,
  encodeEvent,
  encodeJob,
  type EnqueueArgs,
  type IfArgsOptional,
  type JobName,
  ServerPool,
  type Timing,
  timingOf,
} from '../jobs/internal/index.js';
import { checkBlockedQuery, listBlocked } from './backlog/blocked.js';
import { countBacklog } from './backlog/stats.js';
import { cancelRow } from './cancel.js';
import { type Run, runnerIn } from './database/drivers.js';
import { mayPass } from './database/errors.js';
import { writingAlone } from './database/shared-sqlite.js';
import { changeFailed } from './failed-jobs.js';
import { HintSender } from './hints.js';
import { Inspector } from './history/inspector.js';
import { checkJobQuery, listRecords } from './history/list-jobs.js';
import { findRecord, toJob } from './history/read-jobs.js';
import { Watches } from './history/watches.js';
import { checkSize, newId, storeTraced, toNewRow } from './new-row.js';
import { Relay } from './relay/relay.js';
import { checkOutboxOptions, type RelaySettings } from './relay/settings.js';
import { checkSchedule, checkScheduleQuery, hasSchedule, listSchedules } from './schedules.js';
import { explain, findControl } from './table/control.js';
import { checkName, escapeName } from './table/format.js';
import { locate } from './table/locate.js';
import { migrate } from './table/migrate.js';
import { storeJob } from './table/new-job.js';
import { changeSchedule } from './table/schedule-rows.js';
import { createSql, upgradeSql, VERSION } from './table/schema.js';
import { Table, TableName } from './table/table.js';
import type {
  OutboxEventOptions,
  OutboxJob,
  OutboxJobOptions,
  OutboxJobPage,
  OutboxJobQuery,
  OutboxOptions,
  OutboxScheduleOptions,
  SchedulePage,
  ScheduleQuery,
} from './types.js';

/** What follows the expression in `schedule`. The arguments may be left out where `{}` would do. */
type ScheduleArgs<Args> = IfArgsOptional<
  Args,
  [options?: OutboxScheduleOptions<Args>],
  [options: OutboxScheduleOptions<Args> & { args: Args }]
>;

/**
 * Writes jobs to a table of the application's own database, so that they commit with its data. A relay sends them on to
 * beanstalkd. `Jobs` maps names to arguments, and `Values` maps names to results.
 */
export class Outbox<Jobs = AnyJobs, Values = unknown> implements AsyncDisposable {
  /** Only for the compiler, which infers the types of `lifecycle.enqueue` and `enqueueTo` from it. It has no value. */
  declare readonly '~types'?: { readonly jobs: Jobs; readonly options: OutboxJobOptions };
  readonly #settings: RelaySettings;
  readonly #defaults: Timing;
  /** For the jobs that a call takes off their servers. They connect when first used. */
  readonly #pool: ServerPool;
  readonly #hints: HintSender;
  readonly #watches: Watches;
  #relay: Relay | undefined;
  #stopped: Promise<unknown> = Promise.resolve();

  constructor(options: OutboxOptions) {
    this.#settings = checkOutboxOptions(options);
    const { codec, servers, timeoutMs } = this.#settings;
    this.#defaults = checkTiming(options, timingOf(codec));
    this.#pool = new ServerPool({ servers }, { timeoutMs });
    this.#hints = new HintSender(servers, async () => (await this.#onTable(findControl))?.outboxId);
    this.#watches = new Watches(codec, (work) => this.#onTable(work));
  }

  /** Creates the table, or brings it up to date. It is safe to repeat, and to run in many processes at once. */
  async migrate(): Promise<void> {
    await this.#onTable(migrate);
    // Only now may there be a table to find.
    await this.#onTable(() => Promise.resolve());
  }

  /**
   * The statements that create the table, for a migration tool of your own. With `from`, they bring a table of that
   * version up to date instead. It does not touch the database.
   */
  migrationSql(options: { from?: number | undefined } = {}): string[] {
    checkOptionNames('outbox.migrationSql', options);
    const { given, dialect } = this.#settings.table;
    const table = new TableName(given, dialect);
    if (options.from === undefined) return createSql(table);
    return upgradeSql(table, checkInteger('from', options.from, 1, VERSION));
  }

  /**
   * Writes the job with one INSERT, in `transaction` if that is given. It does not need beanstalkd or a relay. Bad
   * input rejects with an `InvalidInputError` or a `JobTooBigError` before anything is written.
   */
  enqueue<Name extends JobName<Jobs>>(
    name: Name,
    ...rest: EnqueueArgs<Jobs[Name], OutboxJobOptions>
  ): Promise<OutboxReceipt>;
  async enqueue(name: string, args?: unknown, options: OutboxJobOptions = {}): Promise<OutboxReceipt> {
    return this.prepare('enqueue', name, args, options)();
  }

  /**
   * Writes an event as `enqueue` writes a job. After the commit, the relay gives each group a copy, which is a job of
   * this outbox, and tells the live listeners. The event has then `completed`, and its result lists the copies' ids.
   */
  publish<Name extends JobName<Jobs>>(
    name: Name,
    ...rest: EnqueueArgs<Jobs[Name], OutboxEventOptions>
  ): Promise<OutboxReceipt>;
  async publish(name: string, args?: unknown, options: OutboxEventOptions = {}): Promise<OutboxReceipt> {
    return this.prepare('publish', name, args, options)();
  }

  /**
   * Adds a schedule, or changes the one with its `id`, in `transaction` if that is given. The relay makes a job of this
   * outbox for each tick, by the rules of `consumer.schedule`.
   *
   * A tick's job has the id `<schedule's id>@<ISO time>`, so no tick makes two. Ticks are missed only while no relay
   * runs.
   */
  schedule<Name extends JobName<Jobs>>(name: Name, cron: string, ...options: ScheduleArgs<Jobs[Name]>): Promise<void>;
  async schedule(name: string, cron: string, options: OutboxScheduleOptions = {}): Promise<void> {
    checkOptionNames('outbox.schedule', options);
    const [id, change] = checkSchedule(this.#settings, this.#defaults, name, cron, options);
    await this.#writerFor(options)((table) => changeSchedule(table, id, change));
    this.#hints.send();
  }

  /** Removes a schedule, and leaves the jobs that it has made. Resolves to whether there was one. */
  async unschedule(id: string, options: Pick<OutboxJobOptions, 'transaction'> = {}): Promise<boolean> {
    checkOptionNames('outbox.unschedule', options);
    const storedId = escapeName(checkScheduleId(id));
    return this.#writerFor(options)(async (table) => {
      const had = await hasSchedule(table, storedId);
      // A transaction may see the table as it was.
      await changeSchedule(table, storedId, undefined);
      return had;
    });
  }

  /** A page of the table's schedules. It only reads, and needs no relay. */
  async schedules(query: ScheduleQuery = {}): Promise<SchedulePage> {
    const page = checkScheduleQuery(query);
    return this.#onTable((table) => listSchedules(table, this.#settings.codec, page));
  }

  /** The record of a job. Undefined if the id is unknown, or the job has been purged. */
  get(id: string): Promise<OutboxJob<Jobs, Values> | undefined>;
  async get(id: string): Promise<unknown> {
    const storedId = checkName('id', id);
    return this.#onTable(async (table) => {
      const record = await findRecord(table, storedId);
      return record && toJob(this.#settings.codec, record);
    });
  }

  /** A page of the table's jobs and events, the newest first. It only reads, and needs no relay. */
  jobs<Name extends JobName<Jobs> = JobName<Jobs>>(
    query?: OutboxJobQuery<Name>,
  ): Promise<OutboxJobPage<Pick<Jobs, Name>, Values>>;
  async jobs(query: OutboxJobQuery = {}): Promise<unknown> {
    const listing = checkJobQuery(query);
    const { records, next } = await this.#onTable((table) => listRecords(table, listing));
    return { jobs: records.map((record) => toJob(this.#settings.codec, record)), next };
  }

  /**
   * The job as `get` gives it now, and again within half a second of each change. It completes once the job has ended
   * or failed, at once for an unknown id, and at `stop`. It outlasts 30 seconds without the database. Unsubscribing
   * does not cancel the job.
   */
  watch(id: string): Observable<OutboxJob<Jobs, Values>>;
  watch(id: string): Observable<unknown> {
    return this.#watches.watch(checkName('id', id));
  }

  /**
   * Counts the jobs that have not ended. It only reads, needs no relay, and costs nothing for the jobs that have.
   *
   * While no relay runs, only the oldest 500 new jobs with a `key` or an `after` can count as blocked.
   */
  stats(): Promise<OutboxStats> {
    return this.#onTable(countBacklog);
  }

  /** A page of the jobs that wait for other jobs, with what each waits for. It only reads, and needs no relay. */
  async blocked(query: BlockedQuery = {}): Promise<BlockedPage> {
    const page = checkBlockedQuery(query);
    return this.#onTable((table) => listBlocked(table, this.#settings.codec, page));
  }

  /**
   * Cancels a job that is waiting, blocked, sent or running, and the jobs that wait for it without `always`. Resolves
   * to false if the job had ended, or is unknown. For a job that has been sent, it waits and rejects as
   * `producer.cancel` does.
   */
  async cancel(id: string): Promise<boolean> {
    const storedId = checkName('id', id);
    return this.#change((table) => cancelRow(table, storedId, this.#pool));
  }

  /**
   * Runs a failed job again from the table, with fresh attempts. Resolves to false unless the job was failed.
   *
   * It goes next under its key. A job that another tool kicks runs at once, whatever its key.
   */
  retry(id: string): Promise<boolean>;
  /** Retries every failed job of that name, and resolves to their count. */
  retry(selection: { name: JobName<Jobs> }): Promise<number>;
  async retry(which: unknown): Promise<boolean | number> {
    if (typeof which !== 'object' || which === null) return this.#changeFailed('retry', which);
    checkOptionNames('outbox.retry', which);
    const { name } = which as { name?: unknown };
    if (typeof name !== 'string' || name === '') throw invalid('name', "a job's name", name);
    return this.#change((table) => changeFailed(table, this.#pool, 'retry', { name }));
  }

  /** Gives up on a failed job: it is cancelled, with what waits for it. Resolves to false unless the job was failed. */
  remove(id: string): Promise<boolean> {
    return this.#changeFailed('remove', id);
  }

  /**
   * Starts a relay in this process. Of all that are started, one works and the others stand by. It rejects with a
   * `StateError` if the table or the database's settings do not fit. An outage of the database or of beanstalkd is
   * logged, and waited out.
   *
   * A standby takes over at once after a stop, and within 7 seconds of a crash, with no job sent twice. Jobs that a
   * server has lost or torn are sent again, and so are those of a server that has left `servers` and does not answer.
   */
  start(): Promise<void> {
    const relay = (this.#relay ??= new Relay(this.#settings, this.#stopped));
    return relay.started.catch((error: unknown) => {
      if (this.#relay === relay) this.#relay = undefined;
      throw error;
    });
  }

  /**
   * Stops this process's relay, so that a standby takes over at once, and completes what `watch` has returned. The
   * methods go on working.
   */
  async stop(): Promise<void> {
    this.#watches.completeAll();
    await this.stopRelay();
    this.#hints.close();
    await this.#pool.close();
  }

  /** @internal */
  get inspector(): Inspector {
    return new Inspector(this.#settings.codec, (work) => this.#onTable(work));
  }

  /** @internal */
  async stopRelay(): Promise<void> {
    if (this.#relay) this.#stopped = this.#relay.stop();
    this.#relay = undefined;
    await this.#stopped;
  }

  /** The same as `stop`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  /**
   * See `JobWriter`.
   *
   * @internal
   */
  prepare(method: WriteMethod, name: string, args: unknown, options: OutboxJobOptions): () => Promise<OutboxReceipt> {
    checkOptionNames(`outbox.${method}`, options);
    const { codec, maxJobSize } = this.#settings;
    const { id = newId() } = options;
    checkName('id', id);
    const job =
      method === 'publish'
        ? encodeEvent(codec, name, args, options, this.#defaults, id)
        : encodeJob(codec, name, args, options, this.#defaults);
    checkSize(job, codec, maxJobSize, options.tenant === undefined ? undefined : { pastAttempts: MAX_UINT32 });
    const row = toNewRow(id, job, options, this.#settings);
    const write = this.#writerFor(options);
    const store = async (stored: typeof row): Promise<OutboxReceipt> => {
      const duplicate = await write((table, pool) => storeJob(table, stored, pool));
      // The next poll is soon enough for a job with a delay.
      const isDue = stored.isEvent || Math.max(stored.delayMs, stored.at - Date.now()) <= this.#settings.pollMs;
      if (!duplicate && isDue) this.#hints.send();
      return { id, duplicate };
    };
    return () => storeTraced(this.#settings, job, row, store);
  }

  /**
   * See `JobWriter`.
   *
   * @internal
   */
  mayPass(error: unknown, options: OutboxJobOptions): boolean {
    // A transaction does not outlive its connection.
    return !('transaction' in options) && this.#settings.driver.dialect !== 'sqlite' && mayPass(error);
  }

  /** Checks the transaction. The function that it returns does its work in that, or else at once. */
  #writerFor({ transaction }: OutboxJobOptions): <T>(work: (table: Table, pool?: Table) => Promise<T>) => Promise<T> {
    const { driver } = this.#settings;
    const given = transaction === undefined || transaction === null ? undefined : runnerIn(transaction, driver.dialect);
    return (work) => {
      const joined = transaction === undefined ? driver.ambient?.() : given;
      const run = joined ?? writingAlone(driver, 'To enqueue in it, give the option transaction.');
      return this.#onTable(work, run, joined !== undefined);
    };
  }

  async #changeFailed(action: 'retry' | 'remove', id: unknown): Promise<boolean> {
    const selection = { id: checkName('id', id) };
    return (await this.#change((table) => changeFailed(table, this.#pool, action, selection))) > 0;
  }

  /** `work` resolves to whether it has changed any job, or to how many. */
  async #change<T extends boolean | number>(work: (table: Table) => Promise<T>): Promise<T> {
    const changed = await this.#onTable(work, writingAlone(this.#settings.driver, 'Call this outside of one.'));
    if (changed) this.#hints.send();
    return changed;
  }

  async #onTable<T>(work: (table: Table, pool?: Table) => Promise<T>, run?: Run, inTransaction = false): Promise<T> {
    const { table: name, driver } = this.#settings;
    const table = new Table(name, run ?? driver.runAlone);
    const pool = inTransaction ? new Table(name, driver.runAlone) : undefined;
    try {
      if (!name.isLocated) await locate(table, pool);
      return await work(table, pool);
    } catch (error) {
      throw explain(error, name);
    }
  }
}

opaque(Outbox, 'Outbox');
