// What is measured, and the targets. A suite is one table: `work` names its file in work/, and with `queues` its
// contenders name files in queues/. A case is one row, or one row for each of the suite's `figures`.
import { asFast } from './targets.js';

const emitters = {
  signal: 'Signal',
  emitter: 'Emitter',
  node: 'node:events',
  eventemitter3: 'eventemitter3',
  tseep: 'tseep',
};
const queues = { signalstalk: 'signalstalk', bullmq: 'BullMQ', 'bee-queue': 'Bee-Queue' };
const sockets = { bare: 'bare socket', napping: 'bare socket, napping' };
const workers = { ...queues, fivebeans: "fivebeans' worker", ...sockets, pool: 'signalstalk, 2 servers' };

const listenerCases = (objects, prefix) =>
  [1, 3, 10].map((listeners) => ({
    id: String(listeners),
    label: `${prefix}${listeners} listener${listeners > 1 ? 's' : ''}`,
    params: { objects, listeners },
  }));

export const suites = [
  {
    id: 'emit',
    title: 'Emitting on one object',
    unit: 'million emits/s',
    work: 'emit',
    contenders: emitters,
    cases: listenerCases(1, ''),
    targets: [asFast(1.25, 'signal', 'node', 'eventemitter3'), asFast(1, 'emitter', 'node')],
  },
  {
    id: 'many',
    title: 'Emitting with 50 signals in play',
    unit: 'million emits/s',
    work: 'emit',
    contenders: emitters,
    cases: [
      ...listenerCases(50, '50 objects with '),
      {
        id: 'names',
        label: '50 event names with 3 listeners',
        params: { objects: 50, listeners: 3, byName: true },
        contenders: ['emitter', 'node', 'eventemitter3', 'tseep'],
      },
    ],
    targets: [asFast(1, 'signal', 'node', 'eventemitter3'), asFast(1, 'emitter', 'node')],
  },
  {
    id: 'pipe',
    title: 'Through operators',
    unit: 'million emits/s',
    work: 'emit',
    contenders: { signal: 'Signal', subject: 'Subject' },
    cases: [{ id: 'map-filter', label: 'map and filter', params: { objects: 1, listeners: 1, piped: true } }],
    // Level, give or take what two runs of the same code differ by.
    targets: [asFast(0.95, 'signal', 'subject')],
  },
  {
    id: 'async',
    title: 'Awaiting listeners in turn',
    unit: 'million emits/s',
    work: 'emit',
    contenders: { emitter: 'emitAsync', emittery: "Emittery's emitSerial" },
    cases: [{ id: '3', label: '3 async listeners', params: { objects: 1, listeners: 3, awaited: true } }],
    targets: [asFast(0.5, 'emitter', 'emittery')],
  },
  {
    id: 'unsubscribe',
    title: 'Unsubscribing every slot of a signal',
    subject: 'Unsubscribing one of 100,000 slots',
    unit: 'ns per slot',
    lowerIsBetter: true,
    work: 'unsubscribe',
    contenders: { 10000: '10,000 slots', 100000: '100,000 slots' },
    cases: [
      { id: 'oldest', label: 'oldest first', params: { newestFirst: false } },
      { id: 'newest', label: 'newest first', params: { newestFirst: true } },
    ],
    // Linear is 1, less what the processor's caches cost. Quadratic is 0.1.
    targets: [asFast(0.5, '100000', '10000')],
  },
  {
    id: 'jobs',
    title: 'Working no-op jobs',
    subject: 'Consumer',
    unit: 'jobs/s',
    work: 'consume',
    queues: true,
    contenders: workers,
    cases: [1, 16, 64].map((concurrency) => ({
      id: String(concurrency),
      label: `concurrency ${concurrency}`,
      params: { concurrency, warmUp: concurrency === 1 ? 3000 : 5000, timed: concurrency === 1 ? 4000 : 10_000 },
      // With one job at a time, no replies can gather during a nap.
      contenders: Object.keys(workers).filter((id) => id !== 'napping' || concurrency > 1),
    })),
    targets: [asFast(1.2, 'signalstalk', 'bullmq', 'bee-queue'), asFast(0.6, 'signalstalk', 'bare', 'napping')],
  },
  {
    id: 'enqueue',
    title: 'Adding jobs in bulk',
    subject: 'enqueueAll',
    unit: 'jobs/s',
    work: 'enqueue',
    queues: true,
    contenders: { ...queues, ...sockets },
    cases: [{ id: 'bulk', label: '20,000 jobs', params: { warmUp: 10_000, timed: 20_000 } }],
    targets: [asFast(0.6, 'signalstalk', 'bare'), asFast(0.6, 'signalstalk', 'napping')],
  },
  {
    id: 'latency',
    title: 'From put to handler start on an idle consumer',
    subject: 'Put to handler start',
    unit: 'µs',
    lowerIsBetter: true,
    work: 'latency',
    queues: true,
    contenders: queues,
    cases: [{ id: 'idle', params: { warmUp: 1000, timed: 400 } }],
    figures: { p50: 'p50', p99: 'p99' },
    targets: [asFast(1, 'signalstalk', 'bullmq')],
  },
  {
    id: 'request',
    title: 'Requests with their answers',
    subject: 'Requests',
    unit: 'requests/s',
    work: 'request',
    queues: true,
    contenders: { signalstalk: 'signalstalk', bullmq: 'BullMQ' },
    cases: [
      { id: '1', label: 'one at a time', params: { atOnce: 1, warmUp: 2000, timed: 2000 } },
      { id: '64', label: '64 at once', params: { atOnce: 64, warmUp: 5000, timed: 10_000 } },
    ],
    targets: [asFast(1.5, 'signalstalk', 'bullmq')],
  },
  {
    id: 'memory',
    title: "A worker's memory at concurrency 64",
    unit: 'MB',
    lowerIsBetter: true,
    work: 'memory',
    queues: true,
    once: true,
    contenders: { signalstalk: 'signalstalk' },
    cases: [{ id: 'million', params: { concurrency: 64, early: 100_000, total: 1_000_000 } }],
    figures: { early: 'heap after 100,000 jobs', late: 'heap after 1,000,000 jobs', peak: 'process at its largest' },
    targets: [
      (rows) => {
        const [early, late, peak] = rows.map(({ cells }) => cells.signalstalk.median);
        return [
          { work: 'Heap after 1,000,000 jobs', against: 'after 100,000', value: late / early, unit: '×', atMost: 1.1 },
          { work: 'Worker process at its largest', against: '', value: peak, unit: ' MB', atMost: 120 },
        ];
      },
    ],
  },
];
