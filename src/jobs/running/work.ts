import type { AsyncResource } from 'node:async_hooks';
import { isObservable, Observable, type Subscription } from 'rxjs';
import { isPromise } from '../../signal/index.js';
import { captureContext } from '../async-context.js';
import type { HeldJob } from './held-job.js';

/** How a piece of work ended. */
export type Ending = { readonly result: unknown } | { readonly error: unknown };

/** Work that is under way for some jobs: a value, a promise, an Observable, or a promise of an Observable. */
export class Work {
  readonly #jobs: readonly HeldJob[];
  #onEnd: ((ending: Ending) => void) | undefined;
  #subscription: Subscription | undefined;

  /** `onEnd` is called at most once. The result of an Observable is its last value. */
  constructor(jobs: readonly HeldJob[], onEnd: (ending: Ending) => void) {
    this.#jobs = jobs;
    this.#onEnd = onEnd;
  }

  start(work: () => unknown): void {
    this.#follow(() => {
      try {
        return work();
      } finally {
        this.#noteContext();
      }
    });
  }

  /** Ends it from outside, whether or not the work notices. */
  end(ending: Ending): void {
    const onEnd = this.#onEnd;
    this.cancel();
    onEnd?.(ending);
  }

  /** Unsubscribes from the work, and reports nothing. */
  cancel(): void {
    this.#onEnd = undefined;
    try {
      this.#subscription?.unsubscribe();
    } catch (error) {
      this.#jobs[0]?.log(`A job's Observable threw when it was unsubscribed: ${String(error)}`);
    }
  }

  #follow(step: () => unknown): void {
    try {
      const value = step();
      if (isPromise(value)) this.#await(value);
      else if (!isObservable(value)) this.end({ result: value });
      else if (this.#onEnd) this.#subscribe(value);
    } catch (error) {
      this.end({ error });
    }
  }

  /** The rest of the jobs is to run with the stores that the work has entered so far. */
  #noteContext(): AsyncResource {
    const context = captureContext();
    for (const job of this.#jobs) job.context = context;
    return context;
  }

  #await(promise: PromiseLike<unknown>): void {
    for (const job of this.#jobs) job.pin();
    // A query builder's `then` may throw, or call back twice. A real promise does neither.
    Promise.resolve(promise).then(
      (value) => this.#resume(() => value),
      (error: unknown) =>
        this.#resume(() => {
          throw error;
        }),
    );
  }

  #resume(outcome: () => unknown): void {
    for (const job of this.#jobs) job.unpin();
    this.#follow(outcome);
  }

  /** A shared Observable ends in the context of whoever subscribed first, so the work goes back to its own. */
  #subscribe(source: Observable<unknown>): void {
    let result: unknown;
    const atOnce: Ending[] = [];
    let onEnd = (ending: Ending): void => void atOnce.push(ending);
    this.#subscription = source.subscribe({
      next: (value) => (result = value),
      error: (error: unknown) => onEnd({ error }),
      complete: () => onEnd({ result }),
    });
    const context = this.#noteContext();
    onEnd = (ending) => context.runInAsyncScope(() => this.end(ending));
    if (atOnce[0]) this.end(atOnce[0]);
    else if (!this.#onEnd) this.cancel();
  }
}

/** `work` as a stream of its one result. */
export function perform(jobs: readonly HeldJob[], work: () => unknown): Observable<unknown> {
  return new Observable((subscriber) => {
    const running = new Work(jobs, (ending) => {
      if ('error' in ending) subscriber.error(ending.error);
      else subscriber.next(ending.result);
      subscriber.complete();
    });
    subscriber.add(() => running.cancel());
    running.start(work);
  });
}
