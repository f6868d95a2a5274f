import type { Stats } from '../../beanstalk/stats-reader.js';

/** An outbox's relay puts a job with a delay from this many seconds on, and kicks it once its table knows the job. */
export const STAGED_DELAY = 4_000_000_000;
/** How many different delays it uses, which tell its batches apart. */
export const STAGED_DELAY_VARIANTS = 200_000_000;

/** Whether the job waits out such a delay. A client that releases a job with the delay that it had makes it do so. */
export function hasStagedDelay(job: Stats): boolean {
  const variant = job.number('delay') - STAGED_DELAY;
  return variant >= 0 && variant < STAGED_DELAY_VARIANTS && job.text('state') === 'delayed';
}

/** Whether a relay has yet to kick this job. Nobody else may run or delete it. */
export const isStaged = (job: Stats): boolean => hasStagedDelay(job) && job.number('reserves') === 0;
