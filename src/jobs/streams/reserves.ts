import { defer, filter, type Observable } from 'rxjs';
import { logFailure } from '../log.js';
import { checkNames } from '../option-names.js';
import { PoolReserver } from '../reserving/pool-reserver.js';
import { checkReserveOptions, checkTubes, type ReserveOptions } from '../reserving/reserve-options.js';
import { jobStream } from '../retrying-pipeline.js';
import { Dispatcher } from '../running/dispatcher.js';
import type { AnyJobs, Job, JobOf } from '../types.js';

/**
 * The jobs of `tubes`, from every server, emitted only while fewer than `concurrency` are unsettled. It reconnects for
 * as long as it is subscribed, and never fails or completes. Unsubscribing stops the reserving, and jobs that were
 * emitted can still be settled. A job that cannot be read, or stalled too often, is buried and logged instead.
 */
export function reserves<Jobs = AnyJobs>(
  options: ReserveOptions & { tubes: readonly string[] },
): Observable<JobOf<Jobs>>;
export function reserves(options: ReserveOptions & { tubes: readonly string[] }): Observable<Job> {
  checkNames('reserves', options);
  const settings = { ...checkReserveOptions(options), tubes: checkTubes(options.tubes) };
  return defer(() => {
    const reserver = new PoolReserver(settings);
    return jobStream(reserver, new Dispatcher(settings, reserver.capacity));
  }).pipe(
    filter((job) => {
      if (job.refusal) {
        logFailure(job.log, job, job.refusal);
        void job.bury(job.refusal);
      }
      // An operator may keep the job waiting, or drop it.
      job.watchClock();
      return !job.refusal;
    }),
  );
}
