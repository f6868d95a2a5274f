import { Observable, type Observer, type OperatorFunction } from 'rxjs';
import { captureContext, isolate } from '../../common/async-context.js';
import { Fifo } from '../../common/fifo.js';
import { IntegerMap } from '../../common/integer-map.js';
import { MAX_TIMER_MS } from '../../common/limits.js';
import {
  clearImmediate,
  clearInterval,
  nextTick,
  performance,
  setImmediate,
  setInterval,
} from '../../common/real-time.js';
import { type ShutdownError, UnreadableJobError } from '../model/index.js';
import type { Capacity } from './capacity.js';
import { HeldJob, JobSignals } from './held-job.js';
import type { Reservation } from './reservation.js';
import type { ReserveSettings } from './settings.js';
import { judgeStalls, refusalFor } from './stalls.js';

/** Code that keeps the event loop for this long is blocking it. */
const BLOCK_MS = 50;
const TICK_MS = 20;

/** Tells how long the event loop has been kept from turning, from `start` to `stop`. */
class BlockDetector {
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

const resolved = Promise.resolve();

/**
 * Hands reserved jobs to the user's code, and keeps them from harming each other. Each starts in an async context of
 * its own, and runs until it waits for I/O or a timer before the next begins. So a job that blocks the event loop, even
 * behind an async hook, is noticed before another adds to the block. The others are then touched, and nothing is
 * reserved until all have started.
 */
export class Dispatcher {
  readonly #settings: ReserveSettings;
  readonly #capacity: Capacity;
  /** The `AsyncLocalStorage` stores from when it was made, which every job starts from. */
  readonly #context = captureContext();
  readonly #signals: JobSignals;
  /** The jobs that have not started, the oldest first. */
  readonly #waiting = new Fifo<Reservation>();
  readonly #live = new IntegerMap<HeldJob>();
  /** The jobs that the worker has lost while their work goes on, each with its delivery since, if it has come back. */
  readonly #lost = new Map<HeldJob, Reservation | undefined>();
  readonly #blocks = new BlockDetector();
  #subscriber: Observer<HeldJob> | undefined;
  #starting: HeldJob | undefined;
  /** Whether a step is scheduled. */
  #stepping = false;
  #pause: 'none' | 'for I/O' | 'catching up' = 'none';
  #immediate: NodeJS.Immediate | undefined;

