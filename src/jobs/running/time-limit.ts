import { performance } from '../../common/real-time.js';

/** Work has a second less than the ttr, but at least half of it, which leaves time to tell the server. */
export const limitMsOf = (ttr: number): number => Math.max(ttr - 1, ttr / 2) * 1000;

/** The time that a job's work may take, which other jobs that block the event loop do not use up. */
export class TimeLimit {
  readonly ms: number;
  readonly #mostBlockedMs: number;
  #startedAt: number;
  /** How long other jobs have blocked the event loop since, and how much of that is added to the limit. */
  #blockedMs = 0;
  #addedMs = 0;

  constructor(ms: number, concurrency: number, now: number) {
    this.ms = ms;
    this.#mostBlockedMs = (concurrency - 1) * ms;
    this.#startedAt = now;
  }

  get msLeft(): number {
    return this.#startedAt + this.ms + this.#addedMs - performance.now();
  }

  restart(): void {
    this.#startedAt = performance.now();
    this.#blockedMs = this.#addedMs = 0;
  }

  /**
   * Leaves out a block of `ms`, if that is a good part of the limit. So that a job which hangs or was dropped still
   * ends, this lasts for at most one limit for each other place, and then returns false.
   */
  discountBlock(ms: number): boolean {
    const roomMs = this.#mostBlockedMs - this.#blockedMs;
    if (roomMs <= 0) return false;
    this.#blockedMs += ms;
    if (ms >= this.ms / 10) this.#addedMs += Math.min(ms, roomMs);
    return true;
  }
}
