import { isObservable, Observable, type Subscription } from 'rxjs';
import { isPromise } from './checks.js';
import { callAt, type Slots } from './slots.js';

/**
 * Subscribes to `source` for as long as `owner` lasts. If it ends at once, this returns nothing or throws its error.
 * Otherwise the end comes as a promise, since a shared Observable ends in the async context of its first subscriber.
 */
function endOf(source: Observable<unknown>, owner: Subscription): Promise<void> | undefined {
  if (owner.closed) return undefined;
  let errors: unknown[] | undefined;
  let observer = { complete: (): unknown => (errors = []), error: (error: unknown): unknown => (errors = [error]) };
  owner.add(source.subscribe({ complete: () => observer.complete(), error: (error) => observer.error(error) }));
  if (!errors) return new Promise((complete, error) => (observer = { complete, error }));
  if (errors.length > 0) throw errors[0];
  return undefined;
}

/**
 * A cold emission that waits for each slot's promise or Observable before it calls the next slot, then yields `done`
 * and completes. Unsubscribing stops the rest.
 */
export function emitInTurn<Args extends unknown[], Done>(
  find: () => Slots<Args> | undefined,
  args: Args,
  done: Done,
): Observable<Done> {
  // A loop and not concatMap, which overflows the stack when many synchronous slots follow an asynchronous one.
  return new Observable((subscriber) => {
    const calls = find()?.calls ?? [];
    const count = calls.length;
    let index = 0;
    let waiting = false;

    const fail = (error: unknown): void => subscriber.error(error);
    const resume = (): void => {
      waiting = false;
      loop();
    };
    const loop = (): void => {
      try {
        while (!waiting && !subscriber.closed && index < count) {
          const result = callAt(calls, index++)(...args);
          const pending = isPromise(result) ? result : isObservable(result) && endOf(result, subscriber);
          if (pending) {
            waiting = true;
            // A real promise calls back in this caller's async context, which another library's may not.
            Promise.resolve(pending).then(resume, fail);
          }
        }
      } catch (error) {
        fail(error);
      }
      if (waiting || subscriber.closed) return;
      subscriber.next(done);
      subscriber.complete();
    };
    loop();
  });
}
