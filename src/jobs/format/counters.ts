import type { Stats } from '../../beanstalk/stats-reader.js';

/** What the server's counters say of a job's past. They hold across workers, and need no storage of their own. */
export interface JobCounts {
  /** The attempt that comes next, is running or has failed. 1 for the first. */
  readonly attempt: number;
  /** How many reservations ended with no word from their worker. A binlog can make this too low. */
  readonly stalls: number;
  /** Whether it was kicked out of its first delay, so that its next release would pass for a hand-back. */
  readonly hasSpareKick: boolean;
}

/**
 * A failed attempt is a release. A hand-back is a release and a kick, and the retry of a failed job a bury and a kick.
 */
export function countsOf(job: Stats): JobCounts {
  const [state, releases, buries] = [job.text('state'), job.number('releases'), job.number('buries')];
  const kicks = Math.max(0, job.number('kicks') - buries + Number(state === 'buried'));
  return {
    attempt: 1 + Math.max(0, releases - kicks),
    stalls: job.number('reserves') - Number(state === 'reserved') - releases - buries,
    hasSpareKick: kicks > releases,
  };
}
