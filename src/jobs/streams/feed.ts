import type { Observer } from 'rxjs';
import type { Address } from '../../beanstalk/address.js';
import { clearTimeout, performance, setTimeout } from '../../common/real-time.js';
import { Watchdog } from '../../common/watchdog.js';
import type { Holder } from './holder.js';
import type { Reservation } from './reservation.js';
import type { Slots, Taker } from './slots.js';

/** What a feed emits for a reserve that found no job. Like a job, it shows that the server works. */
export const ANSWERED = Symbol('answered');

/** How long a server that had no job is passed over while the others keep every slot busy. */
const PASS_OVER_MS = 25;
/** How long a job that came for a slot which another server took is kept from other workers. */
const HOLD_MS = 100;
/** How long a silent server keeps the slots that were claimed for it from the other servers. */
const OVERDUE_MS = 500;

/** Each is an open file of the server, which usually has 1,024 for all of its clients. */
const MAX_CONNECTIONS = 4;
/**
 * The shortest wait that the protocol has. A stop lets it run out: hanging up on it would race with a delivery, and the
 * job that won would count a stall.
 */
const WAIT_SECONDS = 1;
/** Where no connection can wait, a dry server is asked again after 1, 2, 4 and so on up to this many milliseconds. */
const MAX_POLL_MS = 20;

/** What the feeds of a pool share. */
export interface FeedHost {
  readonly slots: Slots;
  /** Whether a reserve may wait for a job. If not, a dry server is polled. */
  readonly mayWait: boolean;
  connect(server: Address): Holder;
  /** Counts those of an earlier feed too, which stay open while they hold jobs. */
  connectionsTo(server: Address): number;
}

const ignore = (): void => undefined;

/**
 * Reserves from one server, until one of its connections fails. A slot is claimed for each job that it emits.
 *
 * While the server has jobs, each free slot sends a reserve that does not wait, all on one connection. Once it is dry,
 * one connection that holds no job waits, since the commands for a held job would be stuck behind the wait. If
 * every connection holds jobs and no more may be opened, it polls on one of them, so that the others empty.
 */
export class Feed implements Taker {
  /** Resolves once the server has been reached. */
  readonly ready: Promise<unknown>;
  readonly #server: Address;
  readonly #host: FeedHost;
  readonly #slots: Slots;
  readonly #observer: Observer<Reservation | typeof ANSWERED>;
  readonly #holders = new Set<Holder>();
  #current: Holder;
  #inFlight = 0;
  /** How many of the reserves in flight have given up their slots. */
  #overdue = 0;
  readonly #watchdog = new Watchdog(OVERDUE_MS, () => this.#giveUpSlots());
  /** How many reserves may be in flight. It grows with each job, so one job does not set off a reserve for every slot. */
  #window = 1;
  /** When it last had no job, and how many jobs had started by then. Undefined while it has jobs. */
  #dry: { readonly since: number; readonly started: number } | undefined;
  #waiting = false;
  #pollTimer: NodeJS.Timeout | undefined;
  #pollMs = 1;
  /** The jobs that came without a slot, each with the timer that hands it back. */
  readonly #arrivals = new Map<Reservation, NodeJS.Timeout | undefined>();
  #stopped = false;

