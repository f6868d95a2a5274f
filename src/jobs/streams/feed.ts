import type { Observer } from 'rxjs';
import type { Holder } from './holder.js';
import type { Reservation } from './reservation.js';
import type { Slots, Taker } from './slots.js';

/** What a feed emits first, once its server has answered. */
export const CONNECTED = Symbol('connected');

/** How long a server that had no job is passed over while the others keep every slot busy. */
const PASS_OVER_MS = 25;
/** How long a job that came for a slot which another server took is kept from other workers. */
const HOLD_MS = 100;

const ignore = (): void => undefined;

/**
 * Reserves from one server, until one of its connections fails. Each job that it emits has a slot.
 *
 * While the server has jobs, each free slot sends a reserve that does not wait, all on one connection. Once it is dry,
 * one connection that holds no job waits, since the commands for a held job would be stuck behind the wait.
 */
export class Feed implements Taker {
  readonly #connect: () => Holder;
  readonly #slots: Slots;
  readonly #waitSeconds: number;
  readonly #observer: Observer<Reservation | typeof CONNECTED>;
  readonly #holders = new Set<Holder>();
  #current: Holder;
  #inFlight = 0;
  /** How many reserves may be in flight. It grows with each job, so one job does not set off a reserve for every slot. */
  #window = 1;
  #drySince: number | undefined;
  #waiting = false;
  /** A job that ended a wait and has no slot yet. */
  #arrival: { readonly job: Reservation; timer?: NodeJS.Timeout } | undefined;
  #stopped = false;

  constructor(
    connect: () => Holder,
    slots: Slots,
    heartbeatMs: number,
    observer: Observer<Reservation | typeof CONNECTED>,
  ) {
    this.#connect = connect;
    this.#slots = slots;
    this.#waitSeconds = Math.ceil(heartbeatMs / 1000);
    this.#observer = observer;
    this.#current = this.#open();
    this.#current.ready.then(() => {
      observer.next(CONNECTED);
      if (!this.#stopped) slots.join(this);
    }, ignore);
  }

  wantsSlot(): boolean {
    if (this.#arrival) return true;
    if (this.#waiting || this.#inFlight >= this.#window) return false;
    return this.#drySince === undefined || performance.now() - this.#drySince > PASS_OVER_MS;
  }

  useSlot(): void {
    const arrived = this.#takeArrival();
    if (arrived) {
      this.#deliver(arrived);
    } else {
      this.#inFlight++;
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
    this.#handBackArrival();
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
    this.#inFlight--;
    this.#drySince = job ? undefined : performance.now();
    this.#window = job ? this.#window + 1 : 1;
    if (job && !this.#stopped) {
      this.#deliver(job);
      this.#slots.offer();
    } else {
      job?.handBack().catch(ignore);
      this.#slots.refund();
    }
  };

  readonly #onReserveFailed = (error: unknown): void => {
    this.#fail(error);
    this.#slots.refund();
  };

  readonly #onWaitEnded = (job: Reservation | undefined): void => {
    this.#waiting = false;
    this.#drySince = job ? undefined : performance.now();
    if (job) this.#arrival = { job };
    else this.#retireSpares();

    if (this.#stopped) this.#handBackArrival();
    else this.#slots.offer();
    // A wait cannot be called off without a race, so in a pool it may end after another server filled the last slot.
    if (this.#arrival) this.#arrival.timer = setTimeout(() => this.#handBackArrival(), HOLD_MS);
  };

  #takeArrival(): Reservation | undefined {
    const arrival = this.#arrival;
    this.#arrival = undefined;
    clearTimeout(arrival?.timer);
    return arrival?.job;
  }

  #handBackArrival(): void {
    this.#takeArrival()?.handBack().catch(ignore);
  }

  #retireSpares(): void {
    for (const holder of this.#holders) {
      if (holder === this.#current || !holder.empty) continue;
      holder.retire();
      this.#holders.delete(holder);
    }
  }
}
