import { clearInterval, performance, setInterval } from '../../common/real-time.js';

/** Code that keeps the event loop for this long is blocking it. */
const BLOCK_MS = 50;
const TICK_MS = 20;

/** Tells how long the event loop has been kept from turning, from `start` to `stop`. */
export class BlockDetector {
  #turnedAt = 0;
  #timer: NodeJS.Timeout | undefined;

  /** Measures from now on, unless it does already. */
  start(): void {
    if (this.#timer) return;
    this.#turnedAt = performance.now();
    this.#timer = setInterval(() => (this.#turnedAt = performance.now()), TICK_MS).unref();
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  /** The milliseconds of the block that is under way, each reported once, or 0 if there is none. */
  takeBlockedMs(): number {
    if (!this.#timer) return 0;
    const ms = performance.now() - this.#turnedAt;
    if (ms < BLOCK_MS) return 0;
    this.#turnedAt += ms;
    return ms;
  }
}