  constructor(server: Address, host: FeedHost, observer: Observer<Reservation | typeof ANSWERED>) {
    this.#server = server;
    this.#host = host;
    this.#slots = host.slots;
    this.#observer = observer;
    this.#current = this.#open();
    this.ready = this.#current.ready;
    this.ready.then(() => {
      if (!this.#stopped) this.#slots.join(this);
    }, ignore);
  }

  wantsSlot(): boolean {
    if (this.#arrivals.size > 0) return true;
    if (this.#waiting || this.#overdue > 0 || this.#inFlight >= this.#window) return false;
    if (!this.#dry) return true;
    // Were time enough, distant servers that are all dry would pass a slot round for ever, and none would wait.
    return this.#slots.started > this.#dry.started && performance.now() - this.#dry.since > PASS_OVER_MS;
  }

  useSlot(): void {
    const [arrived] = this.#arrivals.keys();
    if (arrived) {
      this.#observer.next(this.#take(arrived));
    } else {
      if (this.#inFlight++ === 0) this.#watchdog.expect();
      this.#current.reserve(0).then(this.#onReserved, this.#onReserveFailed);
    }
  }

  slotToSpare(): void {
    if (this.#waiting || this.#inFlight > 0) return;
    const holder = this.#host.mayWait ? this.#emptyHolder() : undefined;
    if (!holder) {
      this.#pollTimer ??= setTimeout(this.#poll, this.#pollMs);
      return;
    }
    this.#waiting = true;
    this.#current = holder;
    holder.reserve(WAIT_SECONDS).then(this.#onWaitEnded, this.#fail);
  }

  /** Reserves no more. Jobs that were emitted can still be settled, and those on their way are handed back. */
  stop(): void {
    this.#stopped = true;
    this.#slots.leave(this);
    this.#watchdog.stop();
    clearTimeout(this.#pollTimer);
    for (const job of this.#arrivals.keys()) this.#handBack(job);
    for (const holder of this.#holders) holder.retire();
  }

  #open(): Holder {
    const holder = this.#host.connect(this.#server);
    this.#holders.add(holder);
    holder.ready.catch(this.#fail);
    void holder.closed.then((error) => {
      if (!holder.retired) this.#fail(error);
    });
    return holder;
  }

  /** A connection that can wait without holding up the commands for a job, if there can be one. */
  #emptyHolder(): Holder | undefined {
    if (this.#current.empty) return this.#current;
    const spare = [...this.#holders].find(({ empty }) => empty);
    return spare ?? (this.#host.connectionsTo(this.#server) < MAX_CONNECTIONS ? this.#open() : undefined);
  }

  readonly #poll = (): void => {
    this.#pollTimer = this.#dry = undefined;
    this.#pollMs = Math.min(MAX_POLL_MS, this.#pollMs * 2);
    this.#slots.offer();
  };

  readonly #fail = (error: unknown): void => {
    if (!this.#stopped) this.#observer.error(error);
  };

  readonly #onReserved = (job: Reservation | undefined): void => {
    if (--this.#inFlight === 0) this.#watchdog.rest();
    else this.#watchdog.heard();
    this.#noteAnswer(job);
    this.#window = job ? this.#window + 1 : 1;
    if (this.#overdue > 0) {
      this.#overdue--;
      this.#arrive(job);
    } else if (job && !this.#stopped) {
      this.#observer.next(job);
      this.#slots.offer();
    } else {
      if (job) this.#handBack(job);
      this.#slots.refund();
    }
  };

  readonly #onReserveFailed = (error: unknown): void => {
    this.#fail(error);
    if (this.#overdue > 0) this.#overdue--;
    else this.#slots.refund();
  };

  // A wait cannot be called off without a race, so in a pool it may end after another server filled the last slot.
  readonly #onWaitEnded = (job: Reservation | undefined): void => {
    this.#waiting = false;
    this.#noteAnswer(job);
    if (!job) this.#retireSpares();
    this.#arrive(job);
  };

  #noteAnswer(job: Reservation | undefined): void {
    this.#dry = job ? undefined : { since: performance.now(), started: this.#slots.started };
    if (job) this.#pollMs = 1;
    else this.#observer.next(ANSWERED);
  }

  #giveUpSlots(): void {
    this.#watchdog.rest();
    const claimed = this.#inFlight - this.#overdue;
    this.#overdue = this.#inFlight;
    for (let left = claimed; left > 0; left--) this.#slots.refund();
  }

  /** Takes the answer to a reserve that has no slot. */
  #arrive(job: Reservation | undefined): void {
    if (this.#stopped) {
      if (job) this.#handBack(job);
      return;
    }
    if (job) this.#arrivals.set(job, undefined);
    this.#slots.offer();
    if (!job || !this.#arrivals.has(job)) return;
    const timer = setTimeout(() => this.#handBack(job), HOLD_MS);
    this.#arrivals.set(job, timer);
  }

  #take(job: Reservation): Reservation {
    clearTimeout(this.#arrivals.get(job));
    this.#arrivals.delete(job);
    return job;
  }

  #handBack(job: Reservation): void {
    this.#take(job).handBack().catch(ignore);
  }

  #retireSpares(): void {
    for (const holder of this.#holders) {
      if (holder === this.#current || !holder.empty) continue;
      holder.retire();
      this.#holders.delete(holder);
    }
  }
}
