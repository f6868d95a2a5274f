// What is measured as deployed, in the form of groups.js. With `deployed`, a trial's servers keep their jobs on disk
// and are reached through the link, and its jobs have 1 kB of arguments.
import { asFast, onRows } from './targets.js';

const shared = { deployed: true, queues: 'queues' };
const peers = { bullmq: 'BullMQ', 'bee-queue': 'Bee-Queue' };
const PEERS = Object.keys(peers);
const workers = { signalstalk: 'signalstalk', ...peers };

/** Enough jobs that the fastest column is timed for about a second too, which is how often the servers sync. */
const longer = { signalstalk: { timed: 20_000 } };

export const deployedSuites = [
  {
    ...shared,
    id: 'deployed-jobs',
    title: 'Working no-op jobs, 2 ms away',
    subject: 'No-op jobs',
    unit: 'jobs/s',
    work: 'consume',
    contenders: workers,
    cases: [
      { concurrency: 1, warmUp: 300, timed: 400 },
      { concurrency: 16, warmUp: 3000, timed: 5000 },
      { concurrency: 64, warmUp: 5000, timed: 20_000 },
    ].map((params) => ({
      id: String(params.concurrency),
      label: `concurrency ${params.concurrency}`,
      params,
      paramsOf: longer,
    })),
    targets: Object.entries({ 1: 10, 16: 3.5, 64: 2 }).map(([id, times]) =>
      onRows([id], asFast(times, 'signalstalk', 'bullmq')),
    ),
  },
  {
    ...shared,
    id: 'deployed-waiting',
    title: 'Jobs that wait, 2 ms away',
    subject: 'Concurrency 16',
    unit: 'jobs/s',
    work: 'consume',
    contenders: workers,
    cases: [
      { waitMs: 5, warmUp: 2000, timed: 4000 },
      { waitMs: 100, warmUp: 64, timed: 320 },
    ].map((params) => ({
      id: String(params.waitMs),
      label: `handlers of ${params.waitMs} ms`,
      params: { ...params, concurrency: 16 },
    })),
    targets: [onRows(['5'], asFast(1.2, 'signalstalk', 'bullmq')), onRows(['100'], asFast(1, 'signalstalk', 'bullmq'))],
  },
  {
    ...shared,
    id: 'deployed-shared',
    title: 'Working no-op jobs in several processes, 2 ms away',
    subject: 'No-op jobs',
    unit: 'jobs/s',
    work: 'consume-shared',
    contenders: workers,
    cases: [
      {
        id: '4x4',
        label: '4 processes at concurrency 4',
        params: { processes: 4, concurrency: 4, warmUp: 2000, timed: 3000 },
        paramsOf: longer,
      },
    ],
    targets: [asFast(2.5, 'signalstalk', 'bullmq')],
  },
  {
    ...shared,
    id: 'deployed-enqueue',
    title: 'Adding jobs, 2 ms away',
    unit: 'jobs/s',
    work: 'enqueue',
    contenders: { signalstalk: '`enqueueAll`', stream: '`enqueueTo`', ...peers },
    cases: [{ id: 'bulk', label: '20,000 jobs', params: { warmUp: 5000, timed: 20_000 } }],
    targets: [asFast(1, 'signalstalk', ...PEERS), asFast(0.7, 'stream', 'signalstalk')],
  },
  {
    ...shared,
    id: 'deployed-latency',
    title: 'From put to handler start, 2 ms away',
    subject: 'Put to handler start',
    unit: 'µs',
    lowerIsBetter: true,
    work: 'latency',
    contenders: { signalstalk: 'signalstalk', ...peers },
    cases: [{ id: 'idle', params: { warmUp: 200, timed: 500, idleMs: 8 } }],
    figures: { p50: 'p50', p99: 'p99' },
    targets: [asFast(1, 'signalstalk', ...PEERS)],
  },
  {
    deployed: true,
    id: 'deployed-link',
    title: 'A round trip to beanstalkd',
    unit: 'µs',
    caption: 'In µs. The difference between the columns is what the link adds.',
    work: 'round-trip',
    servers: ['beanstalkd'],
    contenders: { direct: 'without the link', link: 'through the link' },
    cases: [{ id: 'idle' }],
    figures: { p50: 'one connection, p50', p99: 'one connection, p99', together: '8 connections at once, p50' },
    targets: [],
  },
];
