// Adds one job at a time, and times each from the call that adds it to the start of its handler.
import { performance } from 'node:perf_hooks';
import { setTimeout as pause } from 'node:timers/promises';
import { percentile } from '../results.js';
import { argsOf, loadQueue, workAll } from './jobs.js';

/** Time for the worker to finish a job and go back to waiting. */
const IDLE_MS = 2;

export async function measure(params) {
  const { contender, ports, warmUp, timed } = params;
  const producer = await (await loadQueue(contender)).producer(ports);
  const microseconds = [];
  let onStart;

  async function addOneByOne() {
    for (let n = 0; n < warmUp + timed; n++) {
      if (n >= warmUp) await pause(IDLE_MS);
      const started = new Promise((resolve) => (onStart = resolve));
      const addedAt = performance.now();
      await producer.add(argsOf(n));
      const startedAt = await started;
      if (n >= warmUp) microseconds.push((startedAt - addedAt) * 1000);
    }
  }

  await Promise.all([workAll(params, warmUp + timed, () => onStart(performance.now())), addOneByOne()]);
  return { p50: percentile(microseconds, 0.5), p99: percentile(microseconds, 0.99) };
}
