// What is measured of jobs on loopback with no persistence, and the targets, in the form of groups.js.
import { asFast, onRows } from './targets.js';

const queues = { signalstalk: 'signalstalk', bullmq: 'BullMQ', 'bee-queue': 'Bee-Queue' };
const PEERS = ['bullmq', 'bee-queue'];

const scaleTarget = (rows) =>
  rows
    .filter(({ cells }) => cells[100] && cells[10000])
    .map(({ cells }) => ({
      work: 'Cost of a job at concurrency 10,000',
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
    queues: 'queues',
    contenders: queues,
    cases: [1, 16, 64].map((concurrency) => ({
      id: String(concurrency),
      label: `concurrency ${concurrency}`,
      params: { concurrency, warmUp: concurrency === 1 ? 3000 : 5000, timed: 10_000 },
      paramsOf: { signalstalk: { timed: 40_000 } },
    })),
    targets: [
      onRows(['1'], asFast(4, 'signalstalk', ...PEERS)),
      onRows(['16', '64'], asFast(1.6, 'signalstalk', ...PEERS)),
    ],
  },
  {
    id: 'enqueue',
    title: 'Adding jobs in bulk',
    subject: 'enqueueAll',
    unit: 'jobs/s',
    work: 'enqueue',
    queues: 'queues',
    contenders: queues,
    cases: [{ id: 'bulk', label: '20,000 jobs', params: { warmUp: 10_000, timed: 20_000 } }],
    targets: [asFast(1, 'signalstalk', ...PEERS)],
  },
  {
    id: 'latency',
    title: 'From put to handler start on an idle consumer',
    subject: 'Put to handler start',
    unit: 'µs',
    lowerIsBetter: true,
    work: 'latency',
    queues: 'queues',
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
    queues: 'queues',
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
    cases: [
      {
        id: 'signalstalk',
        label: 'one job',
        params: { queue: 'signalstalk', warmUp: 20_000, timed: 40_000 },
        paramsOf: { 100: { concurrency: 100 }, 10000: { concurrency: 10_000 } },
      },
    ],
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
    contenders: { signalstalk: 'small jobs', large: 'jobs of 1 kB' },
    cases: [
      {
        id: 'million',
        params: { concurrency: 64, early: 100_000, total: 1_000_000 },
        paramsOf: { large: { queue: 'signalstalk', largeArgs: true } },
      },
    ],
    figures: { early: 'heap after 100,000 jobs', late: 'heap after 1,000,000 jobs', peak: 'process at its largest' },
    targets: [memoryTargets],
  },
];
