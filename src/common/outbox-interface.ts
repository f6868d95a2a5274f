// All that `jobs`, `records` and `dashboard` know of an outbox, so that none of them loads it.

/** What `outbox.enqueue` resolves to. */
export interface OutboxReceipt {
  readonly id: string;
  /** Whether the table had a job with this id already, so that this one was ignored. */
  readonly duplicate: boolean;
}

/** An `Outbox` whose job map is `Jobs`, and whose `enqueue` takes `Options`. */
export interface OutboxOf<Jobs, Options> {
  /** Only for the compiler, which infers the two types from it. It has no value. */
  readonly '~types'?: { readonly jobs: Jobs; readonly options: Options };
  migrate(): Promise<void>;
}

/** What an outbox's `publish` takes, of the `Options` of its `enqueue`. */
export type EventOptionsOf<Options> = Omit<
  Options,
  'tube' | 'replace' | 'after' | 'always' | 'within' | 'tenant' | 'tenantConcurrency'
>;

/** An outbox's backlog: the jobs in its table that have not ended. */
export interface OutboxStats {
  /** Jobs that are due, and wait only for the relay. */
  readonly waiting: number;
  /** Jobs that wait for their time. */
  readonly delayed: number;
  /** Jobs that wait for other jobs: those of their `after`, an earlier one with their `key`, or their tenant's. */
  readonly blocked: number;
  /** Jobs that are on beanstalkd. */
  readonly sent: number;
  /** Whole seconds that the oldest of `waiting` has been due, with any time that it was blocked. 0 if there is none. */
  readonly waitSeconds: number;
  /** Whether a relay is at work, in any process. One that was killed counts for up to 6 seconds more. */
  readonly relaying: boolean;
}

/** A job that holds another one back. */
export interface Blocker {
  readonly id: string;
  /** Whether it is named in `after`, is first in line under the same `key`, or has a place of the same `tenant`. */
  readonly reason: 'after' | 'key' | 'tenant';
  /** As `outbox.get` gives it, or 'unknown' if the table has no job with this id. */
  readonly status: 'waiting' | 'blocked' | 'sent' | 'completed' | 'failed' | 'cancelled' | 'replaced' | 'unknown';
}

/** A job that waits for other jobs. */
export interface BlockedJob {
  readonly id: string;
  /** Empty if the row cannot be read. */
  readonly name: string;
  /** Undefined if the body cannot be read. */
  readonly args: unknown;
  readonly key?: string;
  /** Never empty. Those of `after` come first, in their order. A job may be there for both reasons. */
  readonly waitsFor: readonly Blocker[];
}

/** Which page of blocked jobs to list. */
export interface BlockedQuery {
  /** From 1 to 1000. Default 50. */
  limit?: number | undefined;
  /** The `next` of the page before. Default: start with the oldest. */
  after?: string | undefined;
}

/** A page of blocked jobs, the oldest first. It may be short or empty, and still have `next`. */
export interface BlockedPage {
  readonly jobs: readonly BlockedJob[];
  /** Pass it as `after` for the next page. Undefined on the last one. */
  readonly next: string | undefined;
}

/** The type of the dashboard's option `outbox`, which must be an `Outbox` itself. */
export interface OutboxBacklog {
  stats(): Promise<OutboxStats>;
  blocked(query?: BlockedQuery): Promise<BlockedPage>;
}

/** The methods that write a job, and an event. */
export type WriteMethod = 'enqueue' | 'publish';

/** What stores jobs elsewhere than on a server. It is an outbox, as the package itself calls that. */
export interface JobWriter {
  /** Checks and encodes what `method` would write. The function that it returns writes that, and is safe to repeat. */
  prepare(method: WriteMethod, name: string, args: unknown, options: object): () => Promise<OutboxReceipt>;
  /** Whether a write with these options that failed with this error is worth another try. */
  mayPass(error: unknown, options: object): boolean;
}

export const isJobWriter = (value: unknown): value is JobWriter =>
  ['prepare', 'migrate'].every((name) => typeof Reflect.get(Object(value), name) === 'function');