  constructor(settings: ReserveSettings, capacity: Capacity) {
    this.#settings = settings;
    this.#capacity = capacity;
    this.#signals = new JobSignals(capacity.limitServers);
    this.#signals.left.connect((held) => this.#onLeft(held));
    this.#signals.lost.connect((held) => this.#lost.set(held, undefined));
    this.#signals.ended.connect((held) => this.#onEnded(held));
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
    for (const held of this.#live.toArray()) held.interrupt(reason);
  }

  #add(reservation: Reservation): void {
    if (this.#lost.size > 0 && this.#waitsForEarlierRun(reservation)) return;
    if (this.#settings.concurrency > 1 || this.#capacity.prefetch?.isActive) this.#blocks.start();
    // Its replies may have waited behind two blocks, and it may yet wait behind another.
    reservation.keepAlive();
    this.#waiting.push(reservation);
    this.#scheduleStep();
  }

  /** A job that still runs here must not start beside itself. It is kept with no place, and then handed back. */
  #waitsForEarlierRun(again: Reservation): boolean {
    const { id, body, holder, ttr } = again;
    const earlier = [...this.#lost.keys()].find(
      ({ job, reservation }) =>
        job.id === id && job.server === holder.connection.server && reservation.body.equals(body),
    );
    if (!earlier) return false;
    this.#lost.set(earlier, again);
    const touches = setInterval(
      () => (again.lost || !this.#lost.has(earlier) ? clearInterval(touches) : again.keepAlive(0)),
      Math.min(MAX_TIMER_MS, (ttr * 1000) / 3),
    ).unref();
    this.#capacity.quarantine.forget(again);
    this.#capacity.unclaim(holder.limits);
    return true;
  }

  #scheduleStep(): void {
    if (this.#stepping) return;
    this.#stepping = true;
    nextTick(this.#step);
  }

  /** Starts the next job, if there is one. */
  readonly #step = (): void => {
    const reservation = this.#pause === 'for I/O' ? undefined : this.#waiting.shift();
    if (reservation) {
      void resolved.then(this.#afterMicrotasks);
      this.#context.runInAsyncScope(this.#start, this, reservation);
      return;
    }
    this.#stepping = false;
    if (this.#pause !== 'catching up') return;
    this.#pause = 'none';
    this.#context.runInAsyncScope(() => this.#capacity.resume());
  };

  #start(reservation: Reservation): void {
    const held = (this.#starting = this.#toJob(reservation));
    if (held) isolate(() => this.#subscriber?.next(held));
  }

  /** Decodes the job and gives it its place. Undefined if it goes back to the server instead. */
  #toJob(reservation: Reservation): HeldJob | undefined {
    const { tube, body } = reservation;
    const settings = this.#settings;
    const verdict = judgeStalls(reservation, settings);
    if (verdict === 'bury and kick' || reservation.lost) {
      this.#giveUp(reservation, () => reservation.buryAndKick());
      return undefined;
    }

    if (!this.#capacity.mayStart(reservation)) {
      this.#giveUp(reservation, () => reservation.handBack());
      return undefined;
    }

    let held: HeldJob;
    try {
      if (reservation.torn) throw new Error('beanstalkd was killed while it wrote the job to its binlog');
      const decoded = settings.codec.decode(body);
      held = new HeldJob(reservation, settings, this.#signals, decoded, refusalFor(verdict, reservation));
    } catch (error) {
      held = new HeldJob(
        reservation,
        settings,
        this.#signals,
        { name: tube, args: undefined },
        new UnreadableJobError(error),
      );
    }
    this.#live.add(reservation.serial, held);
    this.#capacity.start(reservation);
    return held;
  }

  /** Sends a job that has not started back to its server. If that fails, it goes when the connection closes. */
  #giveUp(reservation: Reservation, send: () => Promise<void>): void {
    const sent = reservation.lost ? Promise.resolve() : send().catch(() => undefined);
    void sent.then(() => this.#capacity.unclaim(reservation.holder.limits));
  }

  // A tick that a microtask schedules runs only once no microtask is left.
  readonly #afterMicrotasks = (): void => nextTick(this.#onStarted);

  /** The job that was started last has run as far as it can without I/O or a timer. */
  readonly #onStarted = (): void => {
    this.#noticeBlock(this.#starting);
    this.#starting = undefined;
    this.#stopDetectingIfIdle();
    this.#step();
  };

  #onLeft(held: HeldJob): void {
    this.#context.runInAsyncScope(() => {
      this.#noticeBlock(held);
      // Work that has timed out goes on, and keeps its permit until it ends.
      if (!held.timeout) held.reservation.holder.limits?.permits?.finish();
      this.#capacity.finish(held.reservation.holder.limits);
    });
  }

  #onEnded(held: HeldJob): void {
    this.#live.delete(held.reservation.serial);
    if (held.timeout) held.reservation.holder.limits?.permits?.finish();
    this.#stopDetectingIfIdle();
    if (this.#lost.size === 0) return;
    void this.#lost.get(held)?.tryHandBack();
    this.#lost.delete(held);
  }

  /** Called whenever the code of `held` has just run. */
  #noticeBlock(held: HeldJob | undefined): void {
    const ms = this.#blocks.takeBlockedMs();
    if (ms === 0) return;
    // The reply to a reserve could lie unread for longer than its job's ttr.
    this.#capacity.pause();
    this.#capacity.prefetch?.noteBlock(ms);
    this.#pauseForInput();
    for (const reservation of this.#waiting.toArray()) reservation.keepAlive();
    for (const other of this.#live.toArray()) if (other !== held) other.discountBlock(ms);
  }

  /** Starts nothing until the event loop has read its sockets. One immediate would not ensure that. */
  #pauseForInput(): void {
    this.#pause = 'for I/O';
    clearImmediate(this.#immediate);
    this.#immediate = setImmediate(() => {
      this.#immediate = setImmediate(() => {
        this.#pause = 'catching up';
        this.#scheduleStep();
      });
    });
  }

  #stop(): void {
    this.#signals.stopped = true;
    for (const reservation of this.#waiting.takeAll()) this.#giveUp(reservation, () => reservation.handBack());
    for (const again of this.#lost.values()) void again?.tryHandBack();
    this.#lost.clear();
    this.#stopDetectingIfIdle();
  }

  #stopDetectingIfIdle(): void {
    if (this.#live.size + this.#waiting.size === 0 && !this.#starting) this.#blocks.stop();
  }
}
