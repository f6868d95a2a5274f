import { Watchdog } from '../../common/watchdog.js';

/** How long a silent server keeps the places that were claimed for it from the other servers. */
const OVERDUE_MS = 500;

/**
 * Counts the reserves that one server has yet to answer, of the kind that does not wait for a job. Each has a place
 * claimed for it. If the server goes silent they are overdue, and their places go to the other servers.
 */
export class ReservesInFlight {
  readonly #unclaim: () => void;
  readonly #watchdog = new Watchdog(OVERDUE_MS, () => this.#giveUpPlaces());
  #count = 0;
  /** How many of them have given up their places. */
  #overdue = 0;
  /** How many there may be. It grows with each job, so that one job does not set off a reserve for every free place. */
  #limit = 1;

  /** `unclaim` gives up one place. */
  constructor(unclaim: () => void) {
    this.#unclaim = unclaim;
  }

  get count(): number {
    return this.#count;
  }

  /** Whether another may be sent. */
  get hasRoom(): boolean {
    return this.#overdue === 0 && this.#count < this.#limit;
  }

  sent(): void {
    if (this.#count++ === 0) this.#watchdog.expect();
  }

  /** The oldest was answered, or failed. Returns whether it still has its place. */
  ended(gotJob: boolean): boolean {
    if (--this.#count === 0) this.#watchdog.rest();
    else this.#watchdog.heard();
    this.#limit = gotJob ? this.#limit + 1 : 1;
    if (this.#overdue === 0) return true;
    this.#overdue--;
    return false;
  }

  stop(): void {
    this.#watchdog.stop();
  }

  #giveUpPlaces(): void {
    this.#watchdog.rest();
    const claimed = this.#count - this.#overdue;
    this.#overdue = this.#count;
    for (let left = claimed; left > 0; left--) this.#unclaim();
  }
}
