import { clearInterval, clearTimeout, setImmediate, setInterval, setTimeout } from '../../common/real-time.js';
import { limitTimings } from '../../common/timings.js';
import { Signal } from '../../signal/index.js';
import type { SharedLimits } from '../model/index.js';
import type { LimitServers } from './limit-servers.js';
import { PlaceTickets, RateTickets, type Tickets } from './tickets.js';

/** How long a permit that no job has claimed is kept from the other workers. */
const SPARE_MS = 10;
const MAX_BATCH = 256;
/** At a concurrency limit, the time between two looks doubles from the first of these to the second. */
const PLACE_LOOKS_MS = [4, 100] as const;
/** At a rate limit it is this share of the period, within these bounds. */
const RATE_LOOKS = { share: 1 / 100, mostMs: 1000 };

/**
 * One worker's right to start jobs of a name that has shared limits. A **permit** is a ticket of each of those limits. It
 * is asked for only once a job seems to wait and has a place, and goes back unless a job soon claims it.
 */
export class Permits {
  /** The pause is over that follows when it has got none. */
  readonly mayAskAgain = new Signal();
  readonly #servers: LimitServers;
  readonly #rate: RateTickets | undefined;
  readonly #places: PlaceTickets | undefined;
  readonly #kinds: readonly Tickets[];
  readonly #rateLookMs: number;
  readonly #countClaimed: () => number;
  /** How many it asks for at once. That doubles for as long as it gets them, and jobs claim them. */
  #batch = 1;
  /** How often in a row it has got none. */
  #denials = 0;
  #asking: Promise<void> | undefined;
  #pauseTimer: NodeJS.Timeout | undefined;
  #trimTimer: NodeJS.Timeout | undefined;
  #tendTimer: NodeJS.Timeout | undefined;
  #isClosed = false;

  /** `countClaimed` gives how many permits are meant for jobs that are on their way. */
  constructor(
    servers: LimitServers,
    tube: string,
    { rateLimit, concurrency }: SharedLimits,
    countClaimed: () => number,
  ) {
    this.#servers = servers;
    this.#rate = rateLimit && new RateTickets(servers, tube, rateLimit);
    this.#places = concurrency === undefined ? undefined : new PlaceTickets(servers, tube, concurrency);
    this.#kinds = [this.#rate, this.#places].filter((kind) => kind !== undefined);
    this.#rateLookMs = Math.min(RATE_LOOKS.mostMs, (rateLimit?.perMs ?? 0) * RATE_LOOKS.share);
    this.#countClaimed = countClaimed;
  }

  /** How many it has that are good now. One that was claimed may have gone bad while its job was on its way. */
  get count(): number {
    return Math.min(...this.#kinds.map((kind) => kind.countSpare()));
  }

  get hasPlaces(): boolean {
    return this.#places !== undefined;
  }

  get hasUnclaimed(): boolean {
    return this.count > this.#countClaimed();
  }

  /** Asks the servers for up to `wanted` more. Undefined if it is asking already, or is waiting for `mayAskAgain`. */
  ask(wanted: number): Promise<void> | undefined {
    if (this.#asking ?? this.#pauseTimer ?? this.#isClosed) return undefined;
    return (this.#asking = this.#ask(Math.min(wanted, this.#batch)).then(() => {
      this.#asking = undefined;
      this.trimSoon();
    }));
  }

  /** A job starts with a permit. `ttr` is the job's. */
  start(ttr: number): void {
    for (const kind of this.#kinds) kind.start(ttr);
    // Only once the handler has begun, so that the next start with this share is a whole period later.
    if (this.#rate) setImmediate(() => this.#recordStarts());
    if (this.#places) this.#tendTimer ??= setInterval(() => this.#tend(), limitTimings.tendMs).unref();
  }

  /** A job's work has ended. */
  finish(): void {
    if (!this.#places) return;
    this.#places.finish();
    this.#endPause();
    this.trimSoon();
  }

  /** Gives back, in a moment, what no job has claimed by then. */
  trimSoon(): void {
    if (!this.#isClosed) this.#trimTimer ??= setTimeout(() => this.#trim(), SPARE_MS);
  }

  /** Gives back what it has spare. The tickets of work that is still running go with the connections. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#asking;
    this.#endPause();
    clearTimeout(this.#trimTimer);
    clearInterval(this.#tendTimer);
    this.#rate?.record();
    for (const kind of this.#kinds) kind.trim(0);
  }

  /** While the rate has room for all places, each running job's successor has its ticket, and so need not wait for one. */
  get #successors(): number {
    const [rate, places] = [this.#rate, this.#places];
    return rate && places && rate.lastRoom >= places.max && !this.#isClosed ? places.running : 0;
  }

  #recordStarts(): void {
    const more = Math.min(this.#rate?.record() ?? 0, this.#successors);
    if (more > 0)
      void this.#rate?.fillUp(this.#servers.connected, this.#rate.countSpare() + more).then(() => this.trimSoon());
  }

  async #ask(more: number): Promise<void> {
    const connections = await this.#servers.reach();
    const wanted = this.#countClaimed() + more;
    // At the limit it only looks, since tickets that it took back would turn others away.
    const possible =
      this.#denials > 0 ? await Promise.all(this.#kinds.map((kind) => kind.countPossible(connections))) : [];
    const count = Math.min(this.#countClaimed() + more, ...possible);
    if (count > this.#countClaimed()) await Promise.all(this.#kinds.map((kind) => kind.fillUp(connections, count)));

    if (this.hasUnclaimed) {
      this.#batch = this.count >= wanted ? Math.min(MAX_BATCH, 2 * more) : 1;
      this.#denials = 0;
      return;
    }
    const [firstMs, mostMs] = PLACE_LOOKS_MS;
    const isAtRate = this.#rate && (possible[0] ?? this.#rate.countSpare()) <= this.#countClaimed();
    const ms = isAtRate ? this.#rateLookMs : Math.min(mostMs, firstMs * 2 ** this.#denials);
    this.#denials++;
    this.#pauseTimer = setTimeout(
      () => {
        this.#endPause();
        this.mayAskAgain.emit();
      },
      ms * (0.5 + Math.random() / 2),
    );
  }

  #endPause(): void {
    clearTimeout(this.#pauseTimer);
    this.#pauseTimer = undefined;
  }

  #trim(): void {
    this.#trimTimer = undefined;
    // A ticket of one limit may be waiting for that of the other.
    if (this.#asking) return;
    const claimed = this.#countClaimed();
    if (this.count > claimed) this.#batch = 1;
    this.#places?.trim(claimed);
    this.#rate?.trim(claimed + this.#successors);
  }

  #tend(): void {
    if (this.#places?.running || this.#countClaimed() > 0) {
      void this.#places?.tend();
      // A successor's ticket may have gone bad.
      this.trimSoon();
    } else {
      clearInterval(this.#tendTimer);
      this.#tendTimer = undefined;
    }
  }
}
