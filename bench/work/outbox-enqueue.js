// Each of several writers commits one job at a time, and waits for it before it adds the next.
import { performance } from 'node:perf_hooks';
import { argsOf } from './jobs.js';
import { openQueue, settle, workAll } from './outbox-jobs.js';

export async function measure(params) {
  const { writers, warmUp, timed } = params;
  const queue = await openQueue(params);
  let next = 0;
  const write = async (end) => {
    while (next < end) await queue.add(argsOf(next++));
  };
  const addUpTo = (end) => Promise.all(Array.from({ length: writers }, () => write(end)));
  await addUpTo(warmUp);
  await settle(queue);

  const start = performance.now();
  await addUpTo(warmUp + timed);
  const elapsed = performance.now() - start;

  await workAll(queue, warmUp + timed);
  return { value: (timed * 1000) / elapsed };
}
