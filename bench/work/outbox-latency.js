// Commits one job at a time, and times each from sending its COMMIT to the start of its handler.
import { performance } from 'node:perf_hooks';
import { setTimeout as pause } from 'node:timers/promises';
import { percentile } from '../results.js';
import { argsOf } from './jobs.js';
import { inTransaction, openQueue, workAll } from './outbox-jobs.js';

/** Time for the worker to go back to waiting. The spread keeps the jobs out of step with any poll. */
const IDLE_MS = { least: 20, spread: 30 };

export async function measure(params) {
  const { warmUp, timed } = params;
  // Apart, so that the worker can learn of a job only from the database.
  const writer = await openQueue(params);
  const worker = await openQueue(params);
  const milliseconds = [];
  let onStart;

  async function addOneByOne() {
    for (let n = 0; n < warmUp + timed; n++) {
      if (n >= warmUp) await pause(IDLE_MS.least + Math.random() * IDLE_MS.spread);
      const started = new Promise((resolve) => (onStart = resolve));
      const committedAt = await inTransaction(writer, (client) => writer.addIn(client, argsOf(n)));
      const startedAt = await started;
      if (n >= warmUp) milliseconds.push(startedAt - committedAt);
    }
  }

  await Promise.all([workAll(worker, warmUp + timed, { onStart: () => onStart(performance.now()) }), addOneByOne()]);
  return { p50: percentile(milliseconds, 0.5), p99: percentile(milliseconds, 0.99) };
}
