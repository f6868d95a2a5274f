import { map, Observable, type OperatorFunction, type RetryConfig, takeWhile } from 'rxjs';
import { DEFAULT_TUBE } from '../../beanstalk/limits.js';
import { isOutbox, type OutboxOf, type OutboxReceipt } from '../../common/outbox-interface.js';
import { isClassName, tubeOf } from '../client-options.js';
import { checkNames } from '../option-names.js';
import type { Producer } from '../producer/producer.js';
import type { JobName, JobOptions, Receipt } from '../types.js';
import { outboxTarget, producerTarget } from './enqueue-target.js';
import { SendWindow } from './send-window.js';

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
  checkNames(isOutbox(to) ? 'enqueueTo(outbox)' : 'enqueueTo', options);
  // Whether a class's name has a tube depends on the codec, and shows with the first job.
  tubeOf(name, options.tube, isClassName(name) ? { defaults: { tube: DEFAULT_TUBE } } : undefined);
  const target = isOutbox(to) ? outboxTarget(to, name, options) : producerTarget(to as Producer, name, options);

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
