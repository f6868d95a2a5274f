import { performance, sleep } from '../../common/real-time.js';
import { reservingTimings } from '../../common/timings.js';
import type { Reservation } from './reservation.js';

/** Some tubes on one server, as prefetching sees them. */
export interface PrefetchSource {
  /** How many jobs it has, or has asked for, with no place for them. */
  readonly ahead: number;
  /** Whether a server that still answers owes it a job. */
  readonly expectsJobs: boolean;
  /** Whether it may prefetch, and expects to get a job by asking now. */
  wantsAhead(): boolean;
  reserveAhead(): void;
  /** Gives up the jobs that wait for a place. */
  takeWaiting(): Reservation[];
  /** Takes back a job of its own, which now needs a place. */
  keep(job: Reservation): void;
}

/**
 * Reserves up to `max` jobs ahead of the free places, over all servers.
 *
 * A job that kills the worker costs each of those a stall, and must not do so again. So the window opens only as jobs
 * end well, and a job that has stalled before shuts it. That job is a suspect: it waits until the worker has handed
 * back everything else that it has not started, and the window stays shut for as long as the worker has it.
 */
export class Prefetch {
  readonly #max: number;
  readonly #maxStalls: number;
  #sources: PrefetchSource[] = [];
  #window = 0;
  readonly #suspects = new Set<Reservation>();
  /** While jobs are being handed back for a suspect: those that stay, with their sources. */
  #kept: Map<Reservation, PrefetchSource> | undefined;
  #handingBack = 0;

  constructor(max: number, maxStalls: number) {
    this.#max = max;
    this.#maxStalls = maxStalls;
  }

  /** Whether it is handing jobs back for a suspect, so that nothing may be reserved. */
  get clearing(): boolean {
    return this.#kept !== undefined;
  }

  /** How many more jobs fit in the window. It is negative if too many have come, from reserves that waited. */
  get room(): number {
    let room = this.#window;
    for (const source of this.#sources) room -= source.ahead;
    return room;
  }

  addSource(source: PrefetchSource): void {
    this.#sources.push(source);
  }

  removeSource(source: PrefetchSource): void {
    this.#sources = this.#sources.filter((other) => other !== source);
  }

  /** Fills the window. The source with the fewest goes first, so that each server gets its share. */
  fill(): void {
    for (let room = this.room; room > 0; room--) {
      let next: PrefetchSource | undefined;
      for (const source of this.#sources)
        if ((!next || source.ahead < next.ahead) && source.wantsAhead()) next = source;
      if (!next) return;
      next.reserveAhead();
    }
  }

  /** A job has come. Returns false if it may go on now. If not, it is handed back, or `source` gets it later. */
  intercepts(job: Reservation, source: PrefetchSource): boolean {
    if (job.stalls > 0) {
      this.#suspects.add(job);
      this.#window = 0;
    }
    if (this.#kept) this.#handBackOrKeep(job, source);
    else if (job.stalls > 0 && this.room < 0) void this.#clearFor(job, source);
    return this.clearing;
  }

  /**
   * Whether a job is never handed back to make way. Each hand-back allows a job one more stall, and with no end to that
   * a killer might never be buried. And only this delivery of a job that blocked its last worker knows to fail it.
   */
  mustKeep({ stalls, buries, stallCause }: Reservation): boolean {
    return stalls > 0 && (buries >= this.#maxStalls || stallCause === 'blocked');
  }

  /** The worker has a job no more. */
  forget(job: Reservation): void {
    if (job.stalls > 0) this.#suspects.delete(job);
    else if (job.listener && !job.lost && this.#suspects.size === 0 && this.#window < this.#max) this.#window++;
  }

  async #clearFor(suspect: Reservation, from: PrefetchSource): Promise<void> {
    const kept = (this.#kept = new Map([[suspect, from]]));
    for (const source of this.#sources) for (const job of source.takeWaiting()) this.#handBackOrKeep(job, source);
    const giveUpAt = performance.now() + reservingTimings.clearingMs;
    const isBusy = (): boolean => this.#handingBack > 0 || this.#sources.some(({ expectsJobs }) => expectsJobs);
    do await sleep(1);
    while (isBusy() && performance.now() < giveUpAt);
    this.#kept = undefined;
    for (const [job, source] of kept) source.keep(job);
  }

  #handBackOrKeep(job: Reservation, source: PrefetchSource): void {
    if (this.mustKeep(job)) {
      this.#kept?.set(job, source);
    } else {
      this.#handingBack++;
      void job.tryHandBack().then(() => this.#handingBack--);
    }
  }
}
