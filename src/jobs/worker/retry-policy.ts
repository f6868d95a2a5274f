import { checkInteger, invalid, show } from '../../common/checks.js';
import { MAX_UINT32 } from '../../common/limits.js';
import {
  FrameworkOnlyError,
  JobBlockedError,
  JobTimeoutError,
  messageOf,
  PermanentError,
  RateLimitedError,
  type RetryPolicy,
  SchemaError,
  UnknownJobError,
} from '../model/index.js';
import { isSeconds, passedCopy } from '../protocol/index.js';
import type { HeldJob } from './held-job.js';

/** A `RetryPolicy`, checked and with the defaults filled in, except that of `attempts`, which depends on the job. */
export interface Policy extends RetryPolicy {
  readonly backoff: NonNullable<RetryPolicy['backoff']>;
  readonly onFailure: NonNullable<RetryPolicy['onFailure']>;
}

/** With the default backoff, these outlast an outage of about 8 hours. */
const DEFAULT_ATTEMPTS = 20;
/** For a request's job, since someone waits for it, and for a tick's, since it holds up the next. */
const AWAITED_ATTEMPTS = 5;
const MAX_BACKOFF = 3600;

function doubling(attempt: number): number {
  const jitter = 0.75 + Math.random() / 2;
  return Math.min(MAX_BACKOFF, Math.round(Math.min(MAX_BACKOFF, 2 ** (attempt - 1)) * jitter));
}

const DEFAULT_POLICY: Policy = { backoff: doubling, onFailure: 'bury' };

export function checkPolicy(policy: RetryPolicy | undefined, defaults = DEFAULT_POLICY): Policy {
  if (!policy) return defaults;
  const { attempts = defaults.attempts, backoff = defaults.backoff, onFailure = defaults.onFailure } = policy;
  if (typeof backoff !== 'function' && !isSeconds(backoff)) {
    throw invalid('backoff', `a function or a number of seconds from 0 to ${MAX_UINT32}`, backoff);
  }
  if (!['bury', 'delete'].includes(onFailure)) throw invalid('onFailure', '"bury" or "delete"', onFailure);
  if (attempts !== undefined && attempts !== Infinity) checkInteger('attempts', attempts, 1);
  return { attempts, backoff, onFailure };
}

/** The number of this attempt, with those that another framework has made. */
const attemptOf = (held: HeldJob): number => held.job.attempt + (held.headers?.priorAttempts ?? 0);

function attemptsFor(held: HeldJob, policy: Policy): number {
  const isAwaited = held.reservation.isRequest || held.headers?.scheduledAt !== undefined;
  const { attempts = policy.attempts ?? held.settings.codec.defaults?.attempts, maxAttempts = Infinity } =
    held.headers ?? {};
  return Math.min(maxAttempts, attempts ?? (isAwaited ? AWAITED_ATTEMPTS : DEFAULT_ATTEMPTS));
}

/** A broken backoff function must not cost the job its retry. */
function delayFor(held: HeldJob, error: unknown, policy: Policy, passes?: number): number {
  const attempt = passes ?? attemptOf(held);
  // The job's own backoff is for its failures.
  const own = passes ? undefined : held.headers;
  const steps = own?.backoffs;
  const backoff = steps?.[attempt - 1] ?? steps?.at(-1) ?? own?.backoff ?? policy.backoff;
  try {
    const seconds = typeof backoff === 'function' ? backoff(attempt, error) : backoff;
    if (isSeconds(seconds)) return Math.ceil(seconds);
    held.log(`backoff returned ${show(seconds)}, which is no number of seconds. Using the default.`, {
      code: 'BACKOFF_FAILED',
    });
  } catch (cause) {
    held.log(`backoff threw: ${messageOf(cause)}. Using the default.`, { code: 'BACKOFF_FAILED', error: cause });
  }
  return doubling(attempt);
}

/** Whether the job never reached a handler. No policy deletes it, so that a fix can bring it back. */
export function isRefusal(held: HeldJob, error: unknown): boolean {
  if (held.refusal) return !(held.refusal instanceof JobBlockedError);
  return error instanceof UnknownJobError || error instanceof SchemaError;
}

/** During a deploy, a newer worker may know the name. During a migration, the framework's worker may take the job. */
const isForAnotherWorker = (held: HeldJob, error: unknown): boolean =>
  held.refusal ? held.refusal.cause instanceof FrameworkOnlyError : error instanceof UnknownJobError;

const isFinal = (held: HeldJob, error: unknown): boolean =>
  error instanceof PermanentError ||
  (error instanceof JobBlockedError && error.isLast) ||
  (error instanceof JobTimeoutError && held.headers?.failOnTimeout === true);

/** Releases a job that failed for another attempt, or fails it for good. The job's own options win over the policy. */
export function settleFailure(held: HeldJob, error: unknown, policy: Policy): Promise<void> {
  if (error instanceof RateLimitedError) {
    const isHeld = held.holdTube(error.seconds);
    if (held.reporter?.allowsRetry !== false) return held.waitOut(error.seconds, isHeld);
  }
  const refused = isRefusal(held, error);
  const mayRetry = refused ? isForAnotherWorker(held, error) : !isFinal(held, error);
  const copy = refused && mayRetry ? passedCopy(held.reservation.body, held.job.attempt - 1) : undefined;
  const attempt = copy?.passes ?? attemptOf(held);
  const attempts = copy ? (policy.attempts ?? DEFAULT_ATTEMPTS) : attemptsFor(held, policy);
  if (mayRetry && attempt < attempts && held.reporter?.allowsRetry !== false) {
    const delay = delayFor(held, error, policy, copy?.passes);
    const isInTime = Date.now() + delay * 1000 <= (held.headers?.retryUntil ?? Infinity);
    if (isInTime) return copy ? held.passOn(copy, delay) : held.release({ delay }, { error });
  }
  held.reporter?.failed(error);
  return refused || policy.onFailure === 'bury' ? held.bury(error ?? messageOf(error)) : held.delete();
}
