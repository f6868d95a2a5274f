import { isObservable, Observable } from 'rxjs';
import { isPromise } from './checks.js';
import { callAt, type Slots } from './slots.js';

/**
 * A cold emission that waits for each slot's promise or Observable before it calls the next slot, then yields `done`
 * and completes. Unsubscribing stops the rest.
 */
export function inTurn<Args extends unknown[], Done>(
  find: () => Slots<Args> | undefined,
  args: Args,
  done: Done,
): Observable<Done> {
  // A loop and not concatMap, which overflows the stack when many synchronous slots follow an asynchronous one.
  return new Observable((subscriber) => {
    const calls = find()?.calls ?? [];
    const count = calls.length;
    let index = 0;
    let looping = false;
    let waiting = false;

    const fail = (error: unknown): void => subscriber.error(error);
    const resume = (): void => {
      waiting = false;
      // An Observable that completes at once gets here from inside the loop, which then just carries on.
      if (!looping) loop();
    };
    const loop = (): void => {
      looping = true;
      try {
        while (!waiting && !subscriber.closed && index < count) {
          const result = callAt(calls, index++)(...args);
          if (isPromise(result)) {
            waiting = true;
            result.then(resume, fail);
          } else if (isObservable(result) && !(subscriber.closed as boolean)) {
            waiting = true;
            subscriber.add(result.subscribe({ error: fail, complete: resume }));
          }
        }
      } catch (error) {
        fail(error);
      }
      looping = false;
      if (waiting || subscriber.closed) return;
      subscriber.next(done);
      subscriber.complete();
    };
    loop();
  });
}
