import type { AsyncResource } from 'node:async_hooks';
import { isObservable, Observable, type Subscription, tap } from 'rxjs';
import { captureContext } from '../../common/async-context.js';
import { isPromise } from '../../signal/index.js';
import type { Reporter } from '../reports/index.js';
import type { HeldJob } from './held-job.js';

/** How a piece of work ended. */
export type Ending = { readonly result: unknown } | { readonly error: unknown };

const OWN_STEPS = Symbol('own steps');

/** Marks an Observable that only joins steps of the work. Unsubscribing from it stops no promise of the user's. */
export const ownSteps = <T>(steps: Observable<T>): Observable<T> => Object.assign(steps, { [OWN_STEPS]: true });

/** By its shape, since a compiler may have made it. Other async iterables, such as a Readable, are plain results. */
function isAsyncGenerator(value: unknown): value is AsyncGenerator {
  if (typeof value !== 'object' || value === null || !(Symbol.asyncIterator in value)) return false;
  return ['next', 'throw', 'return'].every((name) => typeof Reflect.get(value, name) === 'function');
}

/** What a generator yields, and then what it returns, if anything. */
async function* withReturnValue(generator: AsyncGenerator<unknown, unknown>): AsyncGenerator {
  const last = yield* generator;
  if (last !== undefined) yield last;
}

/** Work that is under way for some jobs: a value, an Observable, an async generator, or a promise of any of these. */
export class Work {
  readonly #jobs: readonly HeldJob[];
  readonly #reporter: Reporter | undefined;
  #onEnd: ((ending: Ending) => void) | undefined;
  #subscription: Subscription | undefined;
  #isStreaming = false;

  /** `onEnd` is called at most once. The result of a stream is its last value. `reporter` gets all of its values. */
  constructor(jobs: readonly HeldJob[], onEnd: (ending: Ending) => void, reporter?: Reporter) {
    this.#reporter = reporter;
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
    if (this.#isStreaming && 'result' in ending) this.#reporter?.onStreamEnd?.();
    this.cancel();
    onEnd?.(ending);
  }

  /** Unsubscribes from the work, and reports nothing. */
  cancel(): void {
    this.#onEnd = undefined;
    if (this.#isStreaming) for (const held of this.#jobs) held.countStream(-1);
    this.#isStreaming = false;
    try {
      this.#subscription?.unsubscribe();
    } catch (error) {
      const message = `A job's Observable threw when it was unsubscribed: ${String(error)}`;
      this.#jobs[0]?.log(message, { code: 'TEARDOWN_THREW', error });
    }
  }

  #follow(step: () => unknown): void {
    try {
      const value = step();
      if (isPromise(value)) this.#await(value);
      else if (this.#onEnd) this.#take(value);
    } catch (error) {
      this.end({ error });
    }
  }

  #take(value: unknown): void {
    const reporter = this.#reporter;
    if (isObservable(value)) {
      reporter?.onStream(false);
      if (!(OWN_STEPS in value) && !this.#beginStream()) return;
      this.#subscribe(reporter ? value.pipe(tap((each) => void reporter.onValue(each))) : value);
    } else if (isAsyncGenerator(value)) {
      reporter?.onStream(true);
      if (!this.#beginStream()) return;
      void this.#iterate(value);
      this.#noteContext();
    } else {
      reporter?.onResult(value);
      this.end({ result: value });
    }
  }

  /** Returns false if the time is up, so that the stream must not start. */
  #beginStream(): boolean {
    this.#isStreaming = true;
    for (const held of this.#jobs) held.countStream(1);
    return this.#onEnd !== undefined;
  }

  /** A generator can be stopped only where it yields. Until then it counts as running, as a promise does. */
  async #iterate(generator: AsyncGenerator): Promise<void> {
    for (const held of this.#jobs) held.pin();
    let ending: Ending = { result: undefined };
    try {
      for await (const value of withReturnValue(generator)) {
        ending = { result: value };
        if (this.#onEnd) await this.#reporter?.onValue(value);
        if (!this.#onEnd) break;
      }
    } catch (error) {
      ending = { error };
    }
    for (const held of this.#jobs) held.unpin();
    this.end(ending);
  }

  /** The rest of the jobs is to run with the stores that the work has entered so far. */
  #noteContext(): AsyncResource {
    const context = captureContext();
    for (const held of this.#jobs) held.context = context;
    return context;
  }

  #await(promise: PromiseLike<unknown>): void {
    for (const held of this.#jobs) held.pin();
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
    for (const held of this.#jobs) held.unpin();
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
export function perform(jobs: readonly HeldJob[], work: () => unknown, reporter?: Reporter): Observable<unknown> {
  return new Observable((subscriber) => {
    const running = new Work(
      jobs,
      (ending) => {
        if ('error' in ending) subscriber.error(ending.error);
        else subscriber.next(ending.result);
        subscriber.complete();
      },
      reporter,
    );
    subscriber.add(() => running.cancel());
    running.start(work);
  });
}

/** Calls a job's handler. If the job has a reporter, what the handler gives goes there too. */
export function callHandler(held: HeldJob, handler: () => unknown): unknown {
  const { reporter } = held;
  return reporter ? ownSteps(perform([held], handler, reporter)) : handler();
}
