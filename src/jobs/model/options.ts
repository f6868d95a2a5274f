import type { LogEntry } from '../../common/log-entry.js';

/**
 * Turns a job into a body and back. `headers` is plain JSON, given only for a job that needs it. A codec that stores it
 * and gives it back allows requests, and a job's own `attempts` and `backoff`.
 */
export interface Codec {
  /** A string is stored as UTF-8. A throw refuses the job before anything is written. */
  encode(name: string, args: unknown, headers?: unknown): string | Uint8Array;
  /** A throw buries the job as unreadable. */
  decode(body: Uint8Array): { name: string; args: unknown; headers?: unknown };
  /**
   * What the format's own framework uses where no option says otherwise. `prefetch` is false if its workers would take
   * a job that was only prefetched for one that was tried, and 'auto' then means 0.
   */
  readonly defaults?:
    | Readonly<Pick<JobOptions, 'tube' | 'pri' | 'ttr' | 'attempts'> & { reports?: boolean; prefetch?: false }>
    | undefined;
}

/** Takes one line for each problem that has no caller to be thrown to. */
export interface Logger {
  error(message: string): void;
}

/**
 * How a client connects to its `tls://` addresses. The server's certificate is always checked.
 *
 * `NODE_TLS_REJECT_UNAUTHORIZED=0` does not change that. An error says whose certificate is at fault. But stunnel gives
 * no reason for a client's certificate that is not valid yet, nor under TLS 1.2 for a missing one.
 */
export interface TlsOptions {
  /** The certificates of the authorities to trust, as one PEM text. Default: those that Node trusts. */
  ca?: string | Uint8Array | undefined;
  /** The client's certificate as PEM, followed by any intermediate ones. It needs `key`. Default: none. */
  cert?: string | Uint8Array | undefined;
  /** The private key of `cert`, as PEM with no passphrase. */
  key?: string | Uint8Array | undefined;
  /** The name that each server's certificate must have. Default: the host in its address. */
  servername?: string | undefined;
}

/** What a producer, a consumer and an admin have in common. */
export interface ClientOptions {
  /**
   * Addresses such as `host:port`, `tls://host:port` or `unix:/path/to/socket`, as an array or separated by commas or
   * spaces. Default: `BEANSTALK_URL`, else `localhost:11300`.
   *
   * A socket's path may have 107 bytes on Linux, and 103 elsewhere. In a string, write its spaces, commas and `%` as
   * `%20`, `%2C` and `%25`. Links are not resolved, so give every process the same path, or they refuse each other's
   * receipts.
   */
  servers?: string | readonly string[] | undefined;
  /** For the `tls://` addresses. With none of those it is refused, unless every server is on this machine. */
  tls?: TlsOptions | undefined;
  /** Default `richCodec`. */
  codec?: Codec | undefined;
  /** Default `console`. */
  logger?: Logger | undefined;
  /** Takes the place of `logger`, and gets each entry with its level, code and fields. What it throws is ignored. */
  log?: ((entry: LogEntry) => void) | undefined;
}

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

/** The options of each group's copy of an event. Live listeners get the event at once, whatever its delay. */
export type PublishOptions = Omit<JobOptions, 'tube'>;

/** What becomes of a job whose work throws or runs out of time. */
export interface RetryPolicy {
  /** How often a job is run at most. Default 20, or 5 for the job of a request or a schedule. */
  attempts?: number | undefined;
  /** Seconds before the next attempt, rounded up. Default: 1, 2, 4 and so on, give or take a quarter, at most 3600. */
  backoff?: number | ((attempt: number, error: unknown) => number) | undefined;
  /** What to do after the last attempt. Default 'bury'. */
  onFailure?: 'bury' | 'delete' | undefined;
}

/** At most `max` jobs start in any `perMs` milliseconds, over all servers together. */
export interface RateLimit {
  max: number;
  perMs: number;
}

/** Limits on one name, or on one group's event, over all the workers that declare them. Give one or both. */
export interface SharedLimits {
  /** Its `perMs` must be a whole number of seconds. Default: none. */
  rateLimit?: RateLimit | undefined;
  /** How many jobs may run at once. Default: no limit. */
  concurrency?: number | undefined;
}

/** How jobs are taken from the servers. */
export interface ReserveOptions extends ClientOptions {
  /**
   * How many jobs may be started and unsettled at once, over all servers together. Default 1.
   *
   * A handler that blocks the event loop as it starts or ends does not use up the time of the others. Blocks in the
   * middle do add up, so keep `concurrency` times such a block below the time limit.
   */
  concurrency?: number | undefined;
  /**
   * How many jobs may be reserved ahead of a free place, over all servers together, to save the round trips between
   * jobs. 'auto' takes only what will start within a few round trips, and hands back a job that has waited 50 ms. A
   * number is kept however long its jobs wait, and needs a `maxStalls` of 2 or more. 0 turns it off. Default 'auto'.
   *
   * 'auto' holds at most 512 jobs or 8 MiB. It holds none under a `rateLimit`, with a `maxStalls` of 1, or for a name
   * with limits of its own, except for one successor to each quick job under a shared `concurrency`. After a handler
   * has blocked the event loop, it rests for 20 times as long, up to a minute. No urgent job, pause or other worker
   * affects the jobs that a number keeps.
   */
  prefetch?: number | 'auto' | undefined;
  /** Default: none. */
  rateLimit?: RateLimit | undefined;
  /**
   * How often a job may lose its worker before it is buried. Default 5.
   *
   * When a worker dies, each of its jobs counts a stall. So a job runs alone on its last two chances: the consumer
   * first lets its other jobs end, for up to 30 seconds. No job is buried only for having been prefetched.
   */
  maxStalls?: number | undefined;
  /** How often an idle connection is checked. A silent server is noticed after about twice this. Default 5000. */
  heartbeatMs?: number | undefined;
}

/** When a schedule fires, and the options of its jobs. */
export interface ScheduleOptions<Args = unknown> extends Omit<JobOptions, 'at' | 'delay'> {
  /** The arguments of each job. Default `{}`. */
  args?: Args;
  /** What workers and `Admin` know the schedule by. Default: the job's name. */
  id?: string | undefined;
  /** An IANA name, such as 'Europe/Paris'. Default 'UTC'. */
  timeZone?: string | undefined;
  /**
   * After a gap with no worker, 'once' fires its latest tick. 'skip' does that only if it is under a minute late.
   * Default 'once'.
   */
  missed?: 'once' | 'skip' | undefined;
  /** 'skip' leaves a tick out while the last tick's job is waiting or running. Default 'skip'. */
  overlap?: 'skip' | 'allow' | undefined;
}
