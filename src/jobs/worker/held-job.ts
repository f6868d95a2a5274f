import type { AsyncResource } from 'node:async_hooks';
import { inContext } from '../../common/async-context.js';
import type { InvalidInputError } from '../../common/errors.js';
import type { Log } from '../../common/log-entry.js';
import { checkNames } from '../../common/option-names.js';
import {
  type Codec,
  type Job,
  JobCancelledError,
  JobTimeoutError,
  PermanentError,
  type ReservationLostError,
  type ShutdownError,
  StateError,
} from '../model/index.js';
import {
  isForOutbox,
  type JobHeaders,
  type PassedCopy,
  passedCopy,
  readHeaders,
  withSourceOf,
} from '../protocol/index.js';
import { OutboxReporter, type Reporter, RequestReporter } from '../reports/index.js';
import type { Reservation, ReservationListener } from './reservation.js';
import { JobTimer, type TimedJob } from './time-limit.js';

/** What a job needs of its dispatcher. */
export interface HeldJobOwner {
  /** Whether it reserves no more, so that no place is worth keeping. */
  readonly stopped: boolean;
  readonly concurrency: number;
  readonly codec: Codec;
  /** The job has left its place. */
  left(job: HeldJob, reservation: Reservation): void;
  /** The worker has lost the job, but its work goes on. */
  lost(job: HeldJob, reservation: Reservation): void;
  /** The job is settled, and its work has ended or is hung. */
  ended(job: HeldJob, reservation: Reservation): void;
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
 * The `job` that users' code gets: a reservation with an abort signal, a time limit and a place in the capacity. It
 * keeps the place until it is settled and its work has ended, or until its time is up.
 *
 * A promise cannot be stopped, and a retry would run beside it. So a job whose time is up stays reserved until its work
 * has ended. That attempt has failed if the work can tell, since it may then have stopped halfway. If not, it runs on.
 *
 * `runJob` may come from another copy of the package, so it uses only public members.
 */
export class HeldJob implements Job, ReservationListener, TimedJob {
  readonly id: number;
  readonly server: string;
  readonly stamp: string;
  readonly tube: string;
  readonly name: string;
  args: unknown;
  readonly attempt: number;
  readonly pri: number;
  readonly ttr: number;
  readonly #reservation: Reservation;
  readonly #owner: HeldJobOwner;
  readonly #timer: JobTimer;
  readonly #refusal: Error | undefined;
  readonly #headers: JobHeaders | undefined;
  readonly #reporter: Reporter | undefined;
  #settlement: Settlement | undefined;
  #controller: AbortController | undefined;
  #abortReason: Error | undefined;
  /** Set once the work has begun. */
  #onAbort: ((reason: Error) => void) | undefined;
  /** Set once the time is up. */
  #timeout: JobTimeoutError | undefined;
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
  #context: AsyncResource | undefined;

  constructor(
    reservation: Reservation,
    owner: HeldJobOwner,
    { name, args, headers }: ReturnType<Codec['decode']>,
    refusal: Error | undefined,
  ) {
    this.id = reservation.id;
    this.server = reservation.owner.connection.server;
    this.stamp = reservation.stamp;
    this.tube = reservation.tube;
    this.name = name;
    this.args = args;
    this.attempt = reservation.attempt;
    this.pri = reservation.pri;
    this.ttr = reservation.ttr;
    this.#reservation = reservation;
    this.#owner = owner;
    this.#refusal = refusal;
    this.#timer = new JobTimer(this, reservation, owner.concurrency);
    reservation.listener = this;
    if (headers === undefined) return;
    this.#headers = readHeaders(headers);
    const { reply, retryUntil = Infinity } = this.#headers ?? {};
    if (Date.now() >= retryUntil + 1000) this.#refusal ??= new PermanentError("The job's retryUntil has passed.");
    if (!reply) return;
    reservation.isRequest = !isForOutbox(reply);
    this.#reporter = reservation.isRequest
      ? new RequestReporter(reservation.owner, reply, this)
      : new OutboxReporter(reservation.owner, reply, this);
  }

  get scheduledAt(): Date | undefined {
    const at = this.#headers?.scheduledAt;
    return at === undefined ? undefined : new Date(at);
  }

  get headers(): JobHeaders | undefined {
    return this.#headers;
  }

  get defaultAttempts(): number | undefined {
    return this.#owner.codec.defaults?.attempts;
  }

  /** Only the job of a request or an outbox has one. */
  get reporter(): Reporter | undefined {
    return this.#reporter;
  }

  get isRequest(): boolean {
    return this.#reservation.isRequest;
  }

  get signal(): AbortSignal {
    this.#hasSignal = true;
    if (this.#timeout) this.#abort(this.#timeout);
    return this.ownSignal;
  }

  /** The signal, for the library's own use. */
  get ownSignal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#abortReason) this.#controller.abort(this.#abortReason);
    return this.#controller.signal;
  }

  /** Set once its time is up. */
  get timeout(): JobTimeoutError | undefined {
    return this.#timeout;
  }

  /** Why it must not be run, if so. */
  get refusal(): Error | undefined {
    return this.#refusal;
  }

  get settlement(): Settlement | undefined {
    return this.#settlement;
  }

  /** The async context that its work has reached. It is private, so that a logged job shows no stores. */
  get context(): AsyncResource | undefined {
    return this.#context;
  }

  set context(context: AsyncResource | undefined) {
    this.#context = context;
  }

  get log(): Log {
    return this.#reservation.owner.log;
  }

  /** For what a schema has made of them. */
  replaceArgs(args: unknown): void {
    this.args = withSourceOf(this.args, args);
  }

