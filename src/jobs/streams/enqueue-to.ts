import { catchError, concatMap, defer, finalize, identity, map, type Observable, of, retry, tap } from 'rxjs';
import { type OperatorFunction, type RetryConfig, throwError } from 'rxjs';
import { captureContext, isolated } from '../async-context.js';
import { tubeOf } from '../client-options.js';
import { EnqueueError } from '../errors.js';
import type { Draft, Producer } from '../producer/producer.js';
import type { JobName, JobOptions, Receipt } from '../types.js';

/** The options of every job that `enqueueTo` makes. */
export interface EnqueueToOptions extends JobOptions {
  /**
   * RxJS's `retry` config, applied to each job that no server took, while later values wait in memory. Bad input is not
   * retried, and nothing is once the producer is closing. Default: no retry.
   */
  retry?: RetryConfig | undefined;
}

/**
 * Enqueues each value as the arguments of a job, one at a time and in order, and emits the receipts. The stream fails
 * with the first job that cannot be stored.
 */
export function enqueueTo<Jobs, Name extends JobName<Jobs>>(
  producer: Producer<Jobs>,
  name: Name,
  options: EnqueueToOptions = {},
): OperatorFunction<Jobs[Name], Receipt> {
  tubeOf(name, options.tube);

  // An error that must not be retried passes `retry` as a value.
  const store = (draft: Draft): Observable<Receipt> =>
    defer(() => draft.send()).pipe(
      catchError((error: unknown) => {
        if (error instanceof EnqueueError && !producer.closing) throw error;
        return of({ error });
      }),
      options.retry ? retry(options.retry) : identity,
      map((result) => {
        if ('error' in result) throw result.error;
        return result;
      }),
    );

  return (values) =>
    defer(() => {
      const waiting = new Set<Draft>();
      const finish = (draft: Draft): void => {
        if (waiting.delete(draft)) draft.done();
      };
      return values.pipe(
        map((args) => {
          // Encoded on arrival, so that a value which is changed while it waits is stored as it was emitted.
          const draft = producer.draft(name, args, options);
          waiting.add(draft);
          // It may start when another caller's job ends, but its receipt or error is this caller's.
          return isolated(store(draft), captureContext()).pipe(tap({ finalize: () => finish(draft) }));
        }),
        // An error waits its turn too, behind the values that came before it.
        catchError((error: unknown) =>
          of(
            isolated(
              throwError(() => error),
              captureContext(),
            ),
          ),
        ),
        concatMap(identity),
        finalize(() => waiting.forEach(finish)),
      );
    });
}
