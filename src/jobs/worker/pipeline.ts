// The consumer, from the reserves to the outcomes. `Consumer` is both functions, and `reserves` is the first.
import { filter, merge, type Observable, retry, takeUntil, timer } from 'rxjs';
import { workerTimings } from '../../common/timings.js';
import type { Outcome } from '../model/index.js';
import type { Dispatcher } from './dispatcher.js';
import type { HeldJob } from './held-job.js';
import { mergeEach } from './merge-each.js';
import type { PoolReserver } from './pool-reserver.js';
import type { Reservation } from './reservation.js';
import type { Source } from './reserving-connection.js';

/** From about 0.1 s up to 2 s, jittered so that a fleet does not return to a restarted server all at once. */
const reconnectDelay = (_error: unknown, count: number): Observable<0> =>
  timer(Math.min(workerTimings.reconnectMs, 50 * 2 ** count) * (0.5 + Math.random() / 2));

/** The jobs of every server. It never fails or completes. A job with a `refusal` is to be buried, not run. */
export function jobStream(reserver: PoolReserver, dispatcher: Dispatcher): Observable<HeldJob> {
  const jobsFrom = (source: Source): Observable<Reservation> =>
    reserver.reserveFrom(source).pipe(
      // A reserve that found no job is a success too, so the filter comes after the retry.
      retry({ delay: reconnectDelay, resetOnSuccess: true }),
      filter((job) => job !== undefined),
    );

  return merge(...reserver.sources.map(jobsFrom)).pipe(dispatcher.oneAtATime());
}

/** Runs each job, and completes once the last has ended after `stopping`. */
export function outcomeStream(
  jobs: Observable<HeldJob>,
  stopping: Observable<void>,
  attempt: (job: HeldJob) => Observable<Outcome<HeldJob>>,
): Observable<Outcome<HeldJob>> {
  // The merge needs no limit, since a job is only reserved for a free place.
  return jobs.pipe(takeUntil(stopping), mergeEach(attempt));
}