  touch(): Promise<void> {
    if (this.#abortReason) return handled(Promise.reject(this.#abortReason));
    this.#timer.restartLimit();
    return this.#settlement ? Promise.resolve() : this.#reservation.touch();
  }

  delete(): Promise<void> {
    return this.#settle(() => {
      // An outbox must hear before the job is gone. An attempt that has ended has told it already.
      if (!this.isRequest) this.#reporter?.completed();
      return { action: 'delete', confirmed: this.#reservation.delete() };
    });
  }

  release(options: Parameters<Job['release']>[0] = {}): Promise<void> {
    try {
      checkNames('job.release', options);
      const { delay = 0, pri = this.pri } = options;
      return this.#settle(() => ({ action: 'release', delay, confirmed: this.#reservation.release(pri, delay) }));
    } catch (error) {
      return Promise.reject(error as InvalidInputError);
    }
  }

  /** If it is a Laravel job, the copy that would leave it to another worker. */
  copyToPass(): PassedCopy | undefined {
    return passedCopy(this.#reservation.body, this.attempt - 1);
  }

  /** `release`, by way of a copy. */
  passOn({ body }: PassedCopy, delay: number): Promise<void> {
    return this.#settle(() => ({ action: 'release', delay, confirmed: this.#reservation.replace(body, delay) }));
  }

  bury(reason: unknown = 'Buried with no reason given.'): Promise<void> {
    return this.#settle(() => {
      this.#reporter?.failed(reason);
      return { action: 'bury', reason, confirmed: this.#reservation.bury(reason) };
    });
  }

  /** Aborts it, and hands it back if it is not settled. One that has timed out has failed instead. */
  interrupt(reason: ShutdownError): void {
    this.#stopWaiting();
    this.#decide(() => ({ action: 'interrupt', reason, confirmed: this.#reservation.handBack() }));
    this.#abort(reason);
  }

  onLost(reason: ReservationLostError): void {
    if (this.#settlement) return;
    this.#decide(() => ({ action: 'interrupt', reason, confirmed: Promise.resolve() }));
    this.#abort(reason);
    this.#stopWaiting();
    if (!this.#hasEnded) this.#owner.lost(this, this.#reservation);
  }

  onTimeout(error: JobTimeoutError): void {
    this.#timeout = error;
    if (this.#hasSignal || this.#streams > 0 || this.#pins === 0) this.#abort(error);
    this.#leave();
  }

  onHung(): void {
    this.#isHung = true;
    if (this.#timeout) this.#abort(this.#timeout);
    this.#stopWaiting();
    this.#end();
  }

  onCancel(): void {
    if (this.#settlement || this.#reporter?.hasAnswered) return;
    const reason = new JobCancelledError();
    this.#reporter?.cancelled();
    this.#decide(() => ({ action: 'cancel', reason, confirmed: this.#reservation.cancel() }));
    this.#abort(reason);
    this.#stopWaiting();
  }

  /** Starts the time limit and keeps the place. Returns false if the job is settled or lost, and so must not run. */
  begin(now: number, onAbort: (reason: Error) => void): boolean {
    if (this.#onAbort) throw new StateError(`Job ${this.id} has been run. Put retry() inside its work, not around it.`);
    this.#timer.beginWork(now, this.#headers?.timeout);
    this.#onAbort = onAbort;
    this.#isAttempting = true;
    return this.#settlement === undefined;
  }

  /** The attempt has its ending. `settle` is called now, or if that is a timeout, once the work has really ended. */
  finish(settle: () => void): void {
    this.#afterWork = settle;
    if (!this.#timeout || this.#pins === 0 || this.#settlement || this.#isHung) this.#stopWaiting();
  }

  /** `touch` for each value of a stream. It asks the server only as often as it must. */
  noteProgress(): void {
    this.#timer.restartLimit();
    if (!this.#settlement) this.#reservation.keepAlive();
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
    if (change > 0 && this.#timeout) this.#abort(this.#timeout);
  }

  /** Sets the timer, unless the job is done already: synchronous work never pays for one. */
  watchClock(): void {
    this.#timer.start();
  }

  /** The attempt hears first, so that it has settled the job before the handler's own listeners can. */
  #abort(reason: Error): void {
    if (!this.#abortReason) {
      // Work that is cut short has no result to report.
      if (!(reason instanceof JobTimeoutError)) this.#reporter?.close();
      this.#abortReason = reason;
      inContext(this.#context, () => {
        this.#onAbort?.(reason);
        this.#controller?.abort(reason);
      });
    }
    if (this.#owner.stopped && this.#settlement) this.#end();
  }

  #stopWaiting(): void {
    const settle = this.#afterWork;
    if (!settle) return;
    this.#afterWork = undefined;
    this.#isAttempting = false;
    this.#isAttemptSettling = true;
    inContext(this.#context, settle);
    this.#isAttemptSettling = false;
    this.#endIfDone();
  }

  #settle(decide: () => Settlement): Promise<void> {
    if (this.#abortReason && !this.#isAttemptSettling) return handled(Promise.reject(this.#abortReason));
    return this.#decide(decide).confirmed;
  }

  #decide(decide: () => Settlement): Settlement {
    if (!this.#settlement) {
      this.#settlement = decide();
      void handled(this.#settlement.confirmed);
      this.#endIfDone();
      // Only now, so that the freed place's reserve shares the write.
      this.#reservation.owner.connection.flush();
    }
    return this.#settlement;
  }

  #endIfDone(): void {
    if (this.#settlement && this.#pins === 0 && !this.#isAttempting) this.#end();
  }

  #leave(): void {
    if (!this.#hasPlace) return;
    this.#hasPlace = false;
    this.#owner.left(this, this.#reservation);
  }

  #end(): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#timer.stop();
    this.#leave();
    this.#owner.ended(this, this.#reservation);
  }
}
