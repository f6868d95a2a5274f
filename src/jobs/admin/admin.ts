import { isServerError } from '../../beanstalk/errors.js';
import { checkInteger, checkMs } from '../../common/checks.js';
import { MAX_UINT32 } from '../../common/limits.js';
import { opaque } from '../../common/opaque.js';
import { checkOptionNames } from '../../common/option-names.js';
import { adminTimings } from '../../common/timings.js';
import { type ClientOptions, type Codec, type Receipt, StateError } from '../model/index.js';
import { checkClientOptions, checkJobTube, FAILURES_TUBE, ServerPool, setPause } from '../protocol/index.js';
import { cancelInPool } from './cancel.js';
import { changePool } from './change.js';
import { listFailed } from './failed-list.js';
import { listGroups, unsubscribe } from './groups.js';
import { lookUpJob } from './job-info.js';
import { listJobs } from './job-list.js';
import { PROMOTION } from './promote.js';
import { removal, retrying } from './retry-and-remove.js';
import { listPoolSchedules, trigger } from './schedules.js';
import { readPageQuery, readRef, readSelection, type Selection } from './selection.js';
import { serverStats, sumTubes } from './stats.js';
import type {
  AdminOptions,
  AdminResult,
  FailedPage,
  FailedQuery,
  FailedSelection,
  GroupList,
  JobInfo,
  JobPage,
  JobQuery,
  JobRef,
  JobSelection,
  PoolStats,
  ScheduleList,
} from './types.js';

/**
 * Looks after a pool: its tubes, jobs, schedules and groups. A server that is down is reported in the
 * result, and the rest are still served. If none answers, every method but `stats` rejects with an `UnreachableError`.
 */
export class Admin implements AsyncDisposable {
  readonly #pool: ServerPool;
  readonly #codec: Codec;
  readonly #clientOptions: ClientOptions;
  #isClosed = false;

  constructor(options: AdminOptions = {}) {
    checkOptionNames('Admin', options);
    const { servers, codec } = checkClientOptions(options);
    const timeoutMs = options.timeoutMs === undefined ? undefined : checkMs('timeoutMs', options.timeoutMs);
    this.#pool = new ServerPool({ servers }, { timeoutMs, poolSilenceMs: adminTimings.poolSilenceMs });
    this.#codec = codec;
    this.#clientOptions = { ...options, servers: this.#pool.labels };
  }

  /** Each server's health, and the tubes with their counts. */
  async stats(): Promise<PoolStats> {
    const results = await this.#onPool((pool) => pool.askEach((server) => serverStats(server.connection())));
    const servers = results.map((result) =>
      isServerError(result) ? { server: result.server, up: false as const, error: result } : result,
    );
    return { tubes: sumTubes(servers), servers };
  }

  /**
   * A page of jobs in any state. Following `next` gives each job once that fits the query from the first page to the
   * last. It changes no job.
   *
   * It asks the server about each id, from the highest down, and that includes the ids of completed jobs. So a job far
   * from all others is slow to reach, and the last pages may be empty. Show `progress`, and let the user stop.
   */
  async jobs(query: JobQuery = {}): Promise<JobPage> {
    checkOptionNames('admin.jobs', query);
    return this.#onPool((pool) => listJobs(pool, { ...query, ...readPageQuery(query) }, this.#codec));
  }

  /** One job. Undefined if it has completed, or was deleted. It rejects if a server that may have it is down. */
  async job(ref: JobRef): Promise<JobInfo | undefined> {
    return this.#onPool((pool) => lookUpJob(pool, readRef(ref, this.#pool.labels), this.#codec));
  }

  /**
   * A page of failed jobs with their reasons, the newest first.
   *
   * Reasons can only be read from the newest down, so use one `Admin` for all pages. A page holds at most 64 MiB of
   * bodies. A server counts as unreachable if another client has paused `signalstalk.failed`, or holds its records for
   * 35 seconds.
   */
  async failed(query: FailedQuery = {}): Promise<FailedPage> {
    checkOptionNames('admin.failed', query);
    return this.#onPool((pool) => listFailed(pool, readPageQuery(query), this.#codec));
  }

