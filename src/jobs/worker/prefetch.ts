import { performance } from '../../common/real-time.js';
import { reservingTimings } from '../../common/timings.js';
import type { JobSource } from './job-source.js';
import type { Limits } from './limits.js';
import type { Reservation } from './reservation.js';

/** With 'auto', the most jobs and the most bytes that are reserved ahead. */
const MAX_JOBS = 512;
export const MAX_AHEAD_BYTES = 8 * 2 ** 20;
/** It looks this far ahead even if the server is near, so that many jobs share each read and write. */
const LEAST_AHEAD_MS = 8;
/** After a block this long, which is no garbage collection, the window stays shut for some times as long. */
const LONG_BLOCK_MS = 200;
const SHUT_PER_BLOCK = 20;
const LONGEST_SHUT_MS = 60_000;

/**
 * Reserves jobs ahead of the free places, over all servers. How many is its **window**. A job that kills the worker
 * costs each of those a stall. So the window opens only as jobs end well, and shuts whenever one comes that has
 * stalled.
 *
 * With a number, it opens up to that. With 'auto', it is about as many jobs as have ended quickly within the last few
 * round trips. While places go empty, that grows with each round, and then it follows the handlers' pace.
 *
 * A name at a limit of its own would fill the window with jobs that other workers could run, so it has no part in that.
 * But no other worker could use the time that a shared place stands empty. So with 'auto', each quick job in such a
 * place has its successor reserved.
 */
export class Prefetch {
  readonly isAuto: boolean;
  readonly #max: number;
  readonly #sources: () => readonly JobSource[];
  /** The limits of the names with shared places, whose last job ended before its successor would have gone back. */
  readonly #quickNames = new Set<Limits>();
  #window = 0;
  /** How many jobs have ended lately, as of `#countedAt`. Each counts for less as time goes by. */
  #recent = 0;
  #countedAt = 0;
  /** How long a job takes from the reserve to here, if it queues behind no other. */
  #fetchMs = 0;
  /** The largest of the latest bodies. */
  #bodyBytes = 1;
  #shutUntil = 0;

  constructor(setting: number | 'auto', sources: () => readonly JobSource[]) {
    this.isAuto = setting === 'auto';
    this.#max = setting === 'auto' ? MAX_JOBS : setting;
    this.#sources = sources;
  }

  /** Whether it may have jobs ahead. If not, the worker goes about its jobs as it would with no prefetch. */
  get isActive(): boolean {
    return !this.isAuto || this.#window > 0 || this.#quickNames.size > 0;
  }

  /** How many more jobs fit in the window. It is negative if too many have come, or the window has shrunk. */
  get room(): number {
    let room = this.#window;
    for (const source of this.#sources()) room -= source.ahead;
    return room;
  }

  fill(): void {
    if (this.#window > 0) this.#reserve(this.room, undefined);
    if (this.#quickNames.size === 0) return;
    for (const limits of this.#quickNames) {
      const own = this.#sources().filter((source) => source.limits === limits);
      this.#reserve(limits.running + limits.claimed - own.reduce((sum, { ahead }) => sum + ahead, 0), limits);
    }
  }

  shut(): void {
    this.#window = this.#recent = 0;
    if (this.#quickNames.size > 0) this.#quickNames.clear();
  }

  /** A source has no job. Unless another has a backlog, reserving ahead would only bring more such answers. */
  noteEmpty(empty: JobSource): void {
    if (this.isAuto && this.#sources().every((source) => source === empty || source.ahead === 0)) this.shut();
  }

  /** A handler has blocked the event loop, during which no job could be handed back. Another may soon do the same. */
  noteBlock(ms: number): void {
    if (!this.isAuto || ms < LONG_BLOCK_MS) return;
    this.shut();
    this.#shutUntil = performance.now() + Math.min(LONGEST_SHUT_MS, SHUT_PER_BLOCK * ms);
  }

  /** A job has come. `hasWaited` if its reserve did, which shows nothing of how far off the server is. */
  note({ stalls, since, body }: Reservation, hasWaited: boolean): void {
    if (stalls > 0) this.shut();
    if (!this.isAuto) return;
    const now = performance.now();
    // Behind a full window it would measure its own queue, and widen the window for that.
    if (!hasWaited && (this.#window === 0 || now - since < this.#fetchMs)) this.#fetchMs = now - since;
    this.#bodyBytes = Math.max(body.length, this.#bodyBytes * 0.99, 1);
    this.#count(0, now);
  }

  /** The worker has a job no more. */
  forget({ stalls, startedAt, lost, holder: { limits } }: Reservation): void {
    if (stalls > 0 || startedAt === undefined || lost) return;
    if (this.isAuto) {
      const now = performance.now();
      this.#count(Number(now - startedAt < reservingTimings.holdMs / 2 && now >= this.#shutUntil), now);
      if (!limits?.permits?.hasPlaces) return;
      if (now - startedAt < reservingTimings.holdMs + this.#fetchMs && now >= this.#shutUntil)
        this.#quickNames.add(limits);
      else this.#quickNames.delete(limits);
    } else if (this.#window < this.#max) {
      this.#window++;
    }
  }

  /** Reserves from the sources with these limits. The one with the fewest goes first, so that each server gets its share. */
  #reserve(count: number, limits: Limits | undefined): void {
    for (let room = count; room > 0; room--) {
      let next: JobSource | undefined;
      for (const source of this.#sources())
        if (source.limits === limits && (!next || source.ahead < next.ahead) && source.wantsAhead()) next = source;
      if (!next) return;
      next.reserveAhead();
    }
  }

  #count(ended: number, now: number): void {
    // A job spends the first part of this on its way, and must wait for well under its limit after that.
    const aheadMs = this.#fetchMs + Math.min(Math.max(LEAST_AHEAD_MS, this.#fetchMs), reservingTimings.holdMs / 3);
    this.#recent = this.#recent * Math.exp((this.#countedAt - now) / aheadMs) + ended;
    this.#countedAt = now;
    // A lone job says nothing of a pace.
    const byPace = Math.max(0, Math.round(this.#recent - 1));
    this.#window = Math.min(byPace, this.#max, Math.floor(MAX_AHEAD_BYTES / this.#bodyBytes));
  }
}
