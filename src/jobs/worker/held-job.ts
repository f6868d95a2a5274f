import type { AsyncResource } from 'node:async_hooks';
import { inContext } from '../../common/async-context.js';
import { checkInteger, invalid } from '../../common/checks.js';
import type { InvalidInputError } from '../../common/errors.js';
import type { LogDetails } from '../../common/log-entry.js';
import { checkOptionNames } from '../../common/option-names.js';
import { performance } from '../../common/real-time.js';
import { Signal } from '../../signal/index.js';
import type { LimitServers } from '../limits/index.js';
import {
  type Codec,
  type Job,
  JobCancelledError,
  type JobHeaders,
  JobTimeoutError,
  PermanentError,
  type ReservationLostError,
  type ShutdownError,
  StateError,
} from '../model/index.js';
import { keepsEnding, type PassedCopy, readHeaders, viewServer } from '../protocol/index.js';
import { EndingReporter, type Reporter, RequestReporter } from '../reports/index.js';
import { ACTIONS, type JobActions, PublicJob } from './public-job.js';
import type { Reservation, ReservationListener } from './reservation.js';
import type { ReserveSettings } from './settings.js';
import { JobTimer, type TimedJob } from './time-limit.js';

/** What the jobs of one worker share, and how each tells the worker how far it has come. */
export class JobSignals {
  /** Whether the worker reserves no more, so that no place is worth keeping. */
  stopped = false;
  /** The job has left its place. */
  readonly left = new Signal<[held: HeldJob]>();
  /** The worker has lost the job, but its work goes on. */
  readonly lost = new Signal<[held: HeldJob]>();
  /** The job is settled, and its work has ended or is hung. */
  readonly ended = new Signal<[held: HeldJob]>();

  constructor(readonly limitServers: LimitServers) {}
}

/** What was decided for a job. `confirmed` rejects if the server no longer had it for this worker. */
export type Settlement = { readonly confirmed: Promise<void> } & (
  | { readonly action: 'delete' }
  | { readonly action: 'release'; readonly delay: number }
  | { readonly action: 'bury' | 'cancel' | 'interrupt'; readonly reason: unknown }
);

/** A handler may call `job.touch()` from a timer without waiting for it, so a rejection must not end the process. */
function handled(promise: Promise<void>): Promise<void> {
  promise.catch(() => undefined);
  return promise;
}

/**
 * A job from its start to its end: a reservation with an abort signal, a time limit and a place in the capacity. It
 * keeps the place until it is settled and its work has ended, or until its time is up.
 *
 * A promise cannot be stopped, and a retry would run beside it. So a job whose time is up stays reserved until its work
 * has ended. That attempt has failed if the work can tell, since it may then have stopped halfway. If not, it runs on.
 */
export class HeldJob implements JobActions, ReservationListener, TimedJob {
  readonly job: PublicJob;
  readonly headers: JobHeaders | undefined;
  /** Only a job that somebody listens for has one. */
  readonly reporter: Reporter | undefined;
  /** Why it must not be run, if so. */
  readonly refusal: Error | undefined;
  settlement: Settlement | undefined;
  /** Set once its time is up. */
  timeout: JobTimeoutError | undefined;
  /** The async context that its work has reached. */
  context: AsyncResource | undefined;
  readonly #signals: JobSignals;
  readonly #timer: JobTimer;
  #controller: AbortController | undefined;
  #abortReason: Error | undefined;
  /** Set once the work has begun. */
  #onAbort: ((reason: Error) => void) | undefined;
  /** Whether the user's code has asked for the signal, and how many of its streams are under way. */
  #hasSignal = false;
  #streams = 0;
  /** How many promises and generators of the work are under way. */
  #pins = 0;
  #isAttempting = false;
  /** Ends an attempt that has timed out, once its work has. */
  #afterWork: (() => void) | undefined;
  /** Whether the attempt is settling the job, which work that was aborted may not. */
  #isAttemptSettling = false;
  #isHung = false;
  #hasPlace = true;
  #hasEnded = false;

