import { AsyncResource } from 'node:async_hooks';
import { Observable } from 'rxjs';

/** The `AsyncLocalStorage` stores as they are now. Code that is run in it sees them, whoever runs it. */
export function captureContext(): AsyncResource {
  return new AsyncResource('signalstalk');
}

/** Runs `work` with the stores of `context`, or with the present ones if there is none. */
export function inContext(context: AsyncResource | undefined, work: () => void): void {
  if (context) context.runInAsyncScope(work);
  else work();
}

/** Runs `work` with the present stores. One that it enters holds for what it starts, but not for the caller. */
export function isolate<T>(work: () => T): T {
  return captureContext().runInAsyncScope(work);
}

/** Keeps the stores of `source` and of its subscriber apart. Both start from those of `given`, or of the subscriber. */
export function isolated<T>(source: Observable<T>, given?: AsyncResource): Observable<T> {
  return new Observable((subscriber) => {
    const context = given ?? captureContext();
    const run = <R>(work: () => R): R => context.runInAsyncScope(() => isolate(work));
    return run(() =>
      source.subscribe({
        next: (value) => run(() => subscriber.next(value)),
        error: (error: unknown) => run(() => subscriber.error(error)),
        complete: () => run(() => subscriber.complete()),
      }),
    );
  });
}
