import type { JobSource } from './job-source.js';
import type { Reservation } from './reservation.js';

/**
 * Reserves up to `max` jobs ahead of the free places, over all servers. A job that kills the worker costs each of those
 * a stall. So the window opens only as jobs end well, and shuts whenever a job comes that has stalled before.
 */
export class Prefetch {
  readonly #max: number;
  readonly #sources: () => readonly JobSource[];
  #window = 0;

  constructor(max: number, sources: () => readonly JobSource[]) {
    this.#max = max;
    this.#sources = sources;
  }

  /** How many more jobs fit in the window. It is negative if too many have come, from reserves that waited. */
  get room(): number {
    let room = this.#window;
    for (const source of this.#sources()) room -= source.ahead;
    return room;
  }

  /** Fills the window. The source with the fewest goes first, so that each server gets its share. */
  fill(): void {
    for (let room = this.room; room > 0; room--) {
      let next: JobSource | undefined;
      for (const source of this.#sources())
        if ((!next || source.ahead < next.ahead) && source.wantsAhead()) next = source;
      if (!next) return;
      next.reserveAhead();
    }
  }

  /** A job has come. */
  note({ stalls }: Reservation): void {
    if (stalls > 0) this.#window = 0;
  }

  /** The worker has a job no more. */
  forget({ stalls, listener, lost }: Reservation): void {
    if (stalls === 0 && listener && !lost && this.#window < this.#max) this.#window++;
  }
}