  /** Makes failed jobs ready again, each with its last attempt back. Jobs that another tool buried are included. */
  async retry(selection: FailedSelection): Promise<AdminResult> {
    return this.#onPool((pool) => changePool(pool, this.#select(selection), retrying(this.#codec)));
  }

  /**
   * Deletes failed jobs for good. While a server is down, an id must name its server.
   *
   * If several admins change a job at once, exactly one of them counts it. A job that another tool kicks in the same
   * instant may be deleted.
   */
  async remove(selection: FailedSelection): Promise<AdminResult> {
    return this.#onPool((pool) => changePool(pool, this.#select(selection), removal(this.#codec)));
  }

  /**
   * Cancels jobs that are ready, delayed or running. While a server is down, an id must name its server. If a running
   * job's worker has not responded after 12 seconds, it cancels the others and then rejects with a `StateError`.
   */
  async cancel(selection: JobSelection): Promise<AdminResult> {
    return this.#onPool((pool) => cancelInPool(pool, this.#select(selection), this.#codec));
  }

  /**
   * Makes delayed jobs ready now. That includes those which wait for their next attempt.
   *
   * Use it in place of another tool's kick, which would give such a job an attempt back. A job that a relay is still
   * handing over is listed with a delay of over a century, and is left alone.
   */
  async promote(selection: JobSelection): Promise<AdminResult> {
    return this.#onPool((pool) => changePool(pool, this.#select(selection), PROMOTION));
  }

  /**
   * Keeps workers from reserving from a tube for `seconds`. Default: until `resume`. It holds on a server that has yet
   * to get the tube, and over a restart with a binlog.
   *
   * Only signalstalk's workers see to that, and they also bring back a pause that another tool has ended.
   */
  async pause(tube: string, seconds = MAX_UINT32): Promise<AdminResult> {
    // Another tool may have paused the tube of records, which keeps failed jobs from being listed.
    if (tube !== FAILURES_TUBE || seconds !== 0) checkJobTube('tube', tube);
    checkInteger('seconds', seconds);
    const { answers, unreachable } = await this.#onPool((pool) =>
      pool.ask((server) => setPause(server.connection(), tube, seconds)),
    );
    return { count: answers.filter(Boolean).length, missing: [], unreachable };
  }

  /** Ends a tube's pause. */
  resume(tube: string): Promise<AdminResult> {
    return this.pause(tube, 0);
  }

  /** Each schedule with its next and its last time. */
  async schedules(): Promise<ScheduleList> {
    return this.#onPool((pool) => listPoolSchedules(pool));
  }

  /** Enqueues a schedule's job now, even if its last one has not ended. The next tick stays as it is. */
  async trigger(id: string): Promise<Receipt> {
    return this.#onPool((pool) => trigger(pool, id, this.#codec));
  }

  /** Each group's subscription to each event, with its workers and its backlog. */
  async groups(): Promise<GroupList> {
    return this.#onPool((pool) => listGroups(pool));
  }

  /**
   * Ends a group's subscription to an event, and deletes its copies: `count` says how many. `missing` has the group if no
   * server knew it. Stop the group's workers first, since one that starts subscribes again. Repeat the call for a server
   * that was `unreachable`, which would bring the group back.
   *
   * It can also come back if a server restarts within 2 seconds, before each publisher has looked.
   */
  async unsubscribe(event: string, group: string): Promise<AdminResult> {
    return this.#onPool((pool) => unsubscribe(pool, event, group, this.#codec));
  }

  /** Waits for what the servers have been asked, and hangs up. */
  close(): Promise<void> {
    this.#isClosed = true;
    return this.#pool.close();
  }

  /** The same as `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /**
   * What a `Producer` needs to work with the same pool. It may hold a key, and `inspect` can show a getter's value.
   *
   * @internal
   */
  clientOptions(): ClientOptions {
    return this.#clientOptions;
  }

  /** Does `work`, which `close` then waits for. */
  #onPool<T>(work: (pool: ServerPool) => Promise<T>): Promise<T> {
    if (this.#isClosed) throw new StateError('The admin is closed. Make a new Admin.');
    const done = work(this.#pool);
    this.#pool.keepOpenFor(done);
    return done;
  }

  #select(selection: JobSelection): Selection {
    return readSelection(selection, this.#pool.labels);
  }
}

opaque(Admin, 'Admin');
