import type { Observable } from 'rxjs';
import type { LogEntry } from '../../common/log-entry.js';

/** The job map of a producer or consumer that was given none: any name, with any arguments. */
export type AnyJobs = Record<string, unknown>;

/** The names in a job map. */
export type JobName<Jobs> = keyof Jobs & string;

/** Where a job goes and how the server treats it. */
export interface JobOptions {
  /** Lower runs first. An integer from 0 to 4294967295. Default 65536. */
  pri?: number | undefined;
  /** Whole seconds before the job is ready. Default 0. */
  delay?: number | undefined;
  /** Whole seconds that a worker may hold the job. Default 120. */
  ttr?: number | undefined;
  /** Default: the job's name. */
  tube?: string | undefined;
  /** The job is not ready before this time, and is ready within a second after it. Not together with `delay`. */
  at?: Date | undefined;
  /** How often this job is run at most. Default: as its consumer says. */
  attempts?: number | undefined;
  /** Seconds between this job's attempts, rounded up. Default: as its consumer says. */
  backoff?: number | undefined;
}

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
  /** Aborts with a `JobTimeoutError`, `JobCancelledError`, `ShutdownError` or `ReservationLostError` as its reason. */
  readonly signal: AbortSignal;
  /** Restarts the time limit, here and on the server. */
  touch(): Promise<void>;
  /** Removes the job for good. */
  delete(): Promise<void>;
  /** Puts the job back, which uses an attempt. `delay` is seconds, default 0. `pri` defaults to the job's own. */
  release(options?: Pick<JobOptions, 'delay' | 'pri'>): Promise<void>;
  /** Sets the job aside as failed, and records the reason for `Admin`. */
  bury(reason?: unknown): Promise<void>;
}

/** Any job of a job map. Narrowing on `name` narrows `args`. */
export type JobOf<Jobs> = { [Name in JobName<Jobs>]: Job<Jobs[Name], Name> }[JobName<Jobs>];

/** What becomes of a job whose work throws or runs out of time. */
export interface RetryPolicy {
  /** How often a job is run at most. Default 20, or 5 for the job of a request or a schedule. */
  attempts?: number | undefined;
  /** Seconds before the next attempt, rounded up. Default: 1, 2, 4 and so on, give or take a quarter, at most 3600. */
  backoff?: number | ((attempt: number, error: unknown) => number) | undefined;
  /** What to do after the last attempt. Default 'bury'. */
  onFailure?: 'bury' | 'delete' | undefined;
}

/** How one attempt ended, once the server has confirmed it. An interrupted job will be delivered again. */
export type Outcome<J = Job> = { readonly job: J; readonly durationMs: number } & (
  | { readonly status: 'completed'; readonly result: unknown }
  | { readonly status: 'retrying'; readonly error: unknown; readonly delay: number }
  | { readonly status: 'failed'; readonly error: unknown }
  | { readonly status: 'interrupted'; readonly error: unknown }
);

/**
 * Turns a job into a body and back. `headers` is plain JSON, given only for a job that needs it. A codec that stores it
 * and gives it back allows requests, and a job's own `attempts` and `backoff`.
 */
export interface Codec {
  /** A string is stored as UTF-8. A throw refuses the job before anything is written. */
  encode(name: string, args: unknown, headers?: unknown): string | Uint8Array;
  /** A throw buries the job as unreadable. */
  decode(body: Uint8Array): { name: string; args: unknown; headers?: unknown };
  /** What the format's own framework uses where no option says otherwise. */
  readonly defaults?:
    Readonly<Pick<JobOptions, 'tube' | 'pri' | 'ttr' | 'attempts'> & { reports?: boolean }> | undefined;
}

/** Takes one line for each problem that has no caller to be thrown to. */
export interface Logger {
  error(message: string): void;
}

/** What a producer, a consumer and an admin have in common. */
export interface ClientOptions {
  /**
   * Addresses such as `host:port` or `unix:/path/to/socket`, as an array or separated by commas or spaces. Default:
   * `BEANSTALK_URL`, else `localhost:11300`.
   */
  servers?: string | readonly string[] | undefined;
  /** Default `richCodec`. */
  codec?: Codec | undefined;
  /** Default `console`. */
  logger?: Logger | undefined;
  /** Takes the place of `logger`, and gets each entry with its level, code and fields. What it throws is ignored. */
  log?: ((entry: LogEntry) => void) | undefined;
}

/** An error as a failure record keeps it. Long texts are cut, and then end with "…". */
export interface RecordedError {
  readonly name: string;
  readonly message: string;
  /** A number is kept as its digits. */
  readonly code?: string;
  /** With its causes, the errors inside an `AggregateError`, and the content of an object that is no error. */
  readonly stack?: string;
}
