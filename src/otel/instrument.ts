import { metrics, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { Subscription } from 'rxjs';
import { invalid } from '../common/checks.js';
import { checkOptionNames } from '../common/option-names.js';
import { otelTimings } from '../common/timings.js';
import { orElse } from '../common/waiting.js';
import { installTracer } from '../jobs/internal/index.js';
import { runIn } from './guards.js';
import { startProcess, startSend } from './spans.js';

/** The options of `instrument`. */
export interface InstrumentOptions {
  /**
   * With 'parent', a job's attempts are part of the trace that enqueued it. With 'link', each attempt starts a trace of
   * its own, which only links to that one. Default 'parent'.
   */
  propagation?: 'parent' | 'link' | undefined;
}

/**
 * Gives OpenTelemetry's global providers spans and metrics for every job that this process enqueues or runs, until
 * it is unsubscribed. The SDK may be registered before or after. Of several calls, the last still subscribed counts.
 *
 * @example
 * instrument();
 * await producer.enqueue('mail.welcome', { to }); // "send mail.welcome", and in the worker "process mail.welcome"
 */
export function instrument(options: InstrumentOptions = {}): Subscription & Disposable {
  const { propagation = 'parent' } = options;
  if (!['parent', 'link'].includes(propagation)) throw invalid('propagation', '"parent" or "link"', propagation);
  checkOptionNames('instrument', options);

  const subscription = new Subscription(
    installTracer({
      send: startSend,
      process: (jobs, isBatch) => startProcess(jobs, isBatch, propagation === 'parent'),
      detach: (work) => runIn(ROOT_CONTEXT, work),
      flush,
    }),
  );
  return Object.assign(subscription, { [Symbol.dispose]: () => subscription.unsubscribe() });
}

/** By its shape, since flushing is the SDK's and no part of the API. */
interface Provider {
  getDelegate?(): Provider;
  forceFlush?(): Promise<void>;
}

async function flushProvider(given: object): Promise<void> {
  const provider: Provider = given;
  await (provider.getDelegate?.() ?? provider).forceFlush?.();
}

/** Has the SDK export the spans and metrics that it holds. A collector that is down is not waited for to the end. */
async function flush(): Promise<void> {
  const flushes = [trace.getTracerProvider(), metrics.getMeterProvider()].map(flushProvider);
  await orElse(Promise.allSettled(flushes), otelTimings.flushMs, () => []);
}
