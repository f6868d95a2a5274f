import { warn } from '../../output.js';

/** Reading the size takes some microseconds, which a stream of tiny jobs would feel. */
const MIN_INTERVAL_MS = 1;

/** Tells when this process is to be replaced for its size. */
export class MemoryLimit {
  readonly #megabytes: number;
  /** A process that starts out too big must still get somewhere, so it takes a job first. */
  #applies = false;
  #checkedAt = 0;

  constructor(megabytes: number) {
    this.#megabytes = megabytes;
  }

  /** A job has begun or ended. */
  onJob(): void {
    this.#applies = true;
  }

  /** If so, it prints that. */
  isExceeded(): boolean {
    if (performance.now() - this.#checkedAt < MIN_INTERVAL_MS) return false;
    this.#checkedAt = performance.now();
    const used = Math.ceil(process.memoryUsage.rss() / 2 ** 20);
    if (used <= this.#megabytes) this.#applies = true;
    if (used <= this.#megabytes || !this.#applies) return false;
    const size = `Process ${process.pid} uses ${used} MB, which is over --max-memory ${this.#megabytes}.`;
    warn(`${size} It is replaced once its running jobs have finished.`);
    return true;
  }
}
