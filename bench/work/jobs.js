// What the work on queues has in common. A file in queues/ exports:
//   servers                              the program of each server that it needs
//   producer(ports)                      resolves to { add(args), addAll(list), close() }
//   work(ports, concurrency, handler)    starts a worker that awaits handler(args) for each job
//   count(ports)                         resolves to how many jobs the servers hold, in any state
//   requests(ports, concurrency, handler)   optional: starts a worker, and resolves to (args) => a promise of its answer
// A trial's `queue` names that file, and is its contender unless the case says otherwise.
// A trial's `ports` lead through the link, if it has one. Filling and counting use its `directPorts`.
import { setTimeout as pause } from 'node:timers/promises';
import { countRuns } from './count-runs.js';
import { orderOf } from './order.js';

/** The most that a worker of signalstalk prefetches. */
const PREFETCH = 512;
const FILL_BATCH = 50_000;
const STALL_MS = 10_000;

export const loadQueue = (name) => import(`../queues/${name}.js`);

/** The arguments of a job. */
export const argsOf = (n, { largeArgs = false } = {}) => (largeArgs ? orderOf(n) : { n, email: 'user@example.com' });

/** The arguments of `count` jobs, numbered from `first`. */
export const numbered = (first, count, params) =>
  Array.from({ length: count }, (_, index) => argsOf(first + index, params));

/** How many jobs to leave when a measurement ends, so that until then a worker finds all that it asks for. */
export const spareJobs = ({ queue, concurrency, waitMs }) =>
  2 * concurrency + (queue === 'signalstalk' && !waitMs ? 2 * PREFETCH : 100);

/** Stores `total` jobs. */
export async function fill(params, total) {
  const producer = await (await loadQueue(params.queue)).producer(params.directPorts);
  for (let first = 0; first < total; first += FILL_BATCH) {
    await producer.addAll(numbered(first, Math.min(FILL_BATCH, total - first), params));
  }
  await producer.close();
}

/**
 * Works `total` jobs with an async handler that only counts, and tells `onStart` how many have started. Resolves once
 * each job has run exactly once and the servers hold none. The worker gets the handler through `wrap`.
 */
export async function workAll(params, total, onStart, wrap = (handler) => handler) {
  const { ports, directPorts, concurrency = 1 } = params;
  const queue = await loadQueue(params.queue);
  const checkRuns = await countRuns(total, STALL_MS, onStart, (handler) =>
    queue.work(ports, concurrency, wrap(handler)),
  );

  for (const deadline = Date.now() + STALL_MS; (await queue.count(directPorts)) > 0; await pause(5)) {
    if (Date.now() > deadline) throw new Error('Jobs that ran are still on the server.');
  }
  checkRuns();
}
