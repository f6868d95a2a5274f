import { finalize, firstValueFrom, mergeMap, ReplaySubject, Subject, takeUntil } from 'rxjs';
import { clearTimeout, performance, setTimeout } from '../../common/real-time.js';
import { ShutdownError } from '../errors.js';
import { failureNotice } from '../log.js';
import { attempt } from '../streams/attempt.js';
import type { HeldJob } from '../streams/held-job.js';
import { Intake } from '../streams/intake.js';
import type { ReserveSettings } from '../streams/reserve-options.js';
import { checkPolicy, isRefusal, type Policy } from '../streams/retry-policy.js';
import type { Outcome } from '../types.js';
import { drained } from './drain.js';
import type { Handlers } from './handlers.js';

/** The command sets this key on a consumer whose outcomes it prints. The two may come from different copies. */
export const OUTCOMES_PRINTED = Symbol.for('signalstalk.outcomesPrinted');

/** Where a shift's outcomes go. */
export interface Audience {
  readonly listening: () => boolean;
  /** Whether each outcome is shown on the console that the log goes to. */
  readonly printing: () => boolean;
  readonly tell: (outcome: Outcome) => void;
}

/** A consumer at work, from one start to the end of its stop. */
export class Shift {
  readonly #settings: ReserveSettings;
  readonly #intake: Intake;
  readonly #stopping = new ReplaySubject<void>(1);
  readonly #graceOver = new ReplaySubject<void>(1);
  /** Resolves once every job has its outcome. */
  readonly #worked: Promise<void>;
  /** Resolves once the error hooks have ended too. */
  readonly #reported: Promise<void>;
  /** When the error hooks began, for each job whose hooks are running. */
  readonly #reporting = new Map<HeldJob, number>();

  constructor(settings: ReserveSettings, policy: Policy, handlers: Handlers, audience: Audience) {
    this.#settings = settings;
    this.#intake = new Intake(settings);
    const policies = new Map([...handlers.routes].map(([name, route]) => [name, checkPolicy(route.policy, policy)]));
    const errors = new Subject<[error: unknown, job: HeldJob]>();

    const outcomes = this.#intake.jobs.pipe(
      takeUntil(this.#stopping),
      mergeMap((job) =>
        attempt(
          job,
          () => handlers.work(job),
          policies.get(job.name) ?? policy,
          (error) => errors.next([error, job]),
        ),
      ),
    );

    this.#reported = errors
      .pipe(
        mergeMap(([error, job]) => {
          this.#reporting.set(job, performance.now());
          return handlers.report(error, job).pipe(finalize(() => this.#reporting.delete(job)));
        }),
      )
      .forEach(() => undefined);
    this.#worked = outcomes
      .forEach((outcome) => {
        // A failure is never silent: the logger takes those that the program does not listen for or cannot expect.
        if (outcome.status === 'failed' && !audience.printing()) {
          const heard = handlers.error.length > 0 || audience.listening();
          if (!heard || isRefusal(outcome.job, outcome.error)) settings.log(failureNotice(outcome.job, outcome.error));
        }
        audience.tell(outcome);
      })
      .finally(() => errors.complete());
  }

  get stopping(): boolean {
    return this.#intake.stopped;
  }

  /** Resolves once each server has been tried once. */
  get started(): Promise<void> {
    return this.#intake.tried;
  }

  /** An error hook that runs for longer than `hookMs` is not waited for. */
  async drained(hookMs: number): Promise<void> {
    // A waiting reserve would hold up both the look for jobs and the stop.
    this.#intake.mayWait = false;
    await this.started;
    const reporting = (): boolean => [...this.#reporting.values()].some((at) => performance.now() - at < hookMs);
    await drained(this.#settings, { intake: this.#intake, reporting }, this.#stopping);
  }

  /** Each call has its own grace, so a later one can cut an earlier one short. */
  async stop(graceMs: number): Promise<void> {
    this.#stopping.next();

    const deadline = setTimeout(() => this.#graceOver.next(), graceMs);
    await Promise.race([this.#reported, firstValueFrom(this.#graceOver)]);
    clearTimeout(deadline);

    this.#intake.interrupt(new ShutdownError('The job was handed back, since its consumer stopped.'));
    await this.#intake.close();
    await this.#worked;
  }
}
