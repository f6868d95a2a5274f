import { isObservable } from 'rxjs';
import { isPromise } from './checks.js';
import { awaitEach, endOf } from './in-turn.js';
import type { ConnectOptions, Slot } from './types.js';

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
