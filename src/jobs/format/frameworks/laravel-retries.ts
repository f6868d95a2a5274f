import { MAX_UINT32 } from '../../../common/limits.js';
import { type Fields, isCount } from '../fields.js';
import { isSeconds, type JobHeaders } from '../headers.js';

/** A setting that came from the environment is a string. */
function numberOf(value: unknown): number | undefined {
  const number = typeof value === 'string' && value.trim() !== '' ? Number(value) : value;
  return isSeconds(number) ? number : undefined;
}

function attemptsOf(payload: Fields, hasDeadline: boolean): number | undefined {
  const maxTries = numberOf(payload.maxTries);
  // Laravel counts no tries for a job with a deadline, or with a limit of 0.
  const tries = hasDeadline || maxTries === 0 ? MAX_UINT32 : maxTries;
  const limits = [tries, numberOf(payload.maxExceptions)].filter(isCount);
  return limits.length === 0 ? undefined : Math.max(1, Math.min(...limits));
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
  };
}

/** The same limits as Laravel's fields, each as JSON. */
export function writeRetries({ attempts, backoff, backoffs, retryUntil }: JobHeaders = {}): Record<string, string> {
  const steps = backoffs ?? (backoff === undefined ? undefined : [backoff]);
  return {
    maxTries: JSON.stringify(attempts === MAX_UINT32 ? 0 : (attempts ?? null)),
    maxExceptions: 'null',
    failOnTimeout: 'false',
    backoff: JSON.stringify(steps?.map(Math.ceil).join() ?? null),
    timeout: 'null',
    retryUntil: JSON.stringify(retryUntil === undefined ? null : Math.floor(retryUntil / 1000)),
  };
}
