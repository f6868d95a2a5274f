import { Fifo } from '../../common/fifo.js';
import { clearInterval, clearTimeout, setInterval, setTimeout } from '../../common/real-time.js';
import { reservingTimings } from '../../common/timings.js';
import type { Capacity } from './capacity.js';
import type { Reservation } from './reservation.js';
import type { ServerConnections } from './server-connections.js';

/** A job is touched this early in its ttr, so that it outlasts a handler which blocks the event loop. */
const TOUCH_AFTER_SHARE = 1 / 10;

/**
 * The jobs that wait for a place. They were prefetched, or came from a reserve that waited or was overdue. A wait
 * cannot be called off, so in a pool another server may have filled the last place meanwhile.
 */
export class UnplacedJobs {
  readonly #connections: ServerConnections;
  readonly #capacity: Capacity;
  readonly #jobs = new Fifo<Reservation>();
  #surplusTimer: NodeJS.Timeout | undefined;
  #tendTimer: NodeJS.Timeout | undefined;

  constructor(connections: ServerConnections) {
    this.#connections = connections;
    this.#capacity = connections.source.capacity;
  }

  get size(): number {
    return this.#jobs.size;
  }

  /** Asks for a place for the job. One beyond the prefetch window is handed back if none comes soon. */
  add(job: Reservation): void {
    this.#jobs.push(job);
    this.#capacity.offer();
    if (this.size === 0) return;
    this.#tendTimer ??= setInterval(() => this.#tend(), reservingTimings.tendMs);
    if (this.#surplus() > 0) this.#surplusTimer ??= setTimeout(() => this.#handBackSurplus(), reservingTimings.holdMs);
  }

  takeOldest(): Reservation | undefined {
    if (this.size === 1) this.#stopSurplusTimer();
    return this.#jobs.shift();
  }

  takeAll(): Reservation[] {
    this.#stopSurplusTimer();
    this.#stopTending();
    return this.#jobs.takeAll();
  }

  #surplus(): number {
    const { prefetch } = this.#capacity;
    return prefetch ? Math.min(this.size, -prefetch.room) : this.size;
  }

  #handBackSurplus(): void {
    this.#surplusTimer = undefined;
    const kept = this.size - this.#surplus();
    for (const [index, job] of this.#jobs.takeAll().entries()) {
      if (index < kept || job === this.#capacity.quarantine.suspect || job.isHandedBackAsCopy) this.#jobs.push(job);
      else void job.tryHandBack();
    }
  }

  #tend(): void {
    if (this.size === 0) this.#stopTending();
    const jobs = this.#jobs.toArray();
    for (const job of jobs) job.keepAlive(TOUCH_AFTER_SHARE);
    for (const each of this.#connections.all()) if (jobs.some(({ holder }) => holder === each)) each.lookForCancels();
  }

  #stopSurplusTimer(): void {
    clearTimeout(this.#surplusTimer);
    this.#surplusTimer = undefined;
  }

  #stopTending(): void {
    clearInterval(this.#tendTimer);
    this.#tendTimer = undefined;
  }
}
