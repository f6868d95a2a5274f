// What is measured of jobs on loopback with no persistence, and the targets, in the form of groups.js.
import { about, asFast, onRows } from './targets.js';

const PREFETCH = '`prefetch: 128`';
const peers = { bullmq: 'BullMQ', 'bee-queue': 'Bee-Queue' };
const queues = { signalstalk: 'signalstalk', ...peers };
const sockets = { bare: 'bare socket', napping: 'bare socket, napping' };
const workers = {
  signalstalk: 'signalstalk',
  prefetch: PREFETCH,
  ...peers,
  fivebeans: "fivebeans' worker",
  ...sockets,
  pool: 'signalstalk, 2 servers',
};

const scaleTarget = (rows) =>
  rows
    .filter(({ cells }) => cells[100] && cells[10000])
    .map(({ label, cells }) => ({
      work: `Cost of a job at concurrency 10,000, ${label}`,
      against: 'concurrency 100',
      value: cells[10000].median / cells[100].median,
      unit: '×',
      atMost: 1.5,
    }));

const memoryTargets = (rows, { contenders }) =>
  Object.keys(rows[0].cells).flatMap((id) => {
    const [early, late, peak] = rows.map(({ cells }) => cells[id].median);
    return [
      {
        work: `Heap after 1,000,000 jobs, ${contenders[id]}`,
        against: 'after 100,000',
        value: late / early,
        unit: '×',
        atMost: 1.1,
      },
      { work: `Worker process at its largest, ${contenders[id]}`, against: '', value: peak, unit: ' MB', atMost: 120 },
    ];
  });

export const loopbackSuites = [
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
      params: { concurrency, warmUp: concurrency === 1 ? 3000 : 5000, timed: 10_000 },
      // With one job at a time, no replies can gather during a nap.
      contenders: Object.keys(workers).filter((id) => id !== 'napping' || concurrency > 1),
    })),
    targets: [
      asFast(1.6, 'signalstalk', 'bullmq', 'bee-queue'),
      about(`Consumer with ${PREFETCH}`, onRows(['1'], asFast(3, 'prefetch', 'bullmq', 'bee-queue'))),
      asFast(0.6, 'signalstalk', 'bare', 'napping'),
    ],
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
    cases: [{ id: 'idle', params: { warmUp: 1000, timed: 1000, idleMs: 2 } }],
    figures: { p50: 'p50', p99: 'p99' },
    targets: [
      onRows(['p50'], asFast(1, 'signalstalk', 'bullmq')),
      onRows(['p99'], asFast(1, 'signalstalk', 'bullmq', 'bee-queue')),
    ],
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
    id: 'scale',
    title: 'The cost of a job as the concurrency grows',
    unit: 'µs',
    caption: "In µs of the worker's CPU time for each job, lower is better.",
    work: 'scale',
    servers: ['beanstalkd'],
    contenders: { 100: 'concurrency 100', 10000: 'concurrency 10,000' },
    cases: Object.entries({ signalstalk: 'the defaults', prefetch: PREFETCH }).map(([queue, label]) => ({
      id: queue,
      label,
      params: { queue, warmUp: 20_000, timed: 40_000 },
      paramsOf: { 100: { concurrency: 100 }, 10000: { concurrency: 10_000 } },
    })),
    targets: [scaleTarget],
  },
  {
    id: 'memory',
    title: "A worker's memory at concurrency 64",
    unit: 'MB',
    lowerIsBetter: true,
    work: 'memory',
    servers: ['beanstalkd'],
    once: true,
    contenders: { signalstalk: 'the defaults', prefetch: PREFETCH, large: `${PREFETCH} and 1 kB` },
    cases: [
      {
        id: 'million',
        params: { concurrency: 64, early: 100_000, total: 1_000_000 },
        paramsOf: { large: { queue: 'prefetch', largeArgs: true } },
      },
    ],
    figures: { early: 'heap after 100,000 jobs', late: 'heap after 1,000,000 jobs', peak: 'process at its largest' },
    targets: [memoryTargets],
  },
];
