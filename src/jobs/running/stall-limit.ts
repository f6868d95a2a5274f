import { JobBlockedError, JobStalledError } from '../errors.js';
import type { Reservation } from '../reserving/reservation.js';
import { limitMsOf } from './time-limit.js';

type Verdict = 'run' | 'fail' | 'bury' | 'hand back';

/**
 * What to do with a job, given how often it has lost its worker. One that has reached `maxStalls` may be what kills
 * them, so it is buried unrun.
 *
 * Each bury allows one more stall, so that a kicked job runs again. A job that is further past the limit is handed
 * back, which counts as a bury, until a single kick is enough for that.
 */
export function judgeStalls({ stalls, buries, stallCause }: Reservation, maxStalls: number): Verdict {
  if (stallCause) return stallCause === 'excused' ? 'hand back' : 'fail';
  const allowed = maxStalls + buries;
  if (stalls < allowed) return 'run';
  return stalls === allowed ? 'bury' : 'hand back';
}

/** The error that ends the attempt before its work starts, if any. */
export function refusalFor(verdict: Verdict, { stalls, ttr }: Reservation): Error | undefined {
  if (verdict === 'bury') return new JobStalledError(stalls);
  return verdict === 'fail' ? new JobBlockedError(limitMsOf(ttr)) : undefined;
}
