import { MAX_TIMER_MS } from '../../common/limits.js';
import { clearTimeout, performance, setTimeout } from '../../common/real-time.js';
import { reservingTimings } from '../../common/timings.js';
import { JobTimeoutError, ReservationLostError } from '../errors.js';
import type { Reservation } from '../reserving/reservation.js';
import { limitMsOf, TimeLimit } from './time-limit.js';
import { publishWork, workChannel } from './work-channel.js';

/** What a timer needs of its job. */
export interface TimedJob {
  /** Undefined until the job is settled. */
  readonly settlement: object | undefined;
  onTimeout(error: JobTimeoutError): void;
}

/** Times one job: against its ttr while it waits to be run, and then against the limit of its work. */
export class JobTimer {
  readonly #job: TimedJob;
  readonly #reservation: Reservation;
  readonly #concurrency: number;
  #limit: TimeLimit;
  #working = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(job: TimedJob, reservation: Reservation, concurrency: number) {
    this.#job = job;
    this.#reservation = reservation;
    this.#concurrency = concurrency;
    this.#limit = new TimeLimit(reservation.ttr * 1000, concurrency, reservation.since);
  }

  /** The work begins. If the ttr has run out by now, the reservation is lost. */
  beginWork(now: number): void {
    const { ttr, since } = this.#reservation;
    if (now - since >= ttr * 1000) this.#expire();
    else if (now - since > reservingTimings.freshMs && !this.#job.settlement) void this.#reservation.touch();
    this.#working = true;
    this.#limit = new TimeLimit(limitMsOf(ttr), this.#concurrency, now);
    this.#clear();
    if (workChannel.hasSubscribers && !this.#job.settlement) this.#publishBeginning();
  }

  restartLimit(): void {
    this.#limit.restart();
    this.#publishLimit();
  }

  /** Another job has blocked the event loop for `ms`, which is not this job's fault. */
  discountBlock(ms: number): void {
    if (this.#limit.discountBlock(ms) && !this.#job.settlement) this.#reservation.keepAlive();
    this.#publishLimit();
  }

  /** Does nothing if it is running already. */
  start(): void {
    if (this.#timer) return;
    // Whole milliseconds, so that Node can keep the timers of like jobs in one list.
    const ms = Math.min(MAX_TIMER_MS, Math.ceil(this.#msLeft()));
    this.#timer = setTimeout(() => this.#onTimer(), Math.max(1, ms)).unref();
  }

  /** The job has left its place. */
  stop(): void {
    this.#clear();
    if (workChannel.hasSubscribers) publishWork({ type: 'ended', work: this });
  }

  #clear(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #publishBeginning(): void {
    const { id, owner, reserves, stalls } = this.#reservation;
    const delivery = { id, server: owner.connection.server, reserves, stalls };
    publishWork({ type: 'began', work: this, msLeft: this.#limit.msLeft, delivery, concurrency: this.#concurrency });
  }

  #publishLimit(): void {
    if (workChannel.hasSubscribers) publishWork({ type: 'extended', work: this, msLeft: this.#limit.msLeft });
  }

  #msLeft(): number {
    return this.#working ? this.#limit.msLeft : this.#reservation.since + this.#limit.ms - performance.now();
  }

  #onTimer(): void {
    this.#timer = undefined;
    if (this.#msLeft() > 0) {
      // The server's clock knows nothing of the time that was added for other jobs' blocks.
      if (this.#working && this.#limit.extended && !this.#job.settlement) void this.#reservation.touch();
      this.start();
    } else if (this.#working) {
      this.#job.onTimeout(new JobTimeoutError(this.#limit.ms));
    } else {
      this.#expire();
    }
  }

  #expire(): void {
    const problem = `The job was neither run nor settled within its ttr of ${this.#reservation.ttr} s.`;
    this.#reservation.lose(new ReservationLostError(problem));
  }
}