  constructor(
    readonly reservation: Reservation,
    readonly settings: ReserveSettings,
    signals: JobSignals,
    { name, args, headers }: ReturnType<Codec['decode']>,
    refusal: Error | undefined,
  ) {
    this.headers = headers === undefined ? undefined : readHeaders(headers);
    reservation.attempt += this.headers?.pastAttempts ?? 0;
    this.job = new PublicJob(reservation, name, args, this);
    this.refusal = refusal;
    this.#signals = signals;
    this.#timer = new JobTimer(this, reservation, settings.concurrency);
    reservation.listener = this;
    reservation.startedAt = performance.now();
    if (!this.headers) return;
    const { reply, retryUntil = Infinity } = this.headers;
    if (Date.now() >= retryUntil + 1000) this.refusal ??= new PermanentError("The job's retryUntil has passed.");
    if (!reply) return;
    const { reports } = reservation.holder;
    reservation.isRequest = !keepsEnding(reply);
    const Kind = reservation.isRequest ? RequestReporter : EndingReporter;
    this.reporter = new Kind(reports, reply, this.job, () => this.#noteProgress());
  }

  get group(): string | undefined {
    return this.settings.groupsByTube?.get(this.job.tube)?.name;
  }

  get eventId(): string | undefined {
    return this.headers?.eventId;
  }

  get scheduledAt(): Date | undefined {
    const at = this.headers?.scheduledAt;
    return at === undefined ? undefined : new Date(at);
  }

  get signal(): AbortSignal {
    this.#hasSignal = true;
    if (this.timeout) this.#abort(this.timeout);
    return this.ownSignal;
  }

  /** The signal, for the library's own use. */
  get ownSignal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#abortReason) this.#controller.abort(this.#abortReason);
    return this.#controller.signal;
  }

  /** Logs a problem of this job. */
  log(message: string, details: Omit<LogDetails, 'job'>): void {
    this.settings.log(message, { ...details, job: this.job });
  }

