import { reservingTimings } from '../../common/timings.js';
import { Watchdog } from '../../common/watchdog.js';
import type { Reservation } from './reservation.js';

/**
 * A job allows one more reserve, and each step of that growth costs two round trips. So in a burst it allows seven, but
 * only after many jobs in a row that had not stalled: a job that kills workers should take few others along.
 */
const BURST_GROWTH = 7;
const HEALTHY_STREAK = 100;

/**
 * Counts the reserves that one server has yet to answer, of the kind that does not wait for a job, and the places that
 * are claimed for them. The first jobs to come get those places. If the server goes silent its reserves are overdue,
 * and their places go to the other servers.
 */
export class ReservesInFlight {
  readonly #unclaim: () => void;
  readonly #watchdog = new Watchdog(reservingTimings.overdueMs, () => this.#giveUpPlaces());
  #count = 0;
  #places = 0;
  #overdue = false;
  /** How many there may be. It grows with each job, so that one job does not set off a reserve for every free place. */
  #limit = 1;
  #streak = 0;

  /** `unclaim` gives up one place. */
  constructor(unclaim: () => void) {
    this.#unclaim = unclaim;
  }

  get count(): number {
    return this.#count;
  }

  /** Whether any is expected back soon. */
  get expected(): boolean {
    return this.#count > 0 && !this.#overdue;
  }

  /** How many of those that are expected have no place. */
  get ahead(): number {
    return this.#overdue ? 0 : this.#count - this.#places;
  }

  /** Whether another may be sent. */
  get hasRoom(): boolean {
    return !this.#overdue && this.#count < this.#limit;
  }

  sent(): void {
    if (this.#count++ === 0) this.#watchdog.expect();
  }

  /** A place is claimed for one that has none. */
  place(): void {
    this.#places++;
  }

  /** One was answered, or failed. Returns whether a place goes with it. */
  ended(job: Reservation | undefined): boolean {
    if (--this.#count === 0) {
      this.#watchdog.rest();
      this.#overdue = false;
    } else {
      this.#watchdog.heard();
    }
    if (job) this.#grow(job);
    else this.#limit = 1;
    if (this.#places <= (job ? 0 : this.#count)) return false;
    this.#places--;
    return true;
  }

  stop(): void {
    this.#watchdog.stop();
  }

  #grow({ stalls }: Reservation): void {
    this.#streak = stalls > 0 ? 0 : this.#streak + 1;
    this.#limit += this.#limit > 1 && this.#streak > HEALTHY_STREAK ? BURST_GROWTH : 1;
  }

  #giveUpPlaces(): void {
    this.#watchdog.rest();
    this.#overdue = true;
    const places = this.#places;
    this.#places = 0;
    for (let left = places; left > 0; left--) this.#unclaim();
  }
}
