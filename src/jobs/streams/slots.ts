import { clearTimeout, setTimeout } from '../../common/real-time.js';
import { type RateLimit, RateWindow } from './rate-limit.js';

/** A server, as the slots see it. */
export interface Taker {
  /** Whether it expects to have a job for a slot. */
  wantsSlot(): boolean;
  /** A slot is claimed for it. It must `start` a job in it or `refund` it. */
  useSlot(): void;
  /** A slot is free and no server wants it, so it is time to wait for a job. */
  slotToSpare(): void;
}

/**
 * The concurrency and the rate limit, shared by all servers. A slot is claimed before the reserve is sent, which is the
 * backpressure, and is offered to the servers in turn, so that none starves.
 */
export class Slots {
  /** How many jobs have started so far. */
  started = 0;
  readonly #concurrency: number;
  readonly #rate: RateWindow | undefined;
  #takers: Taker[] = [];
  #turn = 0;
  #claimed = 0;
  #running = 0;
  #paused = false;
  #rateTimer: NodeJS.Timeout | undefined;

  constructor(concurrency: number, rateLimit: RateLimit | undefined) {
    this.#concurrency = concurrency;
    this.#rate = rateLimit && new RateWindow(rateLimit);
  }

  /** How many slots have a job that has started. */
  get running(): number {
    return this.#running;
  }

  join(taker: Taker): void {
    this.#takers = [...this.#takers, taker];
    this.offer();
  }

  leave(taker: Taker): void {
    this.#takers = this.#takers.filter((other) => other !== taker);
    if (this.#takers.length > 0) return;
    clearTimeout(this.#rateTimer);
    this.#rateTimer = undefined;
  }

  /** A job starts in a claimed slot. */
  start(): void {
    this.#claimed--;
    this.#running++;
    this.started++;
    if (!this.#rate) return;
    this.#rate.record();
    // Only now is it known when the next one may start.
    this.offer();
  }

  /** A claimed slot found no job. */
  refund(): void {
    this.#claimed--;
    this.offer();
  }

  /** A job has left its slot. */
  finish(): void {
    this.#running--;
    this.offer();
  }

  /** Hands out no slot until `resume`. */
  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.offer();
  }

  /** Hands out the free slots. */
  offer(): void {
    for (let refusals = 0; this.#takers.length > 0 && this.#hasRoom();) {
      this.#turn = (this.#turn + 1) % this.#takers.length;
      const taker = this.#takers[this.#turn];
      if (taker?.wantsSlot()) {
        refusals = 0;
        this.#claimed++;
        taker.useSlot();
      } else if (++refusals >= this.#takers.length) {
        for (const each of this.#takers) each.slotToSpare();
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
