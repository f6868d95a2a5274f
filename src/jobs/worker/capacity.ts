import { LimitServers } from '../limits/index.js';
import type { JobSource } from './job-source.js';
import { Limits } from './limits.js';
import { Prefetch } from './prefetch.js';
import type { Reservation } from './reservation.js';
import type { ReserveSettings } from './settings.js';
import { Quarantine } from './stalls.js';

const hasOwnRoom = ({ limits }: JobSource): boolean => limits?.hasRoom() ?? true;

/**
 * Keeps to the concurrency and the rate limit, over all servers. There is one place for each job that may run at once.
 * A place is claimed before the reserve is sent, which is the backpressure. Free places are offered to the sources in
 * turn, so that none starves.
 *
 * A place for a name with limits of its own counts against those too, which its methods take as `own`.
 */
export class Capacity {
  /** How many jobs have started so far. */
  started = 0;
  /** How many jobs the servers have handed over so far, whether or not they were run. */
  received = 0;
  /** Whether a reserve may wait for a job. If not, an empty server is polled. */
  mayWait = true;
  /** Undefined unless jobs are to be reserved ahead of the places. */
  readonly prefetch: Prefetch | undefined;
  readonly quarantine: Quarantine;
  readonly limitServers: LimitServers;
  readonly #limits: Limits;
  #sources: JobSource[] = [];
  #turn = 0;
  #paused = false;

  constructor(settings: ReserveSettings) {
    const { concurrency, rateLimit, prefetch, maxStalls, limitsByTube } = settings;
    this.limitServers = new LimitServers(
      settings,
      [...(limitsByTube?.values() ?? [])].some(({ shared }) => shared),
    );
    const sources = (): readonly JobSource[] => this.#sources;
    this.#limits = new Limits(concurrency, rateLimit, () => this.offer());
    this.prefetch = prefetch !== 0 ? new Prefetch(prefetch, sources) : undefined;
    this.quarantine = new Quarantine({ maxStalls, prefetch }, this.#limits, sources);
    this.quarantine.lifted.connect(() => this.offer());
  }

  /** How many places have a job that has started. */
  get running(): number {
    return this.#limits.running;
  }

  /** The worker has a job no more. */
  forget(job: Reservation): void {
    this.prefetch?.forget(job);
    this.quarantine.forget(job);
  }

  addSource(source: JobSource): void {
    this.#sources = [...this.#sources, source];
    this.offer();
  }

  removeSource(source: JobSource): void {
    this.#sources = this.#sources.filter((other) => other !== source);
    if (!this.#sources.some(({ limits }) => limits === source.limits)) source.limits?.stopTimer();
    if (this.#sources.length === 0) this.#limits.stopTimer();
  }

  /** Whether a job that has a place may still start. If not, it must go back to its server. */
  mayStart({ tube, holder }: Reservation): boolean {
    return holder.limits?.permits?.count !== 0 && !this.limitServers.isHeld(tube);
  }

  /** A job starts in a claimed place. */
  start({ ttr, holder: { limits: own } }: Reservation): void {
    this.#limits.start();
    own?.permits?.start(ttr);
    own?.start();
    this.started++;
    // Only now is it known when the next one may start.
    if (this.#limits.hasRateLimit || own?.hasRateLimit) this.offer();
  }

  /** No job came for a claimed place. */
  unclaim(own: Limits | undefined): void {
    this.#limits.unclaim();
    own?.unclaim();
    this.offer();
  }

  /** A job has left its place. */
  finish(own: Limits | undefined): void {
    this.#limits.finish();
    own?.finish();
    this.offer();
  }

  /** Whether handlers have just blocked the event loop. */
  get isPaused(): boolean {
    return this.#paused;
  }

  /** Hands out no place until `resume`. */
  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.offer();
  }

  /** Hands out the free places, and then the room for jobs ahead of them. */
  offer(): void {
    if (this.#paused) return;
    if (this.quarantine.suspect) {
      this.#placeSuspect();
    } else {
      this.#offerPlaces();
      this.prefetch?.fill();
    }
  }

  #placeSuspect(): void {
    const source = this.#sources.find((each) => each === this.quarantine.cleared);
    if (!source || !hasOwnRoom(source) || !this.#limits.hasRoom() || !this.#hasPermit(source)) return;
    this.quarantine.cleared = undefined;
    this.#fill(source);
  }

  /** Ask it last, since a permit that it lacks is then fetched. A place waits for that, or busy names would take it. */
  #hasPermit(source: JobSource): boolean {
    const { limits } = source;
    if (!limits?.permits || limits.permits.hasUnclaimed) return true;
    const asked = limits.permits.ask(Math.min(limits.free, this.#limits.free));
    if (!asked) return false;
    this.#limits.claim();
    void asked.then(() => {
      this.#turn = Math.max(0, this.#sources.indexOf(source)) - 1;
      this.unclaim(undefined);
    });
    return false;
  }

  #fill(source: JobSource): void {
    this.#limits.claim();
    source.limits?.claim();
    source.fillPlace();
  }

  #offerPlaces(): void {
    for (let declined = 0; this.#sources.length > 0 && this.#limits.hasRoom();) {
      this.#turn = (this.#turn + 1) % this.#sources.length;
      const source = this.#sources[this.#turn];
      if (source && hasOwnRoom(source) && source.wantsPlace() && this.#hasPermit(source)) {
        declined = 0;
        this.#fill(source);
      } else if (++declined >= this.#sources.length && this.#limits.hasRoom()) {
        for (const each of this.#sources) if (hasOwnRoom(each)) each.waitForJob();
        return;
      }
    }
  }
}
