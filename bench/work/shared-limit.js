// Has several workers drain a backlog under a shared limit. It fails if they pass the limit.
import { performance } from 'node:perf_hooks';
import { setTimeout as pause } from 'node:timers/promises';
import { addresses, Consumer } from '../queues/signalstalk.js';
import { countRuns } from './count-runs.js';
import { fill } from './jobs.js';

const WORKERS = 3;
const STALL_MS = 20_000;

/** Jobs are left when the timed stretch ends. */
const totalOf = ({ warmUp, timed }) => 2 * warmUp + timed;

export const prepare = (params) => fill(params, totalOf(params));

/** Starts the workers. Any one of them could fill the limit alone. */
export function startWorkers(ports, shared, handler) {
  const options = { servers: addresses(ports), concurrency: 32, log: () => undefined };
  return Promise.all(
    Array.from({ length: WORKERS }, () => new Consumer(options).job('bench', handler, { shared }).start()),
  );
}

/** The share of the rate that the timed starts have, which are a whole number of periods. */
function shareOfRate(runs, { max, perMs }, { warmUp, timed }) {
  const early = runs.findIndex(({ start }, n) => n >= max && start - runs[n - max].start < perMs);
  if (early >= 0) throw new Error(`Start ${early} passed the rate.`);
  return ((timed / max) * perMs) / (runs[warmUp + timed].start - runs[warmUp].start);
}

/** The share of the places' time in which they had a running job. */
function shareOfPlaces(runs, concurrency, { warmUp, timed }) {
  const [from, to] = [runs[warmUp].start, runs[warmUp + timed].start];
  const busy = ({ start, end = to }) => Math.max(0, Math.min(end, to) - Math.max(start, from));
  return runs.reduce((sum, run) => sum + busy(run), 0) / (concurrency * (to - from));
}

export async function measure(params) {
  const { ports, shared, waitMs } = params;
  const runs = [];
  let running = 0;
  let most = 0;
  const timing = (count) => async (args) => {
    const run = { start: performance.now() };
    runs.push(run);
    most = Math.max(most, ++running);
    await count(args);
    if (waitMs) await pause(waitMs);
    running--;
    run.end = performance.now();
  };
  const work = (count) => startWorkers(ports, shared, timing(count));
  (await countRuns(totalOf(params), STALL_MS, () => undefined, work))();

  if (most > (shared.concurrency ?? Infinity)) throw new Error(`${most} jobs ran at once.`);
  const { rateLimit, concurrency } = shared;
  return {
    value:
      100 * (params.of === 'places' ? shareOfPlaces(runs, concurrency, params) : shareOfRate(runs, rateLimit, params)),
  };
}