  touch(): Promise<void> {
    if (this.#abortReason) return handled(Promise.reject(this.#abortReason));
    this.#timer.restartLimit();
    return this.settlement ? Promise.resolve() : this.reservation.touch();
  }

  delete(): Promise<void> {
    return this.#settle(() => {
      // Its listener must hear before the job is gone. An attempt that has ended has told it already.
      if (!this.reservation.isRequest) this.reporter?.completed();
      return { action: 'delete', confirmed: this.reservation.delete() };
    });
  }

  release(options: Parameters<Job['release']>[0] = {}, failure?: { readonly error: unknown }): Promise<void> {
    try {
      checkOptionNames('job.release', options);
      const { delay = 0, pri = this.job.pri } = options;
      const putBack = (): Promise<void> => this.reservation.release(pri, delay);
      const release = (): Promise<void> => {
        // A call that is refused must report nothing.
        checkInteger('delay', delay);
        checkInteger('pri', pri);
        this.reporter?.retrying?.(failure);
        return pri === this.job.pri ? this.#leaveToListener(delay, this.job.attempt, putBack) : putBack();
      };
      return this.#settle(() => ({ action: 'release', delay, confirmed: release() }));
    } catch (error) {
      return Promise.reject(error as InvalidInputError);
    }
  }

  /** Keeps all workers from its tube for `seconds`. Resolves once they are. */
  async holdTube(seconds: number): Promise<void> {
    if (!this.settings.ignoresRateLimits) await this.#signals.limitServers.hold(this.job.tube, seconds);
  }

  /** Puts it back with no attempt used, once its tube is `held` for `delay` seconds. */
  waitOut(delay: number, held: Promise<void>): Promise<void> {
    const putBack = (): Promise<void> =>
      this.#leaveToListener(delay, this.job.attempt - 1, () => this.reservation.handBack());
    return this.#settle(() => ({ action: 'release', delay, confirmed: held.then(putBack) }));
  }

  /** `release`, by way of a copy. */
  passOn({ body }: PassedCopy, delay: number): Promise<void> {
    return this.#settle(() => ({ action: 'release', delay, confirmed: this.reservation.replace(body, delay) }));
  }

  bury(reason: unknown = 'Buried with no reason given.'): Promise<void> {
    return this.#settle(() => {
      this.reporter?.failed(reason);
      return { action: 'bury', reason, confirmed: this.reservation.bury(reason) };
    });
  }

  /** Aborts it, and hands it back if it is not settled. One that has timed out has failed instead. */
  interrupt(reason: ShutdownError): void {
    this.#stopWaiting();
    this.#decide(() => ({ action: 'interrupt', reason, confirmed: this.reservation.handBack() }));
    this.#abort(reason);
  }

  onLost(reason: ReservationLostError): void {
    if (this.settlement) return;
    this.#decide(() => ({ action: 'interrupt', reason, confirmed: Promise.resolve() }));
    this.#abort(reason);
    this.#stopWaiting();
    if (!this.#hasEnded) this.#signals.lost.emit(this);
  }

  onTimeout(error: JobTimeoutError): void {
    this.timeout = error;
    if (this.#hasSignal || this.#streams > 0 || this.#pins === 0) this.#abort(error);
    this.#leave();
  }

  onHung(): void {
    this.#isHung = true;
    if (this.timeout) this.#abort(this.timeout);
    this.#stopWaiting();
    this.#end();
  }

  onCancel(): void {
    if (this.settlement || this.reporter?.hasAnswered) return;
    const reason = new JobCancelledError();
    this.reporter?.cancelled();
    this.#decide(() => ({ action: 'cancel', reason, confirmed: this.reservation.cancel() }));
    this.#abort(reason);
    this.#stopWaiting();
  }

  /** Starts the time limit and keeps the place. Returns false if the job is settled or lost, and so must not run. */
  begin(now: number, onAbort: (reason: Error) => void): boolean {
    if (this.#onAbort)
      throw new StateError(`Job ${this.job.id} has been run. Put retry() inside its work, not around it.`);
    this.#timer.beginWork(now, this.headers?.timeout);
    this.#onAbort = onAbort;
    this.#isAttempting = true;
    return this.settlement === undefined;
  }

  /** The attempt has its ending. `settle` is called now, or if that is a timeout, once the work has really ended. */
  finish(settle: () => void): void {
    this.#afterWork = settle;
    if (!this.timeout || this.#pins === 0 || this.settlement || this.#isHung) this.#stopWaiting();
  }

  discountBlock(ms: number): void {
    this.#timer.discountBlock(ms);
  }

  /** Keeps the job for work that is under way. A promise cannot be cancelled, so it counts until it settles. */
  pin(): void {
    this.#pins++;
  }

  unpin(): void {
    if (--this.#pins > 0) return;
    this.#stopWaiting();
    this.#endIfDone();
  }

  /** One of the user's streams begins or ends. It can be stopped, so it must be when the time is up. */
  countStream(change: 1 | -1): void {
    this.#streams += change;
    if (change > 0 && this.timeout) this.#abort(this.timeout);
  }

  /** Sets the timer, unless the job is done already: synchronous work never pays for one. */
  watchClock(): void {
    this.#timer.start();
  }

  /**
   * Deletes it if its listener can be told to send it again after the delay, and otherwise does `putBack`. A draining
   * server would refuse the report. That is asked first, since the report and the delete must share a write.
   */
  #leaveToListener(delay: number, attempts: number, putBack: () => Promise<void>): Promise<void> {
    const { reporter, reservation } = this;
    if (this.headers?.pastAttempts === undefined || !(reporter instanceof EndingReporter)) return putBack();
    if (delay === 0) return putBack();
    return viewServer(reservation.holder.connection).then(
      ({ draining }) => (!draining && reporter.later(delay, attempts) ? reservation.delete() : putBack()),
      putBack,
    );
  }

  /** `touch` for each value of a stream. It asks the server only as often as it must. */
  #noteProgress(): void {
    this.#timer.restartLimit();
    if (!this.settlement) this.reservation.keepAlive();
  }

  /** The attempt hears first, so that it has settled the job before the handler's own listeners can. */
  #abort(reason: Error): void {
    if (!this.#abortReason) {
      // Work that is cut short has no result to report.
      if (!(reason instanceof JobTimeoutError)) this.reporter?.close();
      this.#abortReason = reason;
      inContext(this.context, () => {
        this.#onAbort?.(reason);
        this.#controller?.abort(reason);
      });
    }
    if (this.#signals.stopped && this.settlement) this.#end();
  }

  #stopWaiting(): void {
    const settle = this.#afterWork;
    if (!settle) return;
    this.#afterWork = undefined;
    this.#isAttempting = false;
    this.#isAttemptSettling = true;
    inContext(this.context, settle);
    this.#isAttemptSettling = false;
    this.#endIfDone();
  }

  #settle(decide: () => Settlement): Promise<void> {
    if (this.#abortReason && !this.#isAttemptSettling) return handled(Promise.reject(this.#abortReason));
    return this.#decide(decide).confirmed;
  }

  #decide(decide: () => Settlement): Settlement {
    if (!this.settlement) {
      this.reporter?.stopProgress?.();
      this.settlement = decide();
      void handled(this.settlement.confirmed);
      this.#endIfDone();
      // Only now, so that the freed place's reserve shares the write.
      this.reservation.holder.connection.flush();
    }
    return this.settlement;
  }

  #endIfDone(): void {
    if (this.settlement && this.#pins === 0 && !this.#isAttempting) this.#end();
  }

  #leave(): void {
    if (!this.#hasPlace) return;
    this.#hasPlace = false;
    this.#signals.left.emit(this);
  }

  #end(): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#timer.stop();
    this.#leave();
    this.#signals.ended.emit(this);
  }
}

/** What is behind a job that users' code has. */
export function heldOf(job: Job): HeldJob {
  const held = (Object(job) as { [ACTIONS]?: HeldJob })[ACTIONS];
  if (held) return held;
  throw invalid('job', 'a job as reserves() emitted it (a copy cannot be settled)', job);
}
