import { Observable, type Observer, type OperatorFunction } from 'rxjs';
import { captureContext, isolate } from '../../common/async-context.js';
import { Fifo } from '../../common/fifo.js';
import { JobList } from '../../common/integer-map.js';
import { MAX_TIMER_MS } from '../../common/limits.js';
import {
  clearImmediate,
  clearInterval,
  nextTick,
  performance,
  setImmediate,
  setInterval,
} from '../../common/real-time.js';
import { type Codec, type ShutdownError, UnreadableJobError } from '../model/index.js';
import type { Capacity } from './capacity.js';
import { HeldJob, type HeldJobOwner } from './held-job.js';
import type { Reservation } from './reservation.js';
import type { ReserveSettings } from './settings.js';
import { judgeStalls, refusalFor } from './stalls.js';

/** Code that keeps the event loop for this long is blocking it. */
const BLOCK_MS = 50;
const TICK_MS = 20;

/** Tells how long the event loop has been kept from turning, from `start` to `stop`. */
export class BlockDetector {
  #turnedAt = 0;
  #timer: NodeJS.Timeout | undefined;

  /** Measures from now on, unless it does already. */
  start(): void {
    if (this.#timer) return;
    this.#turnedAt = performance.now();
    this.#timer = setInterval(() => (this.#turnedAt = performance.now()), TICK_MS).unref();
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  /** The milliseconds of the block that is under way, each reported once, or 0 if there is none. */
  takeBlockedMs(): number {
    if (!this.#timer) return 0;
    const ms = performance.now() - this.#turnedAt;
    if (ms < BLOCK_MS) return 0;
    this.#turnedAt += ms;
    return ms;
  }
}

/** What a `StartQueue` calls. */
export interface StartQueueOwner<Item> {
  start(item: Item): void;
  /** The item that was started last has run as far as it can without I/O or a timer. */
  started(): void;
  /** The queue is empty again after a `pause`. */
  caughtUp(): void;
}

const resolved = Promise.resolve();

/**
 * Starts jobs one at a time. Each runs until it waits for I/O or a timer before the next begins, so that a job which
 * blocks the event loop, even behind an async hook, is noticed before another one adds to the block.
 */
export class StartQueue<Item> {
  /** The items that have not started, the oldest first. */
  readonly waiting = new Fifo<Item>();
  readonly #owner: StartQueueOwner<Item>;
  /** Whether a step is scheduled. */
  #stepping = false;
  #pause: 'none' | 'for I/O' | 'catching up' = 'none';
  #immediate: NodeJS.Immediate | undefined;

  constructor(owner: StartQueueOwner<Item>) {
    this.#owner = owner;
  }

  add(item: Item): void {
    this.waiting.push(item);
    this.#resume();
  }

  /** Starts nothing until the event loop has read its sockets. One immediate would not ensure that. */
  pause(): void {
    this.#pause = 'for I/O';
    clearImmediate(this.#immediate);
    this.#immediate = setImmediate(() => {
      this.#immediate = setImmediate(() => {
        this.#pause = 'catching up';
        this.#resume();
      });
    });
  }

  #resume(): void {
    if (this.#stepping) return;
    this.#stepping = true;
    nextTick(this.#step);
  }

  readonly #step = (): void => {
    const item = this.#pause === 'for I/O' ? undefined : this.waiting.shift();
    if (item !== undefined) {
      void resolved.then(this.#afterMicrotasks);
      this.#owner.start(item);
      return;
    }
    this.#stepping = false;
    if (this.#pause !== 'catching up') return;
    this.#pause = 'none';
    this.#owner.caughtUp();
  };

  // A tick that a microtask schedules runs only once no microtask is left.
  readonly #afterMicrotasks = (): void => nextTick(this.#next);

  readonly #next = (): void => {
    this.#owner.started();
    this.#step();
  };
}

/**
 * Hands reserved jobs to the user's code, and keeps them from harming each other. Each starts in an async context of
 * its own. When one blocks the event loop, the others are touched, and nothing is reserved until all have started.
 */
export class Dispatcher implements HeldJobOwner, StartQueueOwner<Reservation> {
  stopped = false;
  readonly concurrency: number;
  readonly codec: Codec;
  readonly #settings: ReserveSettings;
  readonly #capacity: Capacity;
  /** The `AsyncLocalStorage` stores from when it was made, which every job starts from. */
  readonly #context = captureContext();
  readonly #queue = new StartQueue(this);
  readonly #live = new JobList<HeldJob>();
  /** The jobs that the worker has lost while their work goes on, each with its delivery since, if it has come back. */
  readonly #lost = new Map<HeldJob, { readonly first: Reservation; again?: Reservation }>();
  readonly #blocks = new BlockDetector();
  #subscriber: Observer<HeldJob> | undefined;
  #starting: HeldJob | undefined;

  constructor(settings: ReserveSettings, capacity: Capacity) {
    this.concurrency = settings.concurrency;
    this.codec = settings.codec;
    this.#settings = settings;
    this.#capacity = capacity;
  }

