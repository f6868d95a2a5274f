// The consumer, from the reserves to the outcomes. `Consumer` is all of it, and `reserves` is `jobStream`.
import { concat, filter, ignoreElements, merge, type Observable, retry, takeUntil, timer } from 'rxjs';
import { workerTimings } from '../../common/timings.js';
import type { Job, Outcome } from '../model/index.js';
import type { Dispatcher } from './dispatcher.js';
import type { HandlerEntry, Handlers, Hook } from './handlers.js';
import type { HeldJob } from './held-job.js';
import { mergeEach } from './merge-each.js';
import type { PoolReserver } from './pool-reserver.js';
import type { Reservation } from './reservation.js';
import type { Source } from './reserving-connection.js';
import type { Policy } from './retry-policy.js';
import { attempt } from './run-attempt.js';
import { callHandler, ownSteps, perform } from './work.js';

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

/** Runs and settles each job. It completes once the last has ended after `stopping`. */
export function outcomeStream(
  jobs: Observable<HeldJob>,
  stopping: Observable<void>,
  handlers: Handlers,
  policyFor: (job: Job) => Policy,
  onError: (error: unknown, held: HeldJob) => void,
): Observable<Outcome> {
  return jobs.pipe(
    takeUntil(stopping),
    // A `mergeMap`. It needs no limit, since a job is only reserved for a free place.
    mergeEach((held) => attempt(held, () => handlers.work(held, phases), policyFor(held.job), onError)),
  );
}

/** One job's work: the before hooks, the handler and the after hooks. */
function phases(held: HeldJob, handler: HandlerEntry['handler'], { before, after }: Handlers): unknown {
  const { job } = held;
  const handle = (): unknown => handler(job.args, job);
  // Most consumers have no hooks, and need not pay for the streams.
  if (before.length + after.length === 0) return callHandler(held, handle);
  const call = (hook: Hook): Observable<never> =>
    perform([held], () => hook(job.name, job.args, job)).pipe(ignoreElements());
  return ownSteps(concat(...before.map(call), perform([held], handle, held.reporter), ...after.map(call)));
}
