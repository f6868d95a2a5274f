import { clearTimeout, setTimeout } from '../../common/real-time.js';
import { type RateLimit, RateWindow } from './rate-limit.js';

/** A server, as the capacity sees it. */
export interface JobSource {
  /** Whether it expects to have a job for a place. */
  wantsPlace(): boolean;
  /** A place is claimed for it. It must `start` a job in it or `unclaim` it. */
  fillPlace(): void;
  /** A place is free and no server wants it, so it is time to wait for a job. */
  waitForJob(): void;
}

/**
 * Keeps to the concurrency and the rate limit, over all servers. There is one place for each job that may run at once.
 * A place is claimed before the reserve is sent, which is the backpressure. Free places are offered to the servers in
 * turn, so that none starves.
 */
export class Capacity {
  /** How many jobs have started so far. */
  started = 0;
  readonly #concurrency: number;
  readonly #rate: RateWindow | undefined;
  #sources: JobSource[] = [];
  #turn = 0;
  #claimed = 0;
  #running = 0;
  #paused = false;
  #rateTimer: NodeJS.Timeout | undefined;

  constructor(concurrency: number, rateLimit: RateLimit | undefined) {
    this.#concurrency = concurrency;
    this.#rate = rateLimit && new RateWindow(rateLimit);
  }

  /** How many places have a job that has started. */
  get running(): number {
    return this.#running;
  }

  addSource(source: JobSource): void {
    this.#sources = [...this.#sources, source];
    this.offer();
  }

  removeSource(source: JobSource): void {
    this.#sources = this.#sources.filter((other) => other !== source);
    if (this.#sources.length > 0) return;
    clearTimeout(this.#rateTimer);
    this.#rateTimer = undefined;
  }

  /** A job starts in a claimed place. */
  start(): void {
    this.#claimed--;
    this.#running++;
    this.started++;
    if (!this.#rate) return;
    this.#rate.record();
    // Only now is it known when the next one may start.
    this.offer();
  }

  /** No job came for a claimed place. */
  unclaim(): void {
    this.#claimed--;
    this.offer();
  }

  /** A job has left its place. */
  finish(): void {
    this.#running--;
    this.offer();
  }

  /** Hands out no place until `resume`. */
  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.offer();
  }

  /** Hands out the free places. */
  offer(): void {
    for (let declined = 0; this.#sources.length > 0 && this.#hasRoom();) {
      this.#turn = (this.#turn + 1) % this.#sources.length;
      const source = this.#sources[this.#turn];
      if (source?.wantsPlace()) {
        declined = 0;
        this.#claimed++;
        source.fillPlace();
      } else if (++declined >= this.#sources.length) {
        for (const each of this.#sources) each.waitForJob();
        return;
      }
    }
  }

  #hasRoom(): boolean {
    if (this.#paused || this.#claimed + this.#running >= this.#concurrency) return false;
    if (!this.#rate || this.#rate.room() > this.#claimed) return true;
    const ms = this.#rate.msUntilMore();
    if (ms < Infinity) this.#rateTimer ??= setTimeout(this.#onRateTimer, Math.max(1, Math.ceil(ms)));
    return false;
  }

  readonly #onRateTimer = (): void => {
    this.#rateTimer = undefined;
    this.offer();
  };
}
