import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { ServerError } from '../../beanstalk/errors.js';
import { brand } from '../../common/brand.js';
import { invalid, show } from '../../common/checks.js';
import { SignalstalkError } from '../../common/errors.js';
import { MAX_UINT32 } from '../../common/limits.js';
import type { NewJob, Receipt, RecordedError } from './job.js';
import { messageOf } from './thrown.js';

const listOf = (errors: readonly ServerError[]): string => errors.map(({ message }) => message).join('; ');

/** No server took a job. If one of them timed out, it may have stored the job all the same. */
export class EnqueueError extends SignalstalkError {
  override readonly name = 'EnqueueError';
  readonly code = 'ENQUEUE_FAILED';
  /**
   * The job with the defaults filled in, ready to be passed to `enqueueAll`. It has `at`, `attempts` and `backoff` only
   * if they were given, and with `at` it has no `delay`.
   */
  readonly job: Required<NewJob>;
  /** The job's arguments. From `enqueueTo`, every value that it has no receipt for, in order. */
  readonly values: readonly unknown[];

  constructor(
    job: NewJob,
    /** What went wrong on each server that was tried. The last is also the `cause`. */
    readonly errors: readonly ServerError[],
  ) {
    super(`No server took the job ${show(job.name)}. ${listOf(errors)}.`, { cause: errors.at(-1) });
    this.job = job as Required<NewJob>;
    this.values = [job.args];
  }
}

/** `enqueueAll` could not store some of its jobs. The first reason is the `cause`. */
export class EnqueueAllError extends SignalstalkError {
  override readonly name = 'EnqueueAllError';
  readonly code = 'ENQUEUE_ALL_FAILED';

  constructor(
    /** One for each job, in order: its receipt, or why it was not stored. */
    readonly results: readonly PromiseSettledResult<Receipt>[],
  ) {
    const failed = results.filter((result) => result.status === 'rejected');
    const cause: unknown = failed[0]?.reason;
    super(`${failed.length} of ${results.length} jobs were not stored. The first: ${messageOf(cause)}`, { cause });
  }
}

/** An operation needed a server that it could not reach. */
export class UnreachableError extends SignalstalkError {
  override readonly name = 'UnreachableError';
  readonly code = 'UNREACHABLE';

  constructor(
    /** What went wrong on each server. The last is also the `cause`. */
    readonly errors: readonly ServerError[],
  ) {
    super(`Cannot reach beanstalkd at ${listOf(errors)}.`, { cause: errors.at(-1) });
  }
}

/** A call came at the wrong time, such as `enqueue` after `close`. */
export class StateError extends SignalstalkError {
  override readonly name = 'StateError';
  readonly code = 'WRONG_STATE';
}

/** Throw it, or a subclass of it, from a handler to fail the job now, with no more attempts. */
export class PermanentError extends SignalstalkError {
  override readonly name: string = 'PermanentError';
  readonly code: string = 'PERMANENT';
}

/**
 * Throw it from a handler when a service asks you to wait, as with a 429 and its `Retry-After`. No worker takes a job
 * from this job's tube for that long, and the job uses no attempt.
 *
 * Other workers may still start the jobs that they have prefetched. It never shortens a longer pause, and a restart of
 * the server ends it. A request that has streamed a value fails.
 */
export class RateLimitedError extends SignalstalkError {
  override readonly name = 'RateLimitedError';
  readonly code = 'RATE_LIMITED';
  /** Rounded up, and at least 1. */
  readonly seconds: number;

  constructor(seconds: number, options?: ErrorOptions) {
    if (typeof seconds !== 'number' || !(seconds >= 0 && seconds <= MAX_UINT32)) {
      throw invalid('seconds', `a number from 0 to ${MAX_UINT32} for a RateLimitedError`, seconds);
    }
    const whole = Math.max(1, Math.ceil(seconds));
    super(`The job was told to wait for ${whole} s.`, options);
    this.seconds = whole;
  }
}

/** A job ran past its time limit. It is the reason of the job's signal and the error of that attempt. */
export class JobTimeoutError extends SignalstalkError {
  override readonly name = 'JobTimeoutError';
  readonly code = 'JOB_TIMEOUT';

  constructor(readonly limitMs: number) {
    super(`The job ran past its limit of ${limitMs / 1000} s. Give it a longer ttr, or call job.touch() as it goes.`);
  }
}

/** The timeout of an attempt that never yielded. To users it is a `JobTimeoutError` like any other. */
export class JobBlockedError extends JobTimeoutError {
  /** `isLast` if the job has no stall left for another attempt. */
  constructor(
    limitMs: number,
    readonly isLast: boolean,
  ) {
    super(limitMs);
    this.message =
      `The job blocked the event loop past its limit of ${limitMs / 1000} s, so its process was ended. ` +
      'Look for an endless loop, or give it a longer ttr.';
    // It is made by the worker that gets the job next, whose frames would only mislead.
    this.stack = `${this.name}: ${this.message}`;
  }
}

