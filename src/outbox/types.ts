import type { AnyJobs, JobName, JobOptions, ProducerOptions, RecordedError, ValueOf } from '../jobs/internal/index.js';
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
  /** The default of its jobs' `reports`. */
  reports?: boolean | undefined;
}

/** The options of `outbox.enqueue`. */
export interface OutboxJobOptions extends JobOptions {
  /** The job is written in this transaction, and shares its fate. Default: the job is written at once. */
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
  /** The ids of up to 1000 jobs that must have completed before this one is sent. */
  after?: readonly string[] | undefined;
  /** With `after`: those jobs need only have ended, in whatever way. */
  always?: boolean | undefined;
  /** Whole seconds that the job stays in the table once it has ended, unless it has failed. Default 3600. */
  keep?: number | undefined;
  /**
   * Give false if its workers send no reports, as Ruby's do not. The job then counts as completed once it is gone from
   * its server. Default true, but false with a framework's codec or one that carries no headers.
   */
  reports?: boolean | undefined;
}

/**
 * The options of `outbox.publish`. `id` is the `eventId` of the copies. Events with the same `key` run in order within
 * each group, whatever their names. The other options are those of each copy.
 */
export type OutboxEventOptions = Omit<OutboxJobOptions, 'tube' | 'replace' | 'after' | 'always'>;

/** How a job ended. A failed job may still be retried, and so come to complete. */
export type OutboxOutcome = 'completed' | 'failed' | 'cancelled' | 'replaced';

/** A job is `blocked` by its `after`, and `waiting` for anything else. It is `sent` from then until it ends. */
export type OutboxStatus = 'waiting' | 'blocked' | 'sent' | OutboxOutcome;

/** What `outbox.get` resolves to. Narrowing on `name` narrows `args` and `result`. */
export type OutboxJob<Jobs = AnyJobs, Values = unknown> = {
  [Name in JobName<Jobs>]: {
    readonly id: string;
    readonly name: Name;
    readonly args: Jobs[Name];
    readonly status: OutboxStatus;
    /** What the handler of a completed job returned, or the last value of its stream. */
    readonly result?: ValueOf<Values, Name>;
    /** Why a completed job's result could not be kept. */
    readonly resultDropped?: string;
    /** Why a failed job failed. */
    readonly error?: RecordedError;
  };
}[JobName<Jobs>];
