import { performance } from '../../common/real-time.js';

/** At most `max` jobs start in any `perMs` milliseconds, over all servers together. */
export interface RateLimit {
  max: number;
  perMs: number;
}

/** The starts of the last `perMs` milliseconds. */
export class RateWindow {
  readonly #limit: RateLimit;
  #starts: number[] = [];
  #oldest = 0;

  constructor(limit: RateLimit) {
    this.#limit = limit;
  }

  record(): void {
    this.#starts.push(performance.now());
  }

  /** How many more jobs may start now. */
  room(): number {
    while (this.msUntilMore() <= 0) this.#oldest++;
    if (this.#oldest * 2 > this.#starts.length) {
      this.#starts = this.#starts.slice(this.#oldest);
      this.#oldest = 0;
    }
    return this.#limit.max - (this.#starts.length - this.#oldest);
  }

  /** How long until the oldest start leaves the window: Infinity if there is none. */
  msUntilMore(): number {
    return (this.#starts[this.#oldest] ?? Infinity) + this.#limit.perMs - performance.now();
  }
}
