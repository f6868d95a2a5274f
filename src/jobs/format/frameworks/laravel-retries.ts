import { MAX_UINT32 } from '../../../common/limits.js';
import type { Fields } from '../fields.js';
import { isSeconds, type JobHeaders } from '../headers.js';

/** A setting that came from the environment is a string. */
function numberOf(value: unknown): number | undefined {
  const number = typeof value === 'string' && value.trim() !== '' ? Number(value) : value;
  return isSeconds(number) ? number : undefined;
}

function attemptsOf(payload: Fields, hasDeadline: boolean): number | undefined {
  const maxTries = numberOf(payload.maxTries);
  // Laravel counts no tries for a job with a deadline, or with a limit of 0.
  return hasDeadline || maxTries === 0 ? MAX_UINT32 : maxTries;
}

/** The retry limits in Laravel's body. One that is malformed is left out. */
export function readRetries(payload: Fields): JobHeaders {
  const deadline = numberOf(payload.retryUntil);
  const steps = (typeof payload.backoff === 'string' ? payload.backoff.split(',') : [payload.backoff]).map(numberOf);
  const backoffs = steps.every(isSeconds) ? steps : [];
  return {
    attempts: attemptsOf(payload, Boolean(deadline)),
    ...(backoffs.length > 1 ? { backoffs } : { backoff: backoffs[0] }),
    retryUntil: deadline ? Math.floor(deadline) * 1000 : undefined,
    maxAttempts: numberOf(payload.maxExceptions),
    timeout: numberOf(payload.timeout),
    failOnTimeout: payload.failOnTimeout === true ? true : undefined,
  };
}

/** The same limits as Laravel's fields, each as JSON. */
export function writeRetries(headers: JobHeaders = {}): Record<string, string> {
  const {
    attempts,
    backoff,
    backoffs,
    retryUntil,
    maxAttempts = null,
    timeout = null,
    failOnTimeout = false,
  } = headers;
  const steps = backoffs ?? (backoff === undefined ? undefined : [backoff]);
  return {
    maxTries: JSON.stringify(attempts === MAX_UINT32 ? 0 : (attempts ?? null)),
    maxExceptions: JSON.stringify(maxAttempts),
    failOnTimeout: JSON.stringify(failOnTimeout),
    backoff: JSON.stringify(steps?.map(Math.ceil).join() ?? null),
    timeout: JSON.stringify(timeout),
    retryUntil: JSON.stringify(retryUntil === undefined ? null : Math.floor(retryUntil / 1000)),
  };
}
