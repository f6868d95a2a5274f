// Commits one job at a time, and waits for each before it adds the next.
import { performance } from 'node:perf_hooks';
import { argsOf } from './jobs.js';
import { openQueue, settle, workAll } from './outbox-jobs.js';

export async function measure(params) {
  const { warmUp, timed } = params;
  const queue = await openQueue(params);
  for (let n = 0; n < warmUp; n++) await queue.add(argsOf(n));
  await settle(queue);

  const start = performance.now();
  for (let n = warmUp; n < warmUp + timed; n++) await queue.add(argsOf(n));
  const elapsed = performance.now() - start;

  await workAll(queue, warmUp + timed);
  return { value: (timed * 1000) / elapsed };
}
