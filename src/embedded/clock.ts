import { MAX_TIMER_MS } from '../common/limits.js';
import { clearTimeout, performance, setTimeout } from '../common/real-time.js';
import { Heap, type HeapItem } from './heap.js';

/** Something that falls due. */
export interface Timed extends HeapItem {
  /** In milliseconds on the server's clock. */
  dueAt: number;
  /** From `Clock.nextTurn`. It orders what falls due in the same instant. */
  turn: number;
}

/** Earliest first, and first come, first served within an instant. */
export function dueSooner(a: Timed, b: Timed): boolean {
  return a.dueAt === b.dueAt ? a.turn < b.turn : a.dueAt < b.dueAt;
}

/** A callback that `Clock.set` schedules, and may move any number of times. */
export class Alarm implements Timed {
  heapIndex = -1;
  dueAt = Infinity;
  turn = 0;

  constructor(readonly ring: () => void) {}
}

/** The server's time: real time plus what `advance` skipped, with one Node timer for all its alarms. */
export class Clock {
  /** Milliseconds since the server started, as of the last `tick`. */
  now = 0;
  keepsProcessAlive = true;
  #origin = performance.now();
  #turns = 0;
  readonly #alarms = new Heap<Alarm>(dueSooner);
  #timer: NodeJS.Timeout | undefined;
  #timerAt = Infinity;
  #stopped = false;

  /** A number greater than all that it returned before. */
  nextTurn(): number {
    return ++this.#turns;
  }

  /** The time that many seconds from now. */
  after(seconds: number): number {
    return this.now + seconds * 1000;
  }

  /** Moves an alarm to `dueAt`. Infinity switches it off. */
  set(alarm: Alarm, dueAt: number, turn = this.nextTurn()): void {
    if (alarm.heapIndex >= 0) this.#alarms.remove(alarm);
    alarm.dueAt = dueAt;
    alarm.turn = turn;
    if (dueAt === Infinity || this.#stopped) return;
    this.#alarms.add(alarm);
    this.#wakeBy(dueAt);
  }

  /**
   * Reads the time and rings what is due, in order. `now` jumps first, so a job that is handed out on the way still has
   * its whole ttr by the time its client can hear of it.
   */
  tick(): void {
    // Binary fractions of about a microsecond keep sums and differences of times exact.
    this.now = Math.floor((performance.now() - this.#origin) * 1024) / 1024;
    for (let alarm; (alarm = this.#alarms.first) && alarm.dueAt <= this.now;) {
      this.#alarms.remove(alarm);
      alarm.ring();
    }
    this.#wakeBy(this.#alarms.first?.dueAt ?? Infinity);
  }

  advance(ms: number): void {
    this.#origin -= ms;
    this.#restartTimer();
  }

  /** Drops every alarm and takes no more. */
  stop(): void {
    this.#stopped = true;
    for (const alarm of this.#alarms.toArray()) this.#alarms.remove(alarm);
    clearTimeout(this.#timer);
  }

  #restartTimer(): void {
    clearTimeout(this.#timer);
    this.#timerAt = Infinity;
    this.tick();
  }

  // A timer that is too early is left alone: one needless tick costs less than a new timer for each job.
  #wakeBy(dueAt: number): void {
    if (dueAt >= this.#timerAt) return;
    clearTimeout(this.#timer);
    this.#timerAt = dueAt;
    const waitMs = Math.min(Math.max(Math.ceil(dueAt - this.now), 1), MAX_TIMER_MS);
    this.#timer = setTimeout(() => this.#restartTimer(), waitMs);
    if (!this.keepsProcessAlive) this.#timer.unref();
  }
}
