import {
  catchError,
  defer,
  map,
  Observable,
  of,
  type OperatorFunction,
  retry,
  type RetryConfig,
  takeWhile,
} from 'rxjs';
import { captureContext } from '../../common/async-context.js';
import { checkOptionNames } from '../../common/option-names.js';
import {
  type EventOptionsOf,
  isJobWriter,
  type JobWriter,
  type OutboxOf,
  type OutboxReceipt,
  type WriteMethod,
} from '../../common/outbox-interface.js';
import { performance } from '../../common/real-time.js';
import { connectionTimings } from '../../common/timings.js';
import { checkEventName } from '../events/index.js';
import { EnqueueError, type JobName, type JobOptions, type Published, type Receipt, tracing } from '../model/index.js';
import { isClassName, tubeOf } from '../protocol/index.js';
import { retryPause } from './job-sender.js';
import type { Producer } from './producer.js';
import { IN_ORDER, SendWindow, type Target } from './send-window.js';

type Options = JobOptions & { retry?: RetryConfig | undefined };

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

const producerTarget = (producer: Producer, method: WriteMethod, name: string, options: Options): Target => ({
  draft: (args) => producer[method === 'publish' ? 'draftEvent' : 'draft'](name, args, options),
  orderedPuts: (window) => (method === 'publish' ? IN_ORDER : producer.orderedPuts(window)),
  withRetries: retrying(
    (waiting) => options.retry ?? throughOutage(waiting),
    (error) => error instanceof EnqueueError && !producer.closing,
  ),
});

/** A draft has its id, so a retry cannot store its job twice. Each try is part of the trace that emitted the value. */
const writerTarget = (writer: JobWriter, method: WriteMethod, name: string, options: Options): Target => ({
  draft(args) {
    const write = writer.prepare(method, name, args, { ...options, retry: undefined });
    const context = tracing.tracer && captureContext();
    return { args, send: () => (context ? context.runInAsyncScope(write) : write()), done: () => undefined };
  },
  // Writes that share a pool of database connections may commit in any order.
  orderedPuts: () => undefined,
  withRetries: retrying(
    (waiting) => options.retry ?? throughOutage(waiting),
    (error) => options.retry !== undefined || writer.mayPass(error, options),
  ),
});

/** The options of every job that `enqueueTo` makes. */
export interface EnqueueToOptions extends JobOptions {
  /**
   * RxJS's `retry` config, applied to each job that no server or database took, while later values wait in memory. Bad
   * input is not retried, and nothing is once the producer is closing. By default a job is retried through an
   * outage for as long as at most 100,000 values wait, unless it has a `transaction`.
   */
  retry?: RetryConfig | undefined;
}

/** `enqueueTo` for an outbox, which is given one job at a time. */
export function enqueueTo<Jobs, Options, Name extends JobName<Jobs>>(
  outbox: OutboxOf<Jobs, Options>,
  name: Name,
  options?: NoInfer<Options> & Pick<EnqueueToOptions, 'retry'>,
): OperatorFunction<Jobs[Name], OutboxReceipt>;
/**
 * Enqueues each value as the arguments of a job, in order, and emits the receipts in that order. One job is in flight
 * at first, and one more for each that is stored, up to 1024. The stream fails with the first job that cannot be
 * stored, and an `EnqueueError` then has the `values` that were not.
 *
 * The jobs in flight are still stored if you unsubscribe, so put `take` before this operator. If the connection is lost
 * they are sent again, and may be stored twice. If the server refuses a job, those behind it are taken back, unless a
 * worker was quicker. So some of an error's `values` may be stored too. For at most one job in flight, use `concatMap`
 * with `enqueue`.
 */
export function enqueueTo<Jobs, Name extends JobName<Jobs>>(
  producer: Producer<Jobs>,
  name: Name,
  options?: EnqueueToOptions,
): OperatorFunction<Jobs[Name], Receipt>;
export function enqueueTo(
  to: unknown,
  name: string,
  options: EnqueueToOptions = {},
): OperatorFunction<unknown, unknown> {
  checkOptionNames(isJobWriter(to) ? 'enqueueTo(outbox)' : 'enqueueTo', options);
  // Whether a class's name has a tube depends on the codec, and shows with the first job.
  if (options.tube !== undefined || !isClassName(name)) tubeOf(name, options.tube, undefined);
  return sendingTo(to, 'enqueue', name, options);
}

/** The options of every event that `publishTo` publishes. */
export type PublishToOptions = Omit<EnqueueToOptions, 'tube'>;

/** `publishTo` for an outbox, which is given one event at a time. */
export function publishTo<Events, Options, Name extends JobName<Events>>(
  outbox: OutboxOf<Events, Options>,
  name: Name,
  options?: NoInfer<EventOptionsOf<Options>> & Pick<EnqueueToOptions, 'retry'>,
): OperatorFunction<Events[Name], OutboxReceipt>;
/**
 * Publishes each value as an event, and emits what `publish` would resolve to, in order. It waits, retries and fails as
 * `enqueueTo` does. A retry keeps the event's id, and leaves out the groups that have got it.
 */
export function publishTo<Events, Name extends JobName<Events>>(
  producer: Producer<Events>,
  name: Name,
  options?: PublishToOptions,
): OperatorFunction<Events[Name], Published>;
export function publishTo(
  to: unknown,
  name: string,
  options: PublishToOptions = {},
): OperatorFunction<unknown, unknown> {
  checkOptionNames(isJobWriter(to) ? 'publishTo(outbox)' : 'publishTo', options);
  return sendingTo(to, 'publish', checkEventName('event', name), options);
}

function sendingTo(
  to: unknown,
  method: WriteMethod,
  name: string,
  options: Options,
): OperatorFunction<unknown, unknown> {
  const target = isJobWriter(to)
    ? writerTarget(to, method, name, options)
    : producerTarget(to as Producer, method, name, options);
  return (values) =>
    new Observable((subscriber) => {
      const window = new SendWindow(target, subscriber);
      subscriber.add(() => window.stop());
      return values
        .pipe(
          // A synchronous source can be stopped in no other way.
          takeWhile(() => !subscriber.closed),
          // Encoded on arrival, so that a value which is changed while it waits is stored as it was emitted.
          map((args) => target.draft(args)),
        )
        .subscribe({
          next: (draft) => window.add(draft),
          error: (error: unknown) => window.end(() => subscriber.error(error)),
          complete: () => window.end(() => subscriber.complete()),
        });
    });
}
