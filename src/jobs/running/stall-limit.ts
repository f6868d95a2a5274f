import { JobBlockedError, JobStalledError } from '../errors.js';
import type { Reservation } from '../reserving/reservation.js';
import { limitMsOf } from './time-limit.js';

type Verdict = 'run' | 'fail' | 'fail for good' | 'bury' | 'bury and kick';

/**
 * What to do with a job, given how often it has lost its worker. One that has reached `maxStalls` may be what kills
 * them, so it is buried unrun.
 *
 * Each bury allows one more stall, so that a job which is retried runs again. A job that is further past the limit is
 * buried and kicked until a single retry is enough for that.
 */
export function judgeStalls({ stalls, buries, hasBlocked }: Reservation, maxStalls: number): Verdict {
  const allowed = maxStalls + buries;
  if (hasBlocked) return stalls === allowed ? 'fail for good' : 'fail';
  if (stalls < allowed) return 'run';
  return stalls === allowed ? 'bury' : 'bury and kick';
}

/** The error that ends the attempt before its work starts, if any. */
export function refusalFor(verdict: Verdict, { stalls, ttr }: Reservation): Error | undefined {
  if (verdict === 'bury') return new JobStalledError(stalls);
  return verdict.startsWith('fail') ? new JobBlockedError(limitMsOf(ttr), verdict === 'fail for good') : undefined;
}
