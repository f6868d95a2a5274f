import { metrics, trace } from '@opentelemetry/api';
import { clearTimeout, setTimeout } from '../common/real-time.js';
import { otelTimings } from '../common/timings.js';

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
export async function flush(): Promise<void> {
  let deadline: NodeJS.Timeout | undefined;
  await Promise.race([
    Promise.allSettled([trace.getTracerProvider(), metrics.getMeterProvider()].map(flushProvider)),
    new Promise((resolve) => (deadline = setTimeout(resolve, otelTimings.flushMs))),
  ]);
  clearTimeout(deadline);
}
