import {
  catchError,
  concat,
  EMPTY,
  finalize,
  firstValueFrom,
  ignoreElements,
  mergeMap,
  type Observable,
  ReplaySubject,
  Subject,
} from 'rxjs';
import { clearTimeout, performance, setTimeout } from '../../common/real-time.js';
import { Signal } from '../../signal/index.js';
import { Subscriber } from '../events/index.js';
import { type Job, messageOf, type Outcome, ShutdownError } from '../model/index.js';
import { type Schedule, Scheduler } from '../schedules/index.js';
import { Dispatcher } from './dispatcher.js';
import { drained } from './drain.js';
import type { ErrorHook, HandlerEntry, Handlers } from './handlers.js';
import { type HeldJob, heldOf } from './held-job.js';
import { jobStream, outcomeStream } from './pipeline.js';
import { PoolReserver } from './pool-reserver.js';
import { checkPolicy, isRefusal, type Policy } from './retry-policy.js';
import type { ReserveSettings } from './settings.js';
import { perform } from './work.js';

/** The time that a stopping consumer gives its running jobs. Each `stop` has its own, and the first to end counts. */
class GracePeriod {
  readonly #over = new ReplaySubject<void>(1);

  /** Resolves once `work` has, or after `ms`, or when the time of another call is up. */
  async waitFor(work: Promise<void>, ms: number): Promise<void> {
    const deadline = setTimeout(() => this.#over.next(), ms);
    await Promise.race([work, firstValueFrom(this.#over)]);
    clearTimeout(deadline);
  }
}

/** Calls every hook in turn. One that throws is logged, and the rest still run. */
function callHooks(hooks: readonly ErrorHook[], error: unknown, held: HeldJob): Observable<never> {
  const { job } = held;
  const call = (hook: ErrorHook): Observable<never> =>
    perform([], () => hook(error, job.name, job.args, job)).pipe(
      ignoreElements(),
      catchError((thrown: unknown) => {
        held.log(`An error hook threw: ${messageOf(thrown)}`, { code: 'ERROR_HOOK_THREW', error: thrown });
        return EMPTY;
      }),
    );
  return concat(...hooks.map(call));
}

/** Runs a consumer's error hooks. They hold no place, so it tracks them for `drain` and `stop` to wait for. */
class ErrorHookRunner {
  /** Resolves once `close` was called and every hook has ended. */
  readonly closed: Promise<void>;
  readonly #errors = new Subject<[error: unknown, job: HeldJob]>();
  /** When the hooks began, for each job whose hooks are running. */
  readonly #startedAt = new Map<HeldJob, number>();

  constructor(hooks: readonly ErrorHook[]) {
    this.closed = this.#errors
      .pipe(
        mergeMap(([error, job]) => {
          this.#startedAt.set(job, performance.now());
          return callHooks(hooks, error, job).pipe(finalize(() => this.#startedAt.delete(job)));
        }),
      )
      .forEach(() => undefined);
  }

  run(error: unknown, job: HeldJob): void {
    this.#errors.next([error, job]);
  }

  /** Whether the hooks of any job are running, and began less than `withinMs` ago. */
  isBusy(withinMs: number): boolean {
    return [...this.#startedAt.values()].some((at) => performance.now() - at < withinMs);
  }

  /** No more errors will come. */
  close(): void {
    this.#errors.complete();
  }
}

const isUnheard = (held: HeldJob, error: unknown, handlers: Handlers): boolean =>
  held.settlement?.action !== 'cancel' && (handlers.error.length === 0 || isRefusal(held, error));

/** One run of a consumer. It subscribes to the pipeline when it is made, and `stop` ends it gracefully. */
export class ConsumerRun {
  readonly outcomes = new Signal<[outcome: Outcome]>();
  /** A job has failed for good, and no error hook hears of that or could expect it. */
  readonly unheardFailures = new Signal<[job: Job, error: unknown]>();
  readonly #settings: ReserveSettings;
  readonly #reserver: PoolReserver;
  readonly #dispatcher: Dispatcher;
  readonly #scheduler: Scheduler;
  readonly #subscriber: Subscriber | undefined;
  readonly #errorHooks: ErrorHookRunner;
  readonly #stopping = new ReplaySubject<void>(1);
  readonly #grace = new GracePeriod();
  /** Resolves once it is stopping and every job has its outcome. */
  readonly #jobsEnded: Promise<void>;
  #stopped = false;

  constructor(settings: ReserveSettings, policy: Policy, handlers: Handlers, schedules: readonly Schedule[]) {
    this.#settings = settings;
    this.#reserver = new PoolReserver(settings);
    this.#dispatcher = new Dispatcher(settings, this.#reserver.capacity);
    this.#errorHooks = new ErrorHookRunner(handlers.error);
    const policies = new Map<HandlerEntry | undefined, Policy>(
      handlers.entries.map((entry) => [entry, checkPolicy(entry.policy, policy)]),
    );

    const policyFor = (job: Job): Policy => policies.get(handlers.entryFor(job)) ?? policy;
    const onError = (error: unknown, held: HeldJob): void => this.#errorHooks.run(error, held);
    const report = (outcome: Outcome): void => {
      if (outcome.status === 'failed' && isUnheard(heldOf(outcome.job), outcome.error, handlers)) {
        this.unheardFailures.emit(outcome.job, outcome.error);
      }
      this.outcomes.emit(outcome);
    };

    const jobs = jobStream(this.#reserver, this.#dispatcher);
    this.#jobsEnded = outcomeStream(jobs, this.#stopping, handlers, policyFor, onError)
      .forEach(report)
      .finally(() => this.#errorHooks.close());
    this.#scheduler = new Scheduler(schedules, settings);
    const groups = [...(settings.groupsByTube?.values() ?? [])];
    this.#subscriber = groups.length > 0 ? new Subscriber(groups, settings) : undefined;
  }

  get stopping(): boolean {
    return this.#stopped;
  }

  get reachesServer(): boolean {
    return this.#reserver.reachesServer || this.#scheduler.reachesServer;
  }

  /** Resolves once each server has been tried once, and one of them has stored the groups. */
  async started(): Promise<void> {
    await Promise.all([this.#reserver.tried(), this.#scheduler.tried(), this.#subscriber?.stored()]);
  }

  /** An error hook that runs for longer than `hookMs` is not waited for. */
  async drained(hookMs: number): Promise<void> {
    // A waiting reserve would hold up both the look for jobs and the stop.
    this.#reserver.capacity.mayWait = false;
    await Promise.all([this.#reserver.tried(), this.#subscriber?.tried()]);
    const inErrorHook = (): boolean => this.#errorHooks.isBusy(hookMs);
    await drained(this.#settings, this.#reserver, inErrorHook, this.#stopping);
  }

  /** Reserves no more, gives running jobs and their error hooks `graceMs`, and hands back the jobs that are left. */
  async stop(graceMs: number): Promise<void> {
    this.#stopped = true;
    this.#stopping.next();
    const keepersEnded = Promise.all([this.#scheduler.stop(), this.#subscriber?.stop()]);
    await this.#grace.waitFor(this.#errorHooks.closed, graceMs);
    this.#dispatcher.interrupt(new ShutdownError('The job was handed back, since its consumer stopped.'));
    await this.#reserver.close();
    await Promise.all([this.#jobsEnded, keepersEnded]);
  }
}
