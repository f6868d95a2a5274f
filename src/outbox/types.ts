import type { EventOptionsOf } from '../common/outbox-interface.js';
import type {
  AnyJobs,
  JobName,
  JobOptions,
  ProducerOptions,
  RecordedError,
  ScheduleOptions,
  ValueOf,
} from '../jobs/internal/index.js';
import type { Database, Transaction } from './database/types.js';

/** `pri`, `delay` and `ttr` are the defaults for this outbox's jobs. Writing and reading jobs need no `servers`. */
export interface OutboxOptions extends ProducerOptions {
  /** The application's own database. The outbox never closes it. */
  database: Database;
  /** The table's name, or `schema.name`. Default 'signalstalk_outbox'. */
  table?: string | undefined;
  /** The largest job that `enqueue` takes, in bytes. Set it to beanstalkd's `-z`. Default 65535. */
  maxJobSize?: number | undefined;
  /** The longest time between two looks of an idle relay for new rows. Writers wake it sooner. Default 250. */
  pollMs?: number | undefined;
  /** The default of its jobs' `keep`, and the `keep` of the ticks that its relay fires. Default 3600. */
  keep?: number | undefined;
  /** The default of its jobs' `reports`. */
  reports?: boolean | undefined;
}

/** The options of `outbox.enqueue`. */
export interface OutboxJobOptions extends JobOptions {
  /**
   * The job is written in this transaction, and shares its fate. Default: the one that Sequelize's CLS passes on, if
   * any. Otherwise the job is written at once.
   */
  transaction?: Transaction | null | undefined;
  /**
   * Up to 255 characters. A second job with this id is ignored until the first is cancelled or purged. Default: a new
   * UUID.
   */
  id?: string | undefined;
  /** Up to 255 characters. Jobs with the same key run in order, one at a time, on all workers. */
  key?: string | undefined;
  /** Takes the place of the jobs with this key that have not been sent. With a `delay`, that is a debounce. */
  replace?: boolean | undefined;
  /**
   * The ids of up to 1000 jobs that must have completed before this one is sent.
   *
   * An id that the table does not have blocks too, even if its job has completed and its `keep` is over.
   */
  after?: readonly string[] | undefined;
  /** With `after`: those jobs need only have ended, in whatever way. */
  always?: boolean | undefined;
  /** With `after`: the most whole seconds that it waits for them. Then it runs if it has `always`, and else fails. */
  within?: number | undefined;
  /** Up to 255 characters. Tenants take turns, so that one with many jobs holds up no other. */
  tenant?: string | undefined;
  /**
   * With `tenant`: this job starts only while fewer of its tenant's jobs run, on all workers. Up to 10000. Default 1.
   *
   * A job counts from when it is sent, so also while its tube is paused or has no worker. It waits for its retries in
   * the table, where `Admin` does not list it, unless its worker is another client.
   */
  tenantConcurrency?: number | undefined;
  /** Whole seconds that the job stays in the table once it has ended, unless it has failed. Default: the outbox's. */
  keep?: number | undefined;
  /**
   * Give false if its workers send no reports, as Ruby's do not. The job then counts as completed once it is gone from
   * its server. Default true, but false with a framework's codec or one that carries no headers.
   *
   * The relay finds such an ending within about 30 seconds, for up to 50,000 jobs that are out. A job that is buried
   * has failed, and if it is gone later it counts as retried and completed. So remove it with `outbox.remove`.
   */
  reports?: boolean | undefined;
}

/**
 * The options of `outbox.publish`. `id` is the `eventId` of the copies. Events with the same `key` run in order within
 * each group, whatever their names. The other options are those of each copy.
 */
export type OutboxEventOptions = EventOptionsOf<OutboxJobOptions>;

/** How a job ended. A failed job may still be retried, and so come to complete. */
export type OutboxOutcome = 'completed' | 'failed' | 'cancelled' | 'replaced';

/** A job is `blocked` by its `after`, and `waiting` for anything else. It is `sent` from then until it ends. */
export type OutboxStatus = 'waiting' | 'blocked' | 'sent' | OutboxOutcome;

