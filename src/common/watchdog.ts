import { clearInterval, setInterval } from './real-time.js';
import { connectionTimings } from './timings.js';

/**
 * Notices a peer that owes an answer and stays silent for `timeoutMs`, or a little longer: at most by a quarter, and
 * by 250 ms.
 *
 * It counts ticks, not time. A blocked event loop then costs one tick however long it lasts, and I/O is polled between
 * any two ticks, so an answer that arrived meanwhile is seen first.
 */
export class Watchdog {
  readonly #tickMs: number;
  readonly #ticks: number;
  readonly #onSilence: () => void;
  #timer: NodeJS.Timeout | undefined;
  #expecting = false;
  #silentTicks = 0;
  #extraTicks = 0;

  constructor(timeoutMs: number, onSilence: () => void) {
    this.#tickMs = Math.min(connectionTimings.watchdogTickMs, Math.ceil(timeoutMs / 4));
    this.#ticks = Math.ceil(timeoutMs / this.#tickMs);
    this.#onSilence = onSilence;
  }

  /** The peer now owes an answer. */
  expect(): void {
    this.#expecting = true;
    this.#silentTicks = 0;
    this.#timer ??= setInterval(() => this.#tick(), this.#tickMs).unref();
  }

  /** The peer was asked to wait, so it may be silent for `ms` more, until `rest`. */
  allow(ms: number): void {
    this.#extraTicks = Math.ceil(ms / this.#tickMs);
  }

  heard(): void {
    this.#silentTicks = 0;
  }

  /** The peer owes nothing. The timer runs on until its next tick, since a new command usually follows. */
  rest(): void {
    this.#expecting = false;
    this.#extraTicks = 0;
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #tick(): void {
    if (!this.#expecting) this.stop();
    else if (++this.#silentTicks > this.#ticks + this.#extraTicks) this.#onSilence();
  }
}

/** Watches for a silence of one length, on behalf of every call that waits for the server. */
export class SilenceWatch {
  readonly #waiting = new Set<() => void>();
  readonly #watchdog: Watchdog;

  constructor(ms: number) {
    this.#watchdog = new Watchdog(ms, () => {
      const waiting = [...this.#waiting];
      this.#waiting.clear();
      this.#watchdog.rest();
      for (const onSilence of waiting) onSilence();
    });
  }

  /** Calls `onSilence` if the server is silent for that long before `answer` settles. */
  during(answer: Promise<unknown>, onSilence: () => void): void {
    if (this.#waiting.add(onSilence).size === 1) this.#watchdog.expect();
    const heard = (): void => {
      this.#waiting.delete(onSilence);
      if (this.#waiting.size === 0) this.#watchdog.rest();
      else this.#watchdog.heard();
    };
    answer.then(heard, heard);
  }
}