  /**
   * The operator, for one subscriber. It takes reservations for which a place is claimed, and emits each as a job once
   * the job before it has run as far as it can without waiting. Unsubscribing hands back those that it has not emitted.
   */
  oneAtATime(): OperatorFunction<Reservation, HeldJob> {
    return (reservations) =>
      new Observable((subscriber) => {
        this.#subscriber = subscriber;
        subscriber.add(reservations.subscribe((reservation) => this.#add(reservation)));
        return () => this.#stop();
      });
  }

  /** Aborts every job that has started, and hands it back. */
  interrupt(reason: ShutdownError): void {
    for (const job of this.#live.toArray()) job.interrupt(reason);
  }

  start(reservation: Reservation): void {
    this.#context.runInAsyncScope(() => {
      const job = (this.#starting = this.#toJob(reservation));
      if (job) isolate(() => this.#subscriber?.next(job));
    });
  }

  started(): void {
    this.#noticeBlock(this.#starting);
    this.#starting = undefined;
    this.#stopDetectingIfIdle();
  }

  caughtUp(): void {
    this.#context.runInAsyncScope(() => this.#capacity.resume());
  }

  left(job: HeldJob, { owner }: Reservation): void {
    this.#context.runInAsyncScope(() => {
      this.#noticeBlock(job);
      this.#capacity.finish(owner.limits);
    });
  }

  lost(job: HeldJob, first: Reservation): void {
    this.#lost.set(job, { first });
  }

  ended(job: HeldJob, { serial }: Reservation): void {
    this.#live.delete(serial);
    this.#stopDetectingIfIdle();
    if (this.#lost.size === 0) return;
    void this.#lost.get(job)?.again?.tryHandBack();
    this.#lost.delete(job);
  }

  #add(reservation: Reservation): void {
    if (this.#lost.size > 0 && this.#waitsForEarlierRun(reservation)) return;
    if (this.concurrency > 1 || this.#capacity.prefetch) this.#blocks.start();
    // Its replies may have waited behind two blocks, and it may yet wait behind another.
    reservation.keepAlive();
    this.#queue.add(reservation);
  }

  /** A job that still runs here must not start beside itself. It is kept with no place, and then handed back. */
  #waitsForEarlierRun(again: Reservation): boolean {
    const { id, body, owner, ttr } = again;
    const isSame = ({ first }: { first: Reservation }): boolean =>
      first.id === id && first.owner.connection.server === owner.connection.server && first.body.equals(body);
    const [job, entry] = [...this.#lost].find(([, each]) => isSame(each)) ?? [];
    if (!job || !entry) return false;
    entry.again = again;
    const touches = setInterval(
      () => (again.lost || !this.#lost.has(job) ? clearInterval(touches) : again.keepAlive(0)),
      Math.min(MAX_TIMER_MS, (ttr * 1000) / 3),
    ).unref();
    this.#capacity.quarantine.forget(again);
    this.#capacity.unclaim(owner.limits);
    return true;
  }

  #stop(): void {
    this.stopped = true;
    for (const reservation of this.#queue.waiting.takeAll()) this.#giveUp(reservation, () => reservation.handBack());
    for (const { again } of this.#lost.values()) void again?.tryHandBack();
    this.#lost.clear();
    this.#stopDetectingIfIdle();
  }

  #stopDetectingIfIdle(): void {
    if (this.#live.size + this.#queue.waiting.size === 0 && !this.#starting) this.#blocks.stop();
  }

  /** Called whenever the code of `job` has just run. */
  #noticeBlock(job: HeldJob | undefined): void {
    const ms = this.#blocks.takeBlockedMs();
    if (ms === 0) return;
    // The reply to a reserve could lie unread for longer than its job's ttr.
    this.#capacity.pause();
    this.#queue.pause();
    for (const reservation of this.#queue.waiting.toArray()) reservation.keepAlive();
    for (const other of this.#live.toArray()) if (other !== job) other.discountBlock(ms);
  }

  /** Decodes the job and gives it its place. Undefined if it goes back to the server instead. */
  #toJob(reservation: Reservation): HeldJob | undefined {
    const { tube, body } = reservation;
    const verdict = judgeStalls(reservation, this.#settings.maxStalls);
    if (verdict === 'bury and kick' || reservation.lost) {
      this.#giveUp(reservation, () => reservation.buryAndKick());
      return undefined;
    }

    let job: HeldJob;
    try {
      if (reservation.torn) throw new Error('beanstalkd was killed while it wrote the job to its binlog');
      const decoded = this.codec.decode(body);
      job = new HeldJob(reservation, this, decoded, refusalFor(verdict, reservation));
    } catch (error) {
      job = new HeldJob(reservation, this, { name: tube, args: undefined }, new UnreadableJobError(error));
    }
    this.#live.add(reservation.serial, job);
    this.#capacity.start(reservation.owner.limits);
    return job;
  }

  /** Sends a job that has not started back to its server. If that fails, it goes when the connection closes. */
  #giveUp(reservation: Reservation, send: () => Promise<void>): void {
    const sent = reservation.lost ? Promise.resolve() : send().catch(() => undefined);
    void sent.then(() => this.#capacity.unclaim(reservation.owner.limits));
  }
}
