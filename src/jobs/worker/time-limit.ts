import { MAX_TIMER_MS } from '../../common/limits.js';
import { clearTimeout, performance, setTimeout } from '../../common/real-time.js';
import { reservingTimings } from '../../common/timings.js';
import { JobTimeoutError, ReservationLostError } from '../model/index.js';
import type { Reservation } from './reservation.js';
import { publishWork, workChannel } from './work-channel.js';

/** Work has a second less than the ttr, but at least half of it, which leaves time to tell the server. */
export const limitMsOf = (ttr: number): number => Math.max(ttr - 1, ttr / 2) * 1000;

/** The time that a job's work may take, which other jobs that block the event loop do not use up. */
class TimeLimit {
  readonly ms: number;
  readonly #mostBlockedMs: number;
  #startedAt: number;
  /** How long other jobs have blocked the event loop since, and how much of that is added to the limit. */
  #blockedMs = 0;
  #addedMs = 0;

  constructor(ms: number, concurrency: number, now: number) {
    this.ms = ms;
    this.#mostBlockedMs = (concurrency - 1) * ms;
    this.#startedAt = now;
  }

  get msLeft(): number {
    return this.#startedAt + this.ms + this.#addedMs - performance.now();
  }

  restart(): void {
    this.#startedAt = performance.now();
    this.#blockedMs = this.#addedMs = 0;
  }

  /**
   * Leaves out a block of `ms`, if that is a good part of the limit. So that a job which hangs or was dropped still
   * ends, this lasts for at most one limit for each other place, and then returns false.
   */
  discountBlock(ms: number): boolean {
    const roomMs = this.#mostBlockedMs - this.#blockedMs;
    if (roomMs <= 0) return false;
    this.#blockedMs += ms;
    if (ms >= this.ms / 10) this.#addedMs += Math.min(ms, roomMs);
    return true;
  }
}

/** What a timer needs of its job. */
export interface TimedJob {
  /** Undefined until the job is settled. */
  readonly settlement: object | undefined;
  onTimeout(error: JobTimeoutError): void;
  onHung(): void;
}

/** Work that has not ended after this many times the ttr counts as hung. */
const HUNG_TTRS = 10;

/**
 * Times one job: against its ttr while it waits to be run, and then against the limit of its work. Past that limit it
 * keeps the job reserved until the work has ended, or counts as hung.
 */
export class JobTimer {
  readonly #job: TimedJob;
  readonly #reservation: Reservation;
  readonly #concurrency: number;
  #limit: TimeLimit;
  #phase: 'waiting' | 'working' | 'overdue' | 'stopped' = 'waiting';
  #timer: NodeJS.Timeout | undefined;

  constructor(job: TimedJob, reservation: Reservation, concurrency: number) {
    this.#job = job;
    this.#reservation = reservation;
    this.#concurrency = concurrency;
    this.#limit = new TimeLimit(reservation.ttr * 1000, concurrency, reservation.since);
  }

  /**
   * The work begins, and may take `timeout` seconds at most. If the ttr has run out by now, the reservation is lost.
   */
  beginWork(now: number, timeout = Infinity): void {
    const { ttr, since } = this.#reservation;
    if (now - since >= ttr * 1000) this.#expire();
    else if (now - since > reservingTimings.freshMs && !this.#job.settlement) void this.#reservation.touch();
    if (this.#phase === 'waiting') this.#phase = 'working';
    this.#limit = new TimeLimit(Math.min(limitMsOf(ttr), timeout * 1000), this.#concurrency, now);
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
    if (this.#timer || this.#phase === 'stopped') return;
    // Whole milliseconds, so that Node can keep the timers of like jobs in one list.
    const ms = Math.min(MAX_TIMER_MS, Math.ceil(this.#msLeft()));
    this.#timer = setTimeout(() => this.#onTimer(), Math.max(1, ms)).unref();
  }

  stop(): void {
    this.#clear();
    this.#publishEnd();
    this.#phase = 'stopped';
  }

  #clear(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #publishBeginning(): void {
    const { id, holder, reserves, stalls } = this.#reservation;
    const delivery = { id, server: holder.connection.server, reserves, stalls };
    publishWork({ type: 'began', work: this, msLeft: this.#limit.msLeft, delivery, concurrency: this.#concurrency });
  }

  #publishLimit(): void {
    if (workChannel.hasSubscribers) publishWork({ type: 'extended', work: this, msLeft: this.#limit.msLeft });
  }

  #publishEnd(): void {
    if (workChannel.hasSubscribers) publishWork({ type: 'ended', work: this });
  }

  #msLeft(): number {
    if (this.#phase === 'waiting') return this.#reservation.since + this.#limit.ms - performance.now();
    if (this.#phase === 'working') return this.#limit.msLeft;
    const ttrMs = this.#reservation.ttr * 1000;
    return Math.min(ttrMs / 3, this.#limit.msLeft - this.#limit.ms + HUNG_TTRS * ttrMs);
  }

  #onTimer(): void {
    this.#timer = undefined;
    if (this.#msLeft() <= 0) this.#onTimeUp();
    // The server's clock knows nothing of the time that the work was given beyond its first limit.
    const isHeld = (this.#phase === 'working' || this.#phase === 'overdue') && !this.#job.settlement;
    if (isHeld) void this.#reservation.touch();
    this.start();
  }

  #onTimeUp(): void {
    if (this.#phase === 'waiting') {
      this.#expire();
    } else if (this.#phase === 'working') {
      this.#phase = 'overdue';
      this.#publishEnd();
      this.#job.onTimeout(new JobTimeoutError(this.#limit.ms));
    } else {
      this.#job.onHung();
    }
  }

  #expire(): void {
    const problem = `The job was neither run nor settled within its ttr of ${this.#reservation.ttr} s.`;
    this.#reservation.lose(new ReservationLostError(problem));
  }
}
