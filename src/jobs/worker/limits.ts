import { clearTimeout, performance, setTimeout } from '../../common/real-time.js';
import type { Permits } from '../limits/index.js';
import type { RateLimit } from '../model/index.js';

/** The starts of the last `perMs` milliseconds. */
class RateWindow {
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

/** Counts places against a concurrency and a rate limit: those of a consumer, or those of one name. */
export class Limits {
  /** How many places have a job that has started. */
  running = 0;
  /** Only a name with shared limits has these. Each claimed place has one. */
  permits: Permits | undefined;
  readonly #concurrency: number;
  readonly #rate: RateWindow | undefined;
  readonly #onRoom: () => void;
  #claimed = 0;
  #rateTimer: NodeJS.Timeout | undefined;

  /** `onRoom` is called when the rate limit may allow more. */
  constructor(concurrency: number, rateLimit: RateLimit | undefined, onRoom: () => void) {
    this.#concurrency = concurrency;
    this.#rate = rateLimit && new RateWindow(rateLimit);
    this.#onRoom = onRoom;
  }

  get hasRateLimit(): boolean {
    return this.#rate !== undefined;
  }

  get claimed(): number {
    return this.#claimed;
  }

  /** How many places are neither claimed nor taken. */
  get free(): number {
    return this.#concurrency - this.#claimed - this.running;
  }

  get isEmpty(): boolean {
    return this.#claimed + this.running === 0;
  }

  /** Whether another place may be claimed. If only the rate limit forbids that, `onRoom` follows. */
  hasRoom(): boolean {
    if (this.free <= 0) return false;
    if (!this.#rate || this.#rate.room() > this.#claimed) return true;
    const ms = this.#rate.msUntilMore();
    if (ms < Infinity) this.#rateTimer ??= setTimeout(this.#onRateTimer, Math.max(1, Math.ceil(ms)));
    return false;
  }

  claim(): void {
    this.#claimed++;
  }

  unclaim(): void {
    this.#claimed--;
    this.permits?.trimSoon();
  }

  start(): void {
    this.#claimed--;
    this.running++;
    this.#rate?.record();
  }

  finish(): void {
    this.running--;
  }

  stopTimer(): void {
    clearTimeout(this.#rateTimer);
    this.#rateTimer = undefined;
  }

  readonly #onRateTimer = (): void => {
    this.#rateTimer = undefined;
    this.#onRoom();
  };
}
