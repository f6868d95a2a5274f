import { clearTimeout, setTimeout } from '../../common/real-time.js';
import type { Capacity } from './capacity.js';
import type { Reservation } from './reservation.js';

/** How long a job is kept from other workers, in the hope of a free place here. */
const HOLD_MS = 100;

/**
 * The jobs that came with no place claimed for them: from a reserve that waited, or from one that was overdue. Usually
 * a place is free at once. But a wait cannot be called off, so in a pool another server may have filled the last one.
 */
export class UnplacedJobs {
  readonly #capacity: Capacity;
  /** Each job, the oldest first, with the timer that hands it back. */
  readonly #jobs = new Map<Reservation, NodeJS.Timeout | undefined>();

  constructor(capacity: Capacity) {
    this.#capacity = capacity;
  }

  get size(): number {
    return this.#jobs.size;
  }

  /** Asks for a place for the job, and hands the job back if none comes soon. */
  add(job: Reservation): void {
    this.#jobs.set(job, undefined);
    this.#capacity.offer();
    if (!this.#jobs.has(job)) return;
    const timer = setTimeout(() => this.#handBack(job), HOLD_MS);
    this.#jobs.set(job, timer);
  }

  takeOldest(): Reservation | undefined {
    const [job] = this.#jobs.keys();
    if (job) this.#remove(job);
    return job;
  }

  handBackAll(): void {
    for (const job of this.#jobs.keys()) this.#handBack(job);
  }

  #handBack(job: Reservation): void {
    this.#remove(job);
    void job.tryHandBack();
  }

  #remove(job: Reservation): void {
    clearTimeout(this.#jobs.get(job));
    this.#jobs.delete(job);
  }
}
