import { catchError, defer, identity, map, type Observable, of, retry, type RetryConfig } from 'rxjs';
import type { JobWriter } from '../../common/outbox-interface.js';
import { captureContext } from '../async-context.js';
import { EnqueueError } from '../errors.js';
import type { Pipeline } from '../producer/pipeline.js';
import type { Draft, Producer } from '../producer/producer.js';
import { tracing } from '../tracing.js';
import type { JobOptions } from '../types.js';

type Options = JobOptions & { retry?: RetryConfig | undefined };

/** Where the jobs of `enqueueTo` go. */
export interface Target {
  draft(args: unknown): Draft<unknown>;
  /** A way to send several jobs at once and in order, if there is one just now. */
  pipeline(window: number): Pipeline | undefined;
  /** Calls `send`, and again as the `retry` option says. */
  withRetries(send: () => Promise<unknown>): Observable<unknown>;
}

function retrying(config: RetryConfig | undefined, isWorthIt: (error: unknown) => boolean): Target['withRetries'] {
  // An error that must not be retried passes `retry` as a value.
  return (send) =>
    defer(send).pipe(
      map((receipt) => ({ receipt })),
      catchError((error: unknown) => {
        if (isWorthIt(error)) throw error;
        return of({ error });
      }),
      config ? retry(config) : identity,
      map((result) => {
        if ('error' in result) throw result.error;
        return result.receipt;
      }),
    );
}

/** The producer may come from an older copy of this package, which has no pipelines. */
export const producerTarget = (producer: Producer, name: string, options: Options): Target => ({
  draft: (args) => producer.draft(name, args, options),
  pipeline: (window) => (producer as Partial<Producer>).pipeline?.(window),
  withRetries: retrying(options.retry, (error) => error instanceof EnqueueError && !producer.closing),
});

/** A draft has its id, so a retry cannot store its job twice. Each try is part of the trace that emitted the value. */
export const outboxTarget = (outbox: JobWriter, name: string, options: Options): Target => ({
  draft(args) {
    const write = outbox.prepare(name, args, { ...options, retry: undefined });
    const context = tracing.tracer && captureContext();
    return { send: () => (context ? context.runInAsyncScope(write) : write()), done: () => undefined };
  },
  // Writes that share a pool of database connections may commit in any order.
  pipeline: () => undefined,
  withRetries: retrying(options.retry, () => true),
});
