import { captureContext, isolate } from '../async-context.js';
import { JobStalledError, type ShutdownError, UnreadableJobError } from '../errors.js';
import { BlockDetector } from './block-detector.js';
import { HeldJob, type JobHost } from './held-job.js';
import type { Reservation } from './reservation.js';
import type { ReserveSettings } from './reserve-options.js';
import { Roster } from './roster.js';
import type { Slots } from './slots.js';
import { type Starter, StartQueue } from './start-queue.js';

const ignore = (): void => undefined;

/**
 * Hands reserved jobs to the user's code, and keeps them from harming each other. Each starts in an async context of
 * its own. When one blocks the event loop, the others are touched, and nothing is reserved until all have started.
 */
export class Dispatcher implements JobHost, Starter<Reservation> {
  stopped = false;
  readonly concurrency: number;
  readonly #settings: ReserveSettings;
  readonly #slots: Slots;
  readonly #emit: (job: HeldJob) => void;
  /** The subscriber's stores, which every job starts from. */
  readonly #context = captureContext();
  readonly #queue = new StartQueue(this);
  readonly #live = new Roster<HeldJob>();
  readonly #blocks = new BlockDetector();
  #starting: HeldJob | undefined;

  constructor(settings: ReserveSettings, slots: Slots, emit: (job: HeldJob) => void) {
    this.concurrency = settings.concurrency;
    this.#settings = settings;
    this.#slots = slots;
    this.#emit = emit;
  }

  /** Takes a job for which a slot was claimed. */
  add(reservation: Reservation): void {
    if (this.concurrency > 1) this.#blocks.start();
    // Its replies may have waited behind two blocks, and it may yet wait behind another.
    reservation.keepAlive();
    this.#queue.add(reservation);
  }

  /** Hands back the jobs that have not started. */
  stop(): void {
    this.stopped = true;
    for (const reservation of this.#queue.waiting.splice(0)) this.#handBack(reservation);
    this.#restIfEmpty();
  }

  /** Aborts every job that has started, and hands it back. */
  interrupt(reason: ShutdownError): void {
    for (const job of this.#live.members()) job.interrupt(reason);
  }

  start(reservation: Reservation): void {
    this.#context.runInAsyncScope(() => {
      const job = (this.#starting = this.#admit(reservation));
      if (job) isolate(() => this.#emit(job));
    });
  }

  started(): void {
    this.#noticeBlock(this.#starting);
    this.#starting = undefined;
    this.#restIfEmpty();
  }

  caughtUp(): void {
    this.#context.runInAsyncScope(() => this.#slots.resume());
  }

  left(job: HeldJob): void {
    this.#live.remove(job);
    this.#context.runInAsyncScope(() => {
      this.#noticeBlock(job);
      this.#slots.finish();
    });
    this.#restIfEmpty();
  }

  #restIfEmpty(): void {
    if (this.#live.size + this.#queue.waiting.length === 0 && !this.#starting) this.#blocks.stop();
  }

  /** Called whenever the code of `job` has just run. */
  #noticeBlock(job: HeldJob | undefined): void {
    const ms = this.#blocks.takeBlockedMs();
    if (ms === 0) return;
    // The reply to a reserve could lie unread for longer than its job's ttr.
    this.#slots.pause();
    this.#queue.pause();
    for (const reservation of this.#queue.waiting) reservation.keepAlive();
    for (const other of this.#live.members()) if (other !== job) other.excuse(ms);
  }

  #admit(reservation: Reservation): HeldJob | undefined {
    const { stalls, buries, tube, body } = reservation;
    // Each bury allows one more stall, so that a kicked job runs again. One that is further past the limit is handed
    // back, which counts as a bury, until a single kick is enough for that.
    const pastLimit = stalls - buries - this.#settings.maxStalls;
    if (pastLimit > 0 || reservation.lost) {
      this.#handBack(reservation);
      return undefined;
    }

    let job: HeldJob;
    try {
      const { name, args } = this.#settings.codec.decode(body);
      job = new HeldJob(reservation, this, name, args, pastLimit === 0 ? new JobStalledError(stalls) : undefined);
    } catch (error) {
      job = new HeldJob(reservation, this, tube, undefined, new UnreadableJobError(error));
    }
    this.#live.add(job);
    this.#slots.start();
    return job;
  }

  #handBack(reservation: Reservation): void {
    const handedBack = reservation.lost ? Promise.resolve() : reservation.handBack().catch(ignore);
    void handedBack.then(() => this.#slots.refund());
  }
}
