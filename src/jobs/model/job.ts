import type { Observable } from 'rxjs';
import type { JobOptions } from './options.js';

/** The job map of a producer or consumer that was given none: any name, with any arguments. */
export type AnyJobs = Record<string, unknown>;

/** An object that another client may have written, whose values have yet to be checked. */
export type Fields = Readonly<Record<string, unknown>>;

/** The names in a job map. */
export type JobName<Jobs> = keyof Jobs & string;

/** What the requests for `Name` emit, by a map from names to values. It is `unknown` for a name that the map lacks. */
export type ValueOf<Values, Name> = unknown extends Values
  ? unknown
  : Name extends keyof Values
    ? Values[Name]
    : unknown;

/** A generator's `return` value is its last value. */
type ValueStream<Value> = Observable<Value> | AsyncGenerator<Value, Value | undefined> | AsyncGenerator<Value, void>;

/** What a handler may return if its requests emit `Value`: one value or a stream of them, now or as a promise. */
export type HandlerResult<Value> = Value | ValueStream<Value> | PromiseLike<Value | ValueStream<Value>>;

/** `Optional` if a job with these arguments can do without any, else `Needed`. */
export type IfArgsOptional<Args, Optional, Needed> = undefined extends Args
  ? Optional
  : Record<string, never> extends Args
    ? Optional
    : Needed;

/** What follows a job's name in `enqueue`. The arguments may be left out where `{}` would do. */
export type EnqueueArgs<Args, Options = JobOptions> = IfArgsOptional<
  Args,
  [args?: Args, options?: Options],
  [args: Args, options?: Options]
>;

/** A job to enqueue. */
export type NewJob<Jobs = AnyJobs> = {
  [Name in JobName<Jobs>]: JobOptions & { name: Name } & IfArgsOptional<
      Jobs[Name],
      { args?: Jobs[Name] },
      { args: Jobs[Name] }
    >;
}[JobName<Jobs>];

/**
 * Where a job was stored. It is plain data, and a copy of it names the same job.
 */
export interface Receipt {
  readonly id: number;
  /** `host:port` or `unix:/path` */
  readonly server: string;
  /** Tells the job from a later one that gets its id after a restart of the server. */
  readonly stamp: string;
}

/**
 * A reserved job. It is settled once: by the first of `delete`, `release` and `bury`, or else when its work ends. Its
 * methods reject if the job is no longer this worker's, but never as an unhandled rejection.
 */
export interface Job<Args = unknown, Name extends string = string> extends Receipt {
  readonly tube: string;
  readonly name: Name;
  readonly args: Args;
  /** 1 for the first. The server keeps the count, so it holds across workers. */
  readonly attempt: number;
  readonly pri: number;
  /** Seconds. */
  readonly ttr: number;
  /** The tick that it was made for, if a schedule made it. */
  readonly scheduledAt?: Date | undefined;
  /** The group that it was delivered to, if it is an event that `consumer.on` handles. */
  readonly group?: string | undefined;
  /** If it is a copy of an event: the event's id, which is the same in every copy and every repeat. */
  readonly eventId?: string | undefined;
  /**
   * Aborts with a `JobTimeoutError`, `JobCancelledError`, `ShutdownError` or `ReservationLostError` as its reason.
   *
   * A handler that reads it, or is a stream, may have stopped halfway, so its attempt fails at the time limit however
   * it ends. At that limit the job stops counting towards `concurrency`.
   */
  readonly signal: AbortSignal;
  /** Restarts the time limit, here and on the server. */
  touch(): Promise<void>;
  /** Removes the job for good. */
  delete(): Promise<void>;
  /**
   * Puts the job back, which uses an attempt. `delay` is seconds, default 0. `pri` defaults to the job's own.
   *
   * It never buries the job, even on its last attempt, so check `attempt` to give up.
   */
  release(options?: Pick<JobOptions, 'delay' | 'pri'>): Promise<void>;
  /** Sets the job aside as failed, and records the reason for `Admin`. */
  bury(reason?: unknown): Promise<void>;
}

/** A group's copy of an event. Its `name` is the event's. */
export interface EventJob<Args = unknown, Name extends string = string> extends Job<Args, Name> {
  readonly group: string;
  readonly eventId: string;
}

/** What `publish` resolves to. */
export interface Published {
  /** The `eventId` of its copies. */
  readonly id: string;
  /** The names of the groups that have got it, sorted. */
  readonly groups: readonly string[];
}

/** A job is `ready` while it waits for a worker, and `delayed` while it waits for a time. */
export type JobState = 'ready' | 'delayed' | 'running' | 'failed';

export const STATES: readonly JobState[] = ['ready', 'delayed', 'running', 'failed'];

/** Any job of a job map. Narrowing on `name` narrows `args`. */
export type JobOf<Jobs> = { [Name in JobName<Jobs>]: Job<Jobs[Name], Name> }[JobName<Jobs>];

/** How one attempt ended, once the server has confirmed it. An interrupted job will be delivered again. */
export type Outcome<J = Job> = { readonly job: J; readonly durationMs: number } & (
  | { readonly status: 'completed'; readonly result: unknown }
  | { readonly status: 'retrying'; readonly error: unknown; readonly delay: number }
  | { readonly status: 'failed'; readonly error: unknown }
  | { readonly status: 'interrupted'; readonly error: unknown }
);

/** An error as a failure record keeps it. Long texts are cut, and then end with "…". */
export interface RecordedError {
  readonly name: string;
  readonly message: string;
  /** A number is kept as its digits. */
  readonly code?: string;
  /** With its causes, the errors inside an `AggregateError`, and the content of an object that is no error. */
  readonly stack?: string;
}

/** The span that enqueued a job, in the format of W3C Trace Context. */
export interface TraceHeaders {
  readonly traceparent?: string | undefined;
  readonly tracestate?: string | undefined;
}

/** What a job says beside its name and arguments. This is a stored format: `docs/reference/formats.md` describes it. */
export interface JobHeaders extends TraceHeaders {
  readonly attempts?: number | undefined;
  /** Seconds. */
  readonly backoff?: number | undefined;
  /** Seconds after the first attempt, the second, and so on. The last goes for all later ones. */
  readonly backoffs?: readonly number[] | undefined;
  /** No attempt starts after this second, in milliseconds since 1970. */
  readonly retryUntil?: number | undefined;
  /** A further limit on the attempts, whoever has set those. */
  readonly maxAttempts?: number | undefined;
  /** Seconds that an attempt may take, if its ttr allows that many. */
  readonly timeout?: number | undefined;
  /** Whether an attempt that times out is the last. */
  readonly failOnTimeout?: boolean | undefined;
  /** The attempts that another framework has made, and that the server has not counted. */
  readonly priorAttempts?: number | undefined;
  /** Which of its forms a codec has read, so that it writes the job in that form again. It is never stored. */
  readonly variant?: string | undefined;
  /** The tick that it was made for, in milliseconds since 1970. */
  readonly scheduledAt?: number | undefined;
  readonly eventId?: string | undefined;
  /** Present if the job's listener sends it again for each retry. It counts the attempts of the earlier sendings. */
  readonly pastAttempts?: number | undefined;
  readonly reply?: ReplyAddress | undefined;
}

/** Where a job's reports go, and the number by which their listener knows it. */
export interface ReplyAddress {
  readonly tube: string;
  readonly request: number;
}