/** The record of a job. Narrowing on `name` narrows `args`, `progress` and `result`. */
export type OutboxJob<Jobs = AnyJobs, Values = unknown> = {
  [Name in JobName<Jobs>]: {
    readonly id: string;
    readonly name: Name;
    readonly args: Jobs[Name];
    readonly tube: string;
    readonly status: OutboxStatus;
    readonly key?: string;
    readonly tenant?: string;
    /** The highest attempt that a worker has finished and reported, or 0. A lost job that is sent again starts at 1. */
    readonly attempts: number;
    /** By the database's clock. A job that release 0.1 wrote has none. */
    readonly createdAt?: Date;
    /** For a job that is waiting or blocked: the time before which it is not sent. */
    readonly dueAt?: Date;
    readonly endedAt?: Date;
    /** The last value of its handler's stream, in any attempt. A generator's `return` value counts as one. */
    readonly progress?: ValueOf<Values, Name>;
    /** What the handler of a completed job returned, or the last value of its stream. */
    readonly result?: ValueOf<Values, Name>;
    /** Why a completed job's result could not be kept. */
    readonly resultDropped?: string;
    /** Why it has failed. A job that is being retried has the last error that it threw. */
    readonly error?: RecordedError;
    /** Why its row cannot be read, such as with another codec. Its `args` are then undefined. */
    readonly unreadable?: string;
  };
}[JobName<Jobs>];

/** Which jobs to list. A job must meet all that is given. */
export interface OutboxJobQuery<Name extends string = string> {
  name?: Name | undefined;
  /** It has no index, so give `name` too if you can. */
  tube?: string | undefined;
  status?: OutboxStatus | readonly OutboxStatus[] | undefined;
  key?: string | undefined;
  tenant?: string | undefined;
  /** Those whose `createdAt` is this time or later. */
  since?: Date | undefined;
  /** Those whose `createdAt` is before this time. */
  until?: Date | undefined;
  /**
   * Up to 1000 characters to find in a job's id, key, tenant, name, arguments, result or error, in upper or lower case.
   * No character is a wildcard.
   */
  search?: string | undefined;
  /** From 1 to 1000. Default 50. */
  limit?: number | undefined;
  /** The `next` of the page before. Default: start with the newest. */
  after?: string | undefined;
}

/** A page of jobs, the newest first. A call reads about 6,000 rows at most, so it may be short or empty, and have `next`. */
export interface OutboxJobPage<Jobs = AnyJobs, Values = unknown> {
  readonly jobs: readonly OutboxJob<Jobs, Values>[];
  /** Pass it as `after` for the next page. Undefined on the last one. */
  readonly next: string | undefined;
}

/** The options of `outbox.schedule`: those of `consumer.schedule`, a transaction, and the tenant of its jobs. */
export interface OutboxScheduleOptions<Args = unknown>
  extends ScheduleOptions<Args>, Pick<OutboxJobOptions, 'transaction' | 'tenant' | 'tenantConcurrency'> {}

/** A schedule in an outbox's table. */
export interface OutboxSchedule {
  readonly id: string;
  /** The name and the arguments of its jobs. */
  readonly name: string;
  readonly args: unknown;
  readonly cron: string;
  readonly timeZone: string;
  /** It is in the past if no relay has been there to fire it. */
  readonly next: Date;
  /** The last tick that made a job. Undefined if there has been none. */
  readonly last: Date | undefined;
}

/** Which page of schedules to list. */
export interface ScheduleQuery {
  /** From 1 to 1000. Default 50. */
  limit?: number | undefined;
  /** The `next` of the page before. Default: start with the first. */
  after?: string | undefined;
}

/** A page of schedules, by their ids. It may be short or empty, and still have `next`. */
export interface SchedulePage {
  readonly schedules: readonly OutboxSchedule[];
  /** Pass it as `after` for the next page. Undefined on the last one. */
  readonly next: string | undefined;
}
