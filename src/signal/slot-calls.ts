import { isObservable, Observable, type Subscription } from 'rxjs';
import { isPromise } from './checks.js';
import type { ConnectOptions, Slot } from './types.js';

/** The function at `index`, apart from its array so that calling it passes no `this`. */
export const callAt = <Args extends readonly unknown[]>(calls: Slot<Args>[], index: number): Slot<Args> =>
  calls[index] as Slot<Args>;

/**
 * Subscribes to `source` for as long as `owner` lasts. If it ends at once, this returns nothing or throws its error.
 * Otherwise the end comes as a promise, since a shared Observable ends in the async context of its first subscriber.
 */
function endOf(source: Observable<unknown>, owner?: Subscription): Promise<void> | undefined {
  if (owner?.closed) return undefined;
  let errors: unknown[] | undefined;
  let observer = { complete: (): unknown => (errors = []), error: (error: unknown): unknown => (errors = [error]) };
  const subscription = source.subscribe({
    complete: () => observer.complete(),
    error: (error) => observer.error(error),
  });
  owner?.add(subscription);
  if (!errors) return new Promise((complete, error) => (observer = { complete, error }));
  if (errors.length > 0) throw errors[0];
  return undefined;
}

/**
 * Calls each slot, and yields what must be awaited before the next: its promise, or the end of its Observable. It stops
 * once `owner` is closed. Not concatMap, which overflows the stack when many synchronous slots follow one that waits.
 */
export function* callInTurn(
  calls: Slot<unknown[]>[],
  args: readonly unknown[],
  owner?: Subscription,
): Iterable<unknown> {
  for (let index = 0, count = calls.length; index < count && !owner?.closed; index++) {
    const result = callAt(calls, index)(...args);
    const pending = isPromise(result) ? result : isObservable(result) && endOf(result, owner);
    if (pending) yield pending;
  }
}

/** A cold Observable that awaits each of the steps and then yields `done`. With no step, it ends synchronously. */
export function awaitEach<Done>(steps: (owner: Subscription) => Iterable<unknown>, done: Done): Observable<Done> {
  return new Observable((subscriber) => {
    void (async () => {
      try {
        for (const step of steps(subscriber)) await step;
        subscriber.next(done);
        subscriber.complete();
      } catch (error) {
        subscriber.error(error);
      }
    })();
  });
}

/** `slot`, with its throw, its rejection or its Observable's error going to `onError`, if there is one. */
export function guard<Args extends readonly unknown[]>(
  slot: Slot<Args>,
  onError: ConnectOptions['onError'],
): Slot<Args> {
  if (!onError) return slot;
  return (...args) => {
    try {
      const result = slot(...args);
      if (isPromise(result)) return Promise.resolve(result).catch(onError);
      // Not catchError, which would call `onError` in the async context of whoever ended a shared Observable.
      return isObservable(result) && awaitEach((owner) => [guard(endOf, onError)(result, owner)], undefined);
    } catch (error) {
      return onError(error);
    }
  };
}
