import type { Observer } from 'rxjs';
import { Watchdog } from '../../beanstalk/watchdog.js';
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

const ignore = (): void => undefined;

/**
 * Reserves from one server, until one of its connections fails. Each job that it emits has a slot.
 *
 * While the server has jobs, each free slot sends a reserve that does not wait, all on one connection. Once it is dry,
 * one connection that holds no job waits, since the commands for a held job would be stuck behind the wait.
 */
export class Feed implements Taker {
  /** Resolves once the server has been reached. */
  readonly ready: Promise<unknown>;
  readonly #connect: () => Holder;
  readonly #slots: Slots;
  readonly #waitSeconds: number;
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
  /** The jobs that came without a slot, each with the timer that hands it back. */
  readonly #arrivals = new Map<Reservation, NodeJS.Timeout | undefined>();
  #stopped = false;

  constructor(
    connect: () => Holder,
    slots: Slots,
    heartbeatMs: number,
    observer: Observer<Reservation | typeof ANSWERED>,
  ) {
    this.#connect = connect;
    this.#slots = slots;
    this.#waitSeconds = Math.ceil(heartbeatMs / 1000);
    this.#observer = observer;
    this.#current = this.#open();
    this.ready = this.#current.ready;
    this.ready.then(() => {
      if (!this.#stopped) slots.join(this);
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
      this.#deliver(this.#take(arrived));
    } else {
      if (this.#inFlight++ === 0) this.#watchdog.expect();
      this.#current.reserve(0).then(this.#onReserved, this.#onReserveFailed);
    }
  }

  slotToSpare(): void {
    if (this.#waiting || this.#inFlight > 0) return;
    this.#waiting = true;
    if (!this.#current.empty) this.#current = [...this.#holders].find(({ empty }) => empty) ?? this.#open();
    this.#current.reserve(this.#waitSeconds).then(this.#onWaitEnded, this.#fail);
  }

  /** Reserves no more. Jobs that were emitted can still be settled, and those on their way are handed back. */
  stop(): void {
    this.#stopped = true;
    this.#slots.leave(this);
    this.#watchdog.stop();
    for (const job of this.#arrivals.keys()) this.#handBack(job);
    for (const holder of this.#holders) holder.retire();
  }

  #open(): Holder {
    const holder = this.#connect();
    this.#holders.add(holder);
    holder.ready.catch(this.#fail);
    void holder.closed.then((error) => {
      if (!holder.retired) this.#fail(error);
    });
    return holder;
  }

  #deliver(job: Reservation): void {
    this.#slots.start();
    this.#observer.next(job);
  }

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
      this.#deliver(job);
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
    if (!job) this.#observer.next(ANSWERED);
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
