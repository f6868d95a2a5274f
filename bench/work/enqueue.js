// Adds jobs in bulk, until the server has confirmed the last.
import { performance } from 'node:perf_hooks';
import { loadQueue, numbered } from './jobs.js';

export async function measure({ contender, ports, warmUp, timed }) {
  const queue = await loadQueue(contender);
  const producer = await queue.producer(ports);
  const jobs = numbered(warmUp, timed);
  await producer.addAll(numbered(0, warmUp));

  const start = performance.now();
  await producer.addAll(jobs);
  const elapsed = performance.now() - start;

  const stored = await queue.count(ports);
  if (stored !== warmUp + timed) throw new Error(`The server holds ${stored} of ${warmUp + timed} jobs.`);
  return { value: (timed * 1000) / elapsed };
}
