import { catchError, defer, map, type Observable, of, retry, type RetryConfig } from 'rxjs';
import type { JobWriter } from '../../common/outbox-interface.js';
import { performance } from '../../common/real-time.js';
import { connectionTimings } from '../../common/timings.js';
import { captureContext } from '../async-context.js';
import { EnqueueError } from '../errors.js';
import { retryPause } from '../producer/outage-queue.js';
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
  /** Calls `send`, and again as the `retry` option says. `waiting` counts the values that are not stored yet. */
  withRetries(send: () => Promise<unknown>, waiting: () => number): Observable<unknown>;
}

/** How many values may wait in memory through a long outage. */
const MAX_WAITING = 100_000;

/** A source may emit far more than that at once, so a short outage is waited out however many there are. */
function throughOutage(waiting: () => number): RetryConfig {
  const shortUntil = performance.now() + connectionTimings.silenceMs;
  return {
    delay: (error: unknown, count) => {
      if (waiting() > MAX_WAITING && performance.now() > shortUntil) throw error;
      return retryPause(count);
    },
  };
}

function retrying(
  configFor: (waiting: () => number) => RetryConfig,
  isWorthIt: (error: unknown) => boolean,
): Target['withRetries'] {
  // An error that must not be retried passes `retry` as a value.
  return (send, waiting) =>
    defer(send).pipe(
      map((receipt) => ({ receipt })),
      catchError((error: unknown) => {
        if (isWorthIt(error)) throw error;
        return of({ error });
      }),
      retry(configFor(waiting)),
      map((result) => {
        if ('error' in result) throw result.error;
        return result.receipt;
      }),
    );
}

export const producerTarget = (producer: Producer, name: string, options: Options): Target => ({
  draft: (args) => producer.draft(name, args, options),
  pipeline: (window) => producer.pipeline(window),
  withRetries: retrying(
    (waiting) => options.retry ?? throughOutage(waiting),
    (error) => error instanceof EnqueueError && !producer.closing,
  ),
});

/** A draft has its id, so a retry cannot store its job twice. Each try is part of the trace that emitted the value. */
export const outboxTarget = (outbox: JobWriter, name: string, options: Options): Target => ({
  draft(args) {
    const write = outbox.prepare(name, args, { ...options, retry: undefined });
    const context = tracing.tracer && captureContext();
    return { args, send: () => (context ? context.runInAsyncScope(write) : write()), done: () => undefined };
  },
  // Writes that share a pool of database connections may commit in any order.
  pipeline: () => undefined,
  withRetries: retrying(
    (waiting) => options.retry ?? throughOutage(waiting),
    // A transaction does not outlive its connection.
    (error) => options.retry !== undefined || (!('transaction' in options) && outbox.mayPass?.(error) === true),
  ),
});