/** A job was handed back unfinished, since its consumer stopped or its stream was unsubscribed. It used no attempt. */
export class ShutdownError extends SignalstalkError {
  override readonly name = 'ShutdownError';
  readonly code = 'SHUTDOWN';
}

/** This worker no longer holds a job: its connection broke, or its ttr ran out. The server will deliver it again. */
export class ReservationLostError extends SignalstalkError {
  override readonly name = 'ReservationLostError';
  readonly code = 'RESERVATION_LOST';
}

/** A job's body is not in the codec's format. The job is buried. */
export class UnreadableJobError extends SignalstalkError {
  override readonly name = 'UnreadableJobError';
  readonly code = 'UNREADABLE_JOB';

  constructor(cause: unknown) {
    super(`The job's body cannot be read: ${messageOf(cause)}`, { cause });
  }
}

/** A job's name has no handler in the consumer that reserved it. The job is retried, and buried in the end. */
export class UnknownJobError extends SignalstalkError {
  override readonly name = 'UnknownJobError';
  readonly code = 'UNKNOWN_JOB';

  constructor(name: string) {
    super(`No handler for the job ${show(name)}. Add one with consumer.job().`);
  }
}

function describeIssue({ path = [], message }: StandardSchemaV1.Issue): string {
  const keys = path.map((step) => String(typeof step === 'object' ? step.key : step));
  return `${['args', ...keys].join('.')}: ${message}`;
}

/** A job's arguments failed its `schema`. The job is buried. */
export class SchemaError extends SignalstalkError {
  override readonly name = 'SchemaError';
  readonly code = 'SCHEMA_FAILED';

  constructor(readonly issues: readonly StandardSchemaV1.Issue[]) {
    super(`The job's arguments fail its schema. ${issues.map(describeIssue).join('; ')}`);
  }
}

/** A job lost its worker `maxStalls` times. It is buried without being run again. */
export class JobStalledError extends SignalstalkError {
  override readonly name = 'JobStalledError';
  readonly code = 'JOB_STALLED';

  constructor(readonly stalls: number) {
    super(
      `The job lost its worker ${stalls === 1 ? 'once' : `${stalls} times`}. ` +
        'It may be crashing the process, or blocking it for longer than its ttr.',
    );
  }
}

/** A running job was cancelled. It is the reason of the job's signal, and the error of its outcome and its request. */
export class JobCancelledError extends SignalstalkError {
  override readonly name = 'JobCancelledError';
  readonly code = 'JOB_CANCELLED';

  constructor() {
    super('The job was cancelled.');
  }
}

/** A request's job failed for good, with this message. */
export class JobFailedError extends SignalstalkError {
  override readonly name = 'JobFailedError';
  readonly code = 'JOB_FAILED';
  /** The error in the worker, with its own name, code and stack. Undefined if another tool buried the job. */
  declare readonly cause: RecordedError | undefined;

  constructor(message: string, cause?: RecordedError) {
    super(message, cause && { cause });
  }
}

/** A request cannot learn how its job ended. The job may have done its work, or may yet. */
export class NoAnswerError extends SignalstalkError {
  override readonly name = 'NoAnswerError';
  readonly code = 'NO_ANSWER';
}

/** A request did not end within its `withinMs`. Its job is cancelled. */
export class RequestTimeoutError extends SignalstalkError {
  override readonly name = 'RequestTimeoutError';
  readonly code = 'REQUEST_TIMEOUT';

  constructor(
    name: string,
    readonly withinMs: number,
  ) {
    super(`The request ${show(name)} did not end within ${withinMs} ms. Is a worker running that handles it?`);
  }
}

/** A bare id could mean a job on more than one server of the pool. Nothing was changed. */
export class AmbiguousJobError extends SignalstalkError {
  override readonly name = 'AmbiguousJobError';
  readonly code = 'AMBIGUOUS_JOB';

  constructor(
    readonly id: number,
    /** The servers that it could mean. */
    readonly servers: readonly string[],
  ) {
    const names = servers.map((server) => `${id}@${server}`).join(' or ');
    super(`Job ${id} could be on more than one server. Name the server too: ${names}.`);
  }
}

brand({
  EnqueueAllError,
  EnqueueError,
  UnreachableError,
  StateError,
  PermanentError,
  RateLimitedError,
  JobTimeoutError,
  ShutdownError,
  ReservationLostError,
  UnreadableJobError,
  UnknownJobError,
  SchemaError,
  JobStalledError,
  JobCancelledError,
  JobFailedError,
  NoAnswerError,
  RequestTimeoutError,
  AmbiguousJobError,
});

/** A codec throws it for a job that asks for what only its own framework does. Such a job goes back to its tube. */
export class FrameworkOnlyError extends TypeError {
  constructor(name: string, reason: string, framework: string) {
    super(`${name} ${reason}, so only a ${framework} worker can run it`);
  }
}
