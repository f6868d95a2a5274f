import type { AsyncResource } from 'node:async_hooks';
import type { InvalidInputError } from '../../common/errors.js';
import { inContext } from '../async-context.js';
import {
  JobCancelledError,
  JobTimeoutError,
  type ReservationLostError,
  type ShutdownError,
  StateError,
} from '../errors.js';
import { isForOutbox, type JobHeaders, readHeaders } from '../format/headers.js';
import type { Log } from '../log.js';
import { checkNames } from '../option-names.js';
import { OutboxReporter } from '../requests/outbox-reporter.js';
import type { Reporter } from '../requests/reporter.js';
import { RequestReporter } from '../requests/request-reporter.js';
import type { Reservation, ReservationListener } from '../reserving/reservation.js';
import type { Codec, Job } from '../types.js';
import { JobTimer, type TimedJob } from './job-timer.js';

/** What a job needs of its dispatcher. */
export interface HeldJobOwner {
  /** Whether it reserves no more, so that no place is worth keeping. */
  readonly stopped: boolean;
  readonly concurrency: number;
  /** The job has left its place. */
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
 * `runJob` may come from another version of the package, so the members that it calls keep their names.
 */
export class HeldJob implements Job, ReservationListener, TimedJob {
  readonly id: number;
  readonly server: string;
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
  #pins = 0;
  #hasPlace = true;
  #context: AsyncResource | undefined;

  constructor(
    reservation: Reservation,
    owner: HeldJobOwner,
    { name, args, headers }: ReturnType<Codec['decode']>,
    refusal: Error | undefined,
  ) {
    this.id = reservation.id;
    this.server = reservation.owner.connection.server;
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
    const reply = this.#headers?.reply;
    if (!reply) return;
    reservation.isRequest = !isForOutbox(reply);
    this.#reporter = reservation.isRequest
      ? new RequestReporter(reservation.owner, reply, this)
      : new OutboxReporter(reservation.owner, reply, this, reservation.buries > 0);
  }

  get scheduledAt(): Date | undefined {
    const at = this.#headers?.scheduledAt;
    return at === undefined ? undefined : new Date(at);
  }

  get headers(): JobHeaders | undefined {
    return this.#headers;
  }

  /** Only the job of a request or an outbox has one. */
  get reporter(): Reporter | undefined {
    return this.#reporter;
  }

  get isRequest(): boolean {
    return this.#reservation.isRequest;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#abortReason) this.#controller.abort(this.#abortReason);
    return this.#controller.signal;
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

  touch(): Promise<void> {
    if (this.#abortReason) return handled(Promise.reject(this.#abortReason));
    this.#timer.restartLimit();
    return this.#settlement ? Promise.resolve() : this.#reservation.touch();
  }

  delete(): Promise<void> {
    return this.#settle(() => {
      // With no attempt under way, nothing else would tell its outbox.
      if (!this.#onAbort && !this.isRequest) this.#reporter?.completed();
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

  bury(reason: unknown = 'Buried with no reason given.'): Promise<void> {
    return this.#settle(() => {
      this.#reporter?.failed(reason);
      return { action: 'bury', reason, confirmed: this.#reservation.bury(reason) };
    });
  }

  /** Aborts it, and hands it back if it is not settled. */
  interrupt(reason: ShutdownError): void {
    void this.#settle(() => ({ action: 'interrupt', reason, confirmed: this.#reservation.handBack() }));
    this.#abort(reason);
  }

  onLost(reason: ReservationLostError): void {
    if (this.#settlement) return;
    void this.#settle(() => ({ action: 'interrupt', reason, confirmed: Promise.resolve() }));
    this.#abort(reason);
  }

  onTimeout(error: JobTimeoutError): void {
    this.#abort(error);
    this.#leave();
  }

  onCancel(): void {
    if (this.#settlement) return;
    const reason = new JobCancelledError();
    this.#reporter?.cancelled();
    void this.#settle(() => ({ action: 'cancel', reason, confirmed: this.#reservation.cancel() }));
    this.#abort(reason);
  }

  /** Starts the time limit and pins the place. Returns false if the job is settled or lost, and so must not run. */
  begin(now: number, onAbort: (reason: Error) => void): boolean {
    if (this.#onAbort) throw new StateError(`Job ${this.id} has been run. Put retry() inside its work, not around it.`);
    this.#timer.beginWork(now);
    this.#onAbort = onAbort;
    this.pin();
    return this.#settlement === undefined;
  }

  discountBlock(ms: number): void {
    this.#timer.discountBlock(ms);
  }

  /** Keeps the place for work that is under way. A promise cannot be cancelled, so it counts until it settles. */
  pin(): void {
    this.#pins++;
  }

  unpin(): void {
    this.#pins--;
    this.#leaveIfDone();
  }

  /** Sets the timer, unless the job is done already: synchronous work never pays for one. */
  watchClock(): void {
    if (this.#hasPlace) this.#timer.start();
  }

  /** The attempt hears first, so that it has settled the job before the handler's own listeners can. */
  #abort(reason: Error): void {
    if (this.#abortReason) return;
    // Work that is cut short has no result to report.
    if (!(reason instanceof JobTimeoutError)) this.#reporter?.close();
    inContext(this.#context, () => {
      this.#onAbort?.(reason);
      this.#abortReason = reason;
      this.#controller?.abort(reason);
    });
    if (this.#owner.stopped) this.#leave();
  }

  #settle(decide: () => Settlement): Promise<void> {
    if (this.#abortReason) return handled(Promise.reject(this.#abortReason));
    if (!this.#settlement) {
      this.#settlement = decide();
      void handled(this.#settlement.confirmed);
      this.#leaveIfDone();
      // Only now, so that the freed place's reserve shares the write.
      this.#reservation.owner.connection.flush();
    }
    return this.#settlement.confirmed;
  }

  #leaveIfDone(): void {
    if (this.#settlement && this.#pins === 0) this.#leave();
  }

  #leave(): void {
    if (!this.#hasPlace) return;
    this.#hasPlace = false;
    this.#timer.stop();
    this.#owner.ended(this, this.#reservation);
  }
}
