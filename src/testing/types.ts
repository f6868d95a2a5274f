import type { AnyJobs, Codec, Consumer, JobName, JobOf, Outcome, Producer } from '../jobs/index.js';
import type { Database, Outbox } from '../outbox/index.js';

/** The options of `testQueue`. */
export interface TestQueueOptions {
  /** For the queue's `producer` and `jobs`. A consumer keeps its own. Default `richCodec`. */
  codec?: Codec | undefined;
  /** The largest body in bytes. Default 65535. */
  maxJobSize?: number | undefined;
}

/** The options of a `testQueue` that has an outbox. */
export interface OutboxTestQueueOptions extends TestQueueOptions {
  database: Database;
  /**
   * The table of an `Outbox` that the application makes itself. It keeps its rows, so empty it between tests. Default:
   * a new table, which `close` drops.
   */
  table?: string | undefined;
}

/** The options of `run`. */
export interface RunOptions {
  /** Returns jobs that fail for good as outcomes, and does not reject for them. Default false. */
  allowFailures?: boolean | undefined;
  /** How many attempts may run in all. Default: 1000, and 40 more for each job that waits at the start. */
  limit?: number | undefined;
}

/** A job that is ready or delayed. `delay` is the seconds that it was given. Narrowing on `name` narrows `args`. */
export type WaitingJob<Jobs = AnyJobs, Names extends JobName<Jobs> = JobName<Jobs>> = {
  [Name in Names]: { name: Name; args: Jobs[Name]; tube: string; pri: number; delay: number };
}[Names];

/** An event that was published. Narrowing on `name` narrows `args`. */
export type PublishedEvent<Events = AnyJobs, Names extends JobName<Events> = JobName<Events>> = {
  [Name in Names]: { name: Name; args: Events[Name] };
}[Names];

/** A server of its own for one test, with a producer. It does not keep the process alive. */
export interface TestQueue<Jobs = AnyJobs, Values = unknown> extends AsyncDisposable {
  /** The address, for the `servers` option of the application's own clients. */
  readonly servers: string;
  readonly producer: Producer<Jobs, Values>;
  /** The jobs that wait, or those of one name, in the order of enqueueing. It first lets `producer` finish. */
  jobs<Name extends JobName<Jobs> = JobName<Jobs>>(name?: Name): Promise<WaitingJob<Jobs, Name>[]>;
  /** Every event so far, or those of one name, in the order of publishing. It first lets `producer` finish. */
  events<Name extends JobName<Jobs> = JobName<Jobs>>(name?: Name): Promise<PublishedEvent<Jobs, Name>[]>;
  /**
   * Lets `consumer` work here, skipping delays and backoffs, until its tubes are empty. Resolves to the outcome of each
   * attempt. Rejects with the handler's own error if a job failed for good, and with a `StateError` past the `limit`.
   * A group that is new to this queue also gets the events that were published before.
   */
  run<Handled = Jobs>(consumer: Consumer<Handled>, options?: RunOptions): Promise<Outcome<JobOf<Handled>>[]>;
  /** Closes the producer and the server. It may be called again. */
  close(): Promise<void>;
}

/**
 * A test queue whose `jobs` and `events` include those in a table, and whose `run` relays them and skips their delays.
 *
 * Its relay works between the consumer's rounds, so a record shows a handler's progress only once the handler has
 * ended.
 */
export interface OutboxTestQueue<Jobs = AnyJobs, Values = unknown> extends TestQueue<Jobs, Values> {
  /** Its table is migrated, and it needs no `start`. */
  readonly outbox: Outbox<Jobs, Values>;
}
