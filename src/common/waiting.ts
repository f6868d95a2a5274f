import { clearTimeout, nextTurn, setTimeout } from './real-time.js';

/** Waits for `ms`, or less if `signal` aborts. */
export function rest(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', end);
      resolve();
    };
    const timer = setTimeout(end, signal.aborted ? 0 : ms);
    signal.addEventListener('abort', end);
  });
}

/** Settles as `work` does, unless `signal` aborts first. A statement on a dead connection may never settle. */
export function untilAborted<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const abort = (): void => reject(signal.reason as Error);
    signal.addEventListener('abort', abort);
    work()
      .then(resolve, reject)
      .finally(() => signal.removeEventListener('abort', abort));
  });
}

/** Returns a function that runs each piece of work once those before it have settled. */
export function oneAtATime(): <T>(work: () => Promise<T>) => Promise<T> {
  let last: Promise<unknown> = Promise.resolve();
  return (work) => {
    const result = last.then(work);
    last = result.catch(() => undefined);
    return result;
  };
}

/** Settles as `work` does, or as `late` does if that takes longer than `ms`. */
export function orElse<T>(work: Promise<T>, ms: number, late: () => T): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const waited = new Promise((resolve) => (timer = setTimeout(resolve, ms)));
  return Promise.race([work, waited.then(late)]).finally(() => clearTimeout(timer));
}

/** A loop's pause, which other loops can cut short. A `wake` between two pauses ends the next at once. */
export class Pause {
  #woken = new AbortController();

  constructor(readonly ending: AbortSignal) {
    ending.addEventListener('abort', () => this.wake());
  }

  wake(): void {
    this.#woken.abort(null);
  }

  async take(ms: number): Promise<void> {
    // With a driver that never waits, a backlog would otherwise block the event loop.
    await (ms === 0 || this.#woken.signal.aborted ? nextTurn() : rest(ms, this.#woken.signal));
    if (this.#woken.signal.aborted && !this.ending.aborted) this.#woken = new AbortController();
  }
}
