// Adds one job at a time, and times each from the call that adds it to the start of its handler.
import { performance } from 'node:perf_hooks';
import { setTimeout as pause } from 'node:timers/promises';
import { percentile } from '../results.js';
import { argsOf, loadQueue, workAll } from './jobs.js';

/** `idleMs` is time for the worker to finish a job and go back to waiting. */
export async function measure(params) {
  const { queue, ports, warmUp, timed, idleMs } = params;
  const producer = await (await loadQueue(queue)).producer(ports);
  const microseconds = [];
  let onStart;

  async function addOneByOne() {
    for (let n = 0; n < warmUp + timed; n++) {
      if (n >= warmUp) await pause(idleMs);
      const started = new Promise((resolve) => (onStart = resolve));
      const args = argsOf(n, params);
      const addedAt = performance.now();
      await producer.add(args);
      const startedAt = await started;
      if (n >= warmUp) microseconds.push((startedAt - addedAt) * 1000);
    }
  }

  await Promise.all([workAll(params, warmUp + timed, () => onStart(performance.now())), addOneByOne()]);
  return { p50: percentile(microseconds, 0.5), p99: percentile(microseconds, 0.99) };
}
