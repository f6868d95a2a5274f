import type { AsyncResource } from 'node:async_hooks';
import type { InvalidInputError } from '../../common/errors.js';
import { MAX_TIMER_MS } from '../../common/limits.js';
import { clearTimeout, performance, setTimeout } from '../../common/real-time.js';
import { inContext } from '../async-context.js';
import { JobCancelledError, JobTimeoutError, ReservationLostError, type ShutdownError, StateError } from '../errors.js';
import { type JobHeaders, readHeaders } from '../format/headers.js';
import type { Log } from '../log.js';
import { checkNames } from '../option-names.js';
import { Reporter } from '../requests/reporter.js';
import type { Reservation, ReservationListener } from '../reserving/reservation.js';
import type { Codec, Job } from '../types.js';
import { TimeLimit } from './time-limit.js';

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

/** A job that waited longer than this before its work began is touched, so that the work gets its whole time. */
const FRESH_MS = 100;

/** A handler may call `job.touch()` from a timer without waiting for it, so a rejection must not end the process. */
function handled(promise: Promise<void>): Promise<void> {
  promise.catch(() => undefined);
  return promise;
}

/**
 * The `job` that users' code gets: a reservation with an abort signal, a time limit and a place in the capacity. It keeps
 * the place until it is settled and its work has ended, or until its time is up.
 *
 * `runJob` may come from another version of the package, so the members that it calls keep their names.
 */
export class HeldJob implements Job, ReservationListener {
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
  /** The ttr while it waits to be run, and then the limit of its work. */
  #limit: TimeLimit;
  #timer: NodeJS.Timeout | undefined;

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
    this.#limit = new TimeLimit(this.ttr * 1000, owner.concurrency, reservation.since);
    reservation.listener = this;
    if (headers === undefined) return;
    this.#headers = readHeaders(headers);
    const reply = this.#headers?.reply;
    reservation.isRequest = reply !== undefined;
    this.#reporter = reply && new Reporter(reservation.owner, reply, this.id);
  }

  get scheduledAt(): Date | undefined {
    const at = this.#headers?.scheduledAt;
    return at === undefined ? undefined : new Date(at);
  }

  get headers(): JobHeaders | undefined {
    return this.#headers;
  }

  /** Only the job of a request has one. */
  get reporter(): Reporter | undefined {
    return this.#reporter;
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
    this.#limit.restart();
    return this.#settlement ? Promise.resolve() : this.#reservation.touch();
  }

  delete(): Promise<void> {
    return this.#settle(() => ({ action: 'delete', confirmed: this.#reservation.delete() }));
  }

  release(options: Parameters<Job['release']>[0] = {}): Promise<void> {
    const { delay = 0, pri = this.pri } = options;
    checkNames('job.release', options, this.log);
    try {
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
    const waitedMs = now - this.#reservation.since;
    if (waitedMs >= this.ttr * 1000) this.#expire();
    else if (waitedMs > FRESH_MS) void this.touch();
    this.#onAbort = onAbort;
    // Work has a second less than the ttr, but at least half of it, which leaves time to tell the server.
    this.#limit = new TimeLimit(Math.max(this.ttr - 1, this.ttr / 2) * 1000, this.#owner.concurrency, now);
    this.pin();
    clearTimeout(this.#timer);
    this.#timer = undefined;
    return this.#settlement === undefined;
  }

  /** Another job has blocked the event loop for `ms`, which is not this job's fault. */
  discountBlock(ms: number): void {
    if (this.#limit.discountBlock(ms) && !this.#settlement) this.#reservation.keepAlive();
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
    if (!this.#hasPlace || this.#timer) return;
    // Whole milliseconds, so that Node can keep the timers of like jobs in one list.
    const ms = Math.min(MAX_TIMER_MS, Math.ceil(this.#msLeft()));
    this.#timer = setTimeout(() => this.#onTimer(), Math.max(1, ms)).unref();
  }

  #msLeft(): number {
    return this.#onAbort ? this.#limit.msLeft : this.#reservation.since + this.#limit.ms - performance.now();
  }

  #onTimer(): void {
    this.#timer = undefined;
    if (this.#msLeft() > 0) {
      // The server's clock knows nothing of the time that was added for other jobs' blocks.
      if (this.#onAbort && this.#limit.extended && !this.#settlement) void this.#reservation.touch();
      this.watchClock();
    } else if (this.#onAbort) {
      this.#abort(new JobTimeoutError(this.#limit.ms));
      this.#leave();
    } else {
      this.#expire();
    }
  }

  #expire(): void {
    const problem = `The job was neither run nor settled within its ttr of ${this.ttr} s.`;
    this.#reservation.lose(new ReservationLostError(problem));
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
    clearTimeout(this.#timer);
    this.#owner.ended(this, this.#reservation);
  }
}
