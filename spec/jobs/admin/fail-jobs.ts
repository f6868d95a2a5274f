import { vi } from 'vitest';
import type { clientsOf } from '../../support/queues.js';

export const RECORDS = 'signalstalk.failed';

/** Enqueues `count` jobs whose arguments are 0, 1, 2 and so on, and has each fail. `everyMs` spreads their times. */
export async function failJobs(
  clients: ReturnType<typeof clientsOf>,
  name: string,
  count: number,
  { everyMs = 0 } = {},
) {
  await clients.producer().enqueueAll(Array.from({ length: count }, (_, args) => ({ name, args })));
  const from = Date.now();
  const consumer = clients.consumer({ attempts: 1, concurrency: 16 }).error(() => undefined);
  consumer.job(name, (index) => {
    if (everyMs) vi.setSystemTime(from + (index as number) * everyMs);
    throw new Error(`failure ${String(index)}`);
  });
  await consumer.drain().finally(() => vi.useRealTimers());
}
