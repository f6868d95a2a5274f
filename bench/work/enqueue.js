// Adds jobs in bulk, until the server has confirmed the last.
import { performance } from 'node:perf_hooks';
import { loadQueue, numbered } from './jobs.js';

export async function measure(params) {
  const { ports, directPorts, warmUp, timed } = params;
  const queue = await loadQueue(params.queue);
  const producer = await queue.producer(ports);
  const jobs = numbered(warmUp, timed, params);
  await producer.addAll(numbered(0, warmUp, params));

  const start = performance.now();
  await producer.addAll(jobs);
  const elapsed = performance.now() - start;

  const stored = await queue.count(directPorts);
  if (stored !== warmUp + timed) throw new Error(`The server holds ${stored} of ${warmUp + timed} jobs.`);
  return { value: (timed * 1000) / elapsed };
}
