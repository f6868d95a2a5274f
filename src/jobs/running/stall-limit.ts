import type { Reservation } from '../reserving/reservation.js';

/**
 * What to do with a job, given how often it has lost its worker. One that has reached `maxStalls` may be what kills
 * them, so it is buried unrun.
 *
 * Each bury allows one more stall, so that a kicked job runs again. A job that is further past the limit is handed
 * back, which counts as a bury, until a single kick is enough for that.
 */
export function judgeStalls({ stalls, buries }: Reservation, maxStalls: number): 'run' | 'bury' | 'hand back' {
  const allowed = maxStalls + buries;
  if (stalls < allowed) return 'run';
  return stalls === allowed ? 'bury' : 'hand back';
}
