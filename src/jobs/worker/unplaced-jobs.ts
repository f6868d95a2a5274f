import { Fifo } from '../../common/fifo.js';
import { clearInterval, clearTimeout, performance, setInterval, setTimeout } from '../../common/real-time.js';
import { reservingTimings } from '../../common/timings.js';
import { Signal } from '../../signal/index.js';
import type { Capacity } from './capacity.js';
import type { Reservation } from './reservation.js';
import type { ServerConnections } from './server-connections.js';

/** A job is touched this early in its ttr, so that it outlasts a handler which blocks the event loop. */
const TOUCH_AFTER_SHARE = 1 / 10;

/**
 * One source's jobs that wait for a place. They were prefetched, or came from a reserve that waited or was overdue. A
 * wait cannot be called off, so in a pool another server may have filled the last place meanwhile.
 */
export class UnplacedJobs {
  /** It has begun to hand jobs back. */
  readonly returning = new Signal();
  /** The last of the jobs that it was handing back is on its server again. */
  readonly handedBack = new Signal();
  /** How many are on their way back. */
  handingBack = 0;
  readonly #connections: ServerConnections;
  readonly #capacity: Capacity;
  readonly #jobs = new Fifo<Reservation>();
  #holdTimer: NodeJS.Timeout | undefined;
  #tendTimer: NodeJS.Timeout | undefined;
  #emptyRounds = 0;

  constructor(connections: ServerConnections) {
    this.#connections = connections;
    this.#capacity = connections.source.capacity;
  }

  get size(): number {
    return this.#jobs.size;
  }

  /** Asks for a place for the job. Unless a fixed window has room for it, it is handed back if none comes soon. */
  add(job: Reservation): void {
    job.unplacedAt = performance.now();
    this.#jobs.push(job);
    this.#capacity.offer();
    if (this.size === 0) return;
    const { holdMs, tendMs } = reservingTimings;
    this.#emptyRounds = 0;
    this.#tendTimer ??= setInterval(() => this.#tend(), this.#capacity.prefetch?.isAuto ? holdMs : tendMs);
    if (this.#surplus() > 0) this.#holdTimer ??= setTimeout(this.#onHoldTimer, Math.ceil(this.#msLeft() ?? holdMs));
  }

  takeOldest(): Reservation | undefined {
    if (this.size === 1) this.#stopHoldTimer();
    return this.#jobs.shift();
  }

  takeAll(): Reservation[] {
    this.#stopHoldTimer();
    this.#stopTending();
    return this.#jobs.takeAll();
  }

  /** For before a job is taken, since handlers that never wait keep the timer from firing. */
  handBackIfLate(): void {
    if (this.#msLeft() === 0) this.#handBackSurplus();
  }

  /** With 'auto' that is all of them, so that none overtakes another. */
  #handBackSurplus(): void {
    this.#stopHoldTimer();
    const { quarantine } = this.#capacity;
    const kept = this.size - this.#surplus();
    for (const [index, job] of this.#jobs.takeAll().entries()) {
      if (index < kept || job === quarantine.suspect || job.isHandedBackAsCopy) this.#jobs.push(job);
      else this.handBack(job);
    }
  }

  handBack(job: Reservation): void {
    if (this.handingBack++ === 0) this.returning.emit();
    void job.tryHandBack().then(() => --this.handingBack === 0 && this.handedBack.emit());
  }

  #surplus(): number {
    const { prefetch } = this.#capacity;
    return prefetch && !prefetch.isAuto ? Math.min(this.size, -prefetch.room) : this.size;
  }

  /** With 'auto', how much longer the oldest job may wait. */
  #msLeft(): number | undefined {
    const [{ prefetch }, oldest] = [this.#capacity, this.#jobs.peek()];
    return prefetch?.isAuto && oldest
      ? Math.max(0, oldest.unplacedAt + reservingTimings.holdMs - performance.now())
      : undefined;
  }

  readonly #onHoldTimer = (): void => {
    const ms = this.#msLeft();
    if (ms) this.#holdTimer = setTimeout(this.#onHoldTimer, Math.ceil(ms));
    else this.#handBackSurplus();
  };

  #tend(): void {
    // It goes on a little longer, for a job that was cancelled while it waited and has started since.
    if (this.size === 0 && ++this.#emptyRounds > 1) this.#stopTending();
    for (const job of this.#jobs.toArray()) job.keepAlive(TOUCH_AFTER_SHARE);
    for (const each of this.#connections.all()) if (each.hasJobs) each.lookForCancels();
  }

  #stopHoldTimer(): void {
    clearTimeout(this.#holdTimer);
    this.#holdTimer = undefined;
  }

  #stopTending(): void {
    clearInterval(this.#tendTimer);
    this.#tendTimer = undefined;
  }
}
