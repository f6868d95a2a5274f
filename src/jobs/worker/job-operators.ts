import {
  AsyncSubject,
  catchError,
  defer,
  EMPTY,
  filter,
  finalize,
  from,
  map,
  mergeMap,
  Observable,
  Subscription,
  tap,
  throwError,
} from 'rxjs';
import { isolated } from '../../common/async-context.js';
import { checkFunction } from '../../common/checks.js';
import { checkOptionNames } from '../../common/option-names.js';
import {
  type AnyJobs,
  type Job,
  type JobOf,
  logFailure,
  type Outcome,
  type ProcessSpan,
  type ReserveOptions,
  type RetryPolicy,
  tracing,
} from '../model/index.js';
import { Dispatcher } from './dispatcher.js';
import { type HeldJob, heldOf } from './held-job.js';
import { jobStream } from './pipeline.js';
import { PoolReserver } from './pool-reserver.js';
import { checkPolicy } from './retry-policy.js';
import { attempt, type Batch, tracedJob } from './run-attempt.js';
import { checkReserveOptions, checkTubes } from './settings.js';
import { callHandler, ownSteps, perform } from './work.js';

/**
 * The jobs of `tubes`, from every server, emitted only while fewer than `concurrency` are unsettled. It reconnects for
 * as long as it is subscribed, and never fails or completes. Unsubscribing stops the reserving, and jobs that were
 * emitted can still be settled. A job that cannot be read, or stalled too often, is buried and logged instead.
 *
 * A job's ttr runs while it waits in an operator, and `runJob` restarts it. A job that has blocked a process of
 * `--processes` gets no more attempts here.
 */
export function reserves<Jobs = AnyJobs>(
  options: ReserveOptions & { tubes: readonly string[] },
): Observable<JobOf<Jobs>>;
export function reserves(options: ReserveOptions & { tubes: readonly string[] }): Observable<Job> {
  checkOptionNames('reserves', options);
  const settings = { ...checkReserveOptions(options), tubes: checkTubes(options.tubes) };
  return defer(() => {
    const reserver = new PoolReserver(settings);
    return jobStream(reserver, new Dispatcher(settings, reserver.capacity));
  }).pipe(
    filter((held) => {
      if (held.refusal) {
        logFailure(settings.log, held.job, held.refusal);
        void held.bury(held.refusal);
      }
      // An operator may keep the job waiting, or drop it.
      held.watchClock();
      return !held.refusal;
    }),
    map(({ job }) => job),
  );
}

/**
 * Runs one attempt at a job within its time limit, settles it by `policy`, and emits the outcome. Work returns a value,
 * a promise, an Observable or an async generator, and its errors become outcomes. Unsubscribing aborts the job and
 * hands it back.
 */
export function runJob<J extends Job>(job: J, work: (job: J) => unknown, policy?: RetryPolicy): Observable<Outcome<J>>;
export function runJob(job: Job, work: (job: Job) => unknown, policy?: RetryPolicy): Observable<Outcome> {
  checkFunction('work', work);
  checkOptionNames('runJob', policy ?? {});
  const held = heldOf(job);
  const outcome = attempt(held, () => callHandler(held, () => work(job)), checkPolicy(policy));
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
  const batch = jobs.map(heldOf);
  checkOptionNames('runBatch', policy ?? {});
  const checked = checkPolicy(policy);

  const outcomes = new Observable<Outcome>((subscriber) => {
    const result = new AsyncSubject<unknown>();
    const live: HeldJob[] = [];
    const running = new Subscription();
    const { tracer } = tracing;
    let span: ProcessSpan | undefined;
    // The span starts with the first attempt, since only their outcomes end it.
    const shared: Batch = { span: () => (span ??= tracer?.process(batch.map(tracedJob), true)), hasOwnResults: false };
    const join = (held: HeldJob): Observable<unknown> => {
      live.push(held);
      return result.pipe(
        map((value) => (shared.hasOwnResults ? (value as Map<Job, unknown>).get(held.job) : value)),
        // The batch's error is not that of a job which the work has settled itself.
        catchError((error: unknown) => (held.settlement ? EMPTY : throwError(() => error))),
        finalize(() => {
          if (!result.observed) running.unsubscribe();
        }),
      );
    };

    from(batch)
      .pipe(mergeMap((held) => attempt(held, () => ownSteps(join(held)), checked, undefined, shared)))
      .subscribe(subscriber);
    if (!result.observed) return;
    const note = (value: unknown): void => {
      shared.hasOwnResults = value instanceof Map && live.some(({ job }) => value.has(job));
    };
    const start = (): Subscription =>
      perform(live, () => work(live.map(({ job }) => job)))
        .pipe(tap(note))
        .subscribe(result);
    running.add(span ? span.run(start) : start());
  });
  return isolated(outcomes);
}
