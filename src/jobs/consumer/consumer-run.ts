import { type Observable, ReplaySubject } from 'rxjs';
import { ShutdownError } from '../errors.js';
import { logFailure } from '../log.js';
import { PoolReserver } from '../reserving/pool-reserver.js';
import type { ReserveSettings } from '../reserving/reserve-options.js';
import { jobStream, outcomeStream } from '../retrying-pipeline.js';
import { attempt } from '../running/attempt.js';
import { Dispatcher } from '../running/dispatcher.js';
import type { HeldJob } from '../running/held-job.js';
import { checkPolicy, isRefusal, type Policy } from '../running/retry-policy.js';
import type { Schedule } from '../schedules/schedule.js';
import { Scheduler } from '../schedules/scheduler.js';
import type { Outcome } from '../types.js';
import { drained } from './drain.js';
import { ErrorHookRunner } from './error-hooks.js';
import { GracePeriod } from './grace-period.js';
import type { Handlers } from './handlers.js';

/** Where a run's outcomes go. */
export interface OutcomeTarget {
  /** Whether each outcome is shown on the console that the log goes to. */
  readonly isPrinted: () => boolean;
  readonly emit: (outcome: Outcome) => void;
}

/** One run of a consumer. It subscribes to the pipeline when it is made, and `stop` ends it gracefully. */
export class ConsumerRun {
  readonly #settings: ReserveSettings;
  readonly #reserver: PoolReserver;
  readonly #dispatcher: Dispatcher;
  readonly #scheduler: Scheduler;
  readonly #errorHooks: ErrorHookRunner;
  readonly #stopping = new ReplaySubject<void>(1);
  readonly #grace = new GracePeriod();
  /** Resolves once it is stopping and every job has its outcome. */
  readonly #jobsEnded: Promise<void>;
  #stopped = false;

  constructor(
    settings: ReserveSettings,
    policy: Policy,
    handlers: Handlers,
    schedules: readonly Schedule[],
    target: OutcomeTarget,
  ) {
    this.#settings = settings;
    this.#reserver = new PoolReserver(settings);
    this.#dispatcher = new Dispatcher(settings, this.#reserver.capacity);
    this.#errorHooks = new ErrorHookRunner(handlers.error);
    const policies = new Map([...handlers.byName].map(([name, entry]) => [name, checkPolicy(entry.policy, policy)]));

    const run = (job: HeldJob): Observable<Outcome<HeldJob>> =>
      attempt(
        job,
        () => handlers.work(job),
        policies.get(job.name) ?? policy,
        (error) => this.#errorHooks.run(error, job),
      );
    const report = (outcome: Outcome<HeldJob>): void => {
      // A failure is never silent: the log takes those that no error hook hears, or that a hook cannot expect.
      if (outcome.status === 'failed' && outcome.job.settlement?.action !== 'cancel' && !target.isPrinted()) {
        const heard = handlers.error.length > 0;
        if (!heard || isRefusal(outcome.job, outcome.error)) logFailure(settings.log, outcome.job, outcome.error);
      }
      target.emit(outcome);
    };

    this.#jobsEnded = outcomeStream(jobStream(this.#reserver, this.#dispatcher), this.#stopping, run)
      .forEach(report)
      .finally(() => this.#errorHooks.close());
    this.#scheduler = new Scheduler(schedules, settings);
  }

  get stopping(): boolean {
    return this.#stopped;
  }

  get reachesServer(): boolean {
    return this.#reserver.reachesServer || this.#scheduler.reachesServer;
  }

  /** Resolves once each server has been tried once. */
  async started(): Promise<void> {
    await Promise.all([this.#reserver.tried(), this.#scheduler.tried()]);
  }

  /** An error hook that runs for longer than `hookMs` is not waited for. */
  async drained(hookMs: number): Promise<void> {
    // A waiting reserve would hold up both the look for jobs and the stop.
    this.#reserver.mayWait = false;
    await this.started();
    const inErrorHook = (): boolean => this.#errorHooks.isBusy(hookMs);
    await drained(this.#settings, { reserver: this.#reserver, inErrorHook }, this.#stopping);
  }

  /** Reserves no more, gives running jobs and their error hooks `graceMs`, and hands back the jobs that are left. */
  async stop(graceMs: number): Promise<void> {
    this.#stopped = true;
    this.#stopping.next();
    const schedulesEnded = this.#scheduler.stop();
    await this.#grace.waitFor(this.#errorHooks.closed, graceMs);
    this.#dispatcher.interrupt(new ShutdownError('The job was handed back, since its consumer stopped.'));
    await this.#reserver.close();
    await Promise.all([this.#jobsEnded, schedulesEnded]);
  }
}
