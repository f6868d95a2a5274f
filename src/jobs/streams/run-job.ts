import { AsyncSubject, catchError, EMPTY, finalize, from, map, mergeMap, Observable, Subscription } from 'rxjs';
import { tap, throwError } from 'rxjs';
import { checkFunction, invalid } from '../../common/checks.js';
import { isolated } from '../async-context.js';
import { checkNames } from '../option-names.js';
import { attempt, type Batch } from '../running/attempt.js';
import type { HeldJob } from '../running/held-job.js';
import { checkPolicy } from '../running/retry-policy.js';
import { callHandler, ownSteps, perform } from '../running/work.js';
import { type ProcessSpan, tracing } from '../tracing.js';
import type { Job, Outcome, RetryPolicy } from '../types.js';

/** By its shape, since it may come from another copy of the package. So what `attempt` calls on a job must stay. */
const isHeld = (job: unknown): job is HeldJob => 'watchClock' in Object(job);

function held(job: Job): HeldJob {
  if (isHeld(job)) return job;
  throw invalid('job', 'a job as reserves() emitted it (a copy cannot be settled)', job);
}

/**
 * Runs one attempt at a job within its time limit, settles it by `policy`, and emits the outcome. Work returns a value,
 * a promise, an Observable or an async generator, and its errors become outcomes. Unsubscribing aborts the job and
 * hands it back.
 */
export function runJob<J extends Job>(job: J, work: (job: J) => unknown, policy?: RetryPolicy): Observable<Outcome<J>>;
export function runJob(job: Job, work: (job: Job) => unknown, policy?: RetryPolicy): Observable<Outcome> {
  checkFunction('work', work);
  checkNames('runJob', policy ?? {});
  const outcome = attempt(held(job), () => callHandler(held(job), () => work(job)), checkPolicy(policy));
  return isolated(outcome);
}

/**
 * `runJob` with one piece of work for many jobs. It emits an outcome for each, and nothing for an empty batch. The work
 * gets the jobs that are still this worker's, and may settle some itself. Its result or its error settles the rest.
 * To answer requests and outbox jobs, it returns a `Map` from job to result. Any other value reaches only the outcomes.
 */
export function runBatch<J extends Job>(
  jobs: readonly J[],
  work: (jobs: J[]) => unknown,
  policy?: RetryPolicy,
): Observable<Outcome<J>>;
export function runBatch(
  jobs: readonly Job[],
  work: (jobs: Job[]) => unknown,
  policy?: RetryPolicy,
): Observable<Outcome> {
  checkFunction('work', work);
  const batch = jobs.map(held);
  checkNames('runBatch', policy ?? {});
  const checked = checkPolicy(policy);

  const outcomes = new Observable<Outcome>((subscriber) => {
    const result = new AsyncSubject<unknown>();
    const live: HeldJob[] = [];
    const running = new Subscription();
    const { tracer } = tracing;
    let span: ProcessSpan | undefined;
    // The span starts with the first attempt, since only their outcomes end it.
    const shared: Batch = { span: () => (span ??= tracer?.process(batch, true)), hasOwnResults: false };
    const join = (job: HeldJob): Observable<unknown> => {
      live.push(job);
      return result.pipe(
        map((value) => (shared.hasOwnResults ? (value as Map<Job, unknown>).get(job) : value)),
        // The batch's error is not that of a job which the work has settled itself.
        catchError((error: unknown) => (job.settlement ? EMPTY : throwError(() => error))),
        finalize(() => {
          if (!result.observed) running.unsubscribe();
        }),
      );
    };

    from(batch)
      .pipe(mergeMap((job) => attempt(job, () => ownSteps(join(job)), checked, undefined, shared)))
      .subscribe(subscriber);
    if (!result.observed) return;
    const note = (value: unknown): void => {
      shared.hasOwnResults = value instanceof Map && live.some((job) => value.has(job));
    };
    const start = (): Subscription =>
      perform(live, () => work([...live]))
        .pipe(tap(note))
        .subscribe(result);
    running.add(span ? span.run(start) : start());
  });
  return isolated(outcomes);
}
