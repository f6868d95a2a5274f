// What is measured as deployed, in the form of groups.js. With `deployed`, a trial's servers keep their jobs on disk
// and are reached through the link, and its jobs have 1 kB of arguments.
import { about, asFast, onRows } from './targets.js';

const shared = { deployed: true, queues: true };
const peers = { bullmq: 'BullMQ', 'bee-queue': 'Bee-Queue' };
const PEERS = Object.keys(peers);
const workers = { signalstalk: 'signalstalk', prefetch: '`prefetch: 128`', ...peers };

/** Enough jobs that the fastest column is timed for about a second too, which is how often the servers sync. */
const longer = { prefetch: { timed: 20_000 } };

export const deployedSuites = [
  {
    ...shared,
    id: 'deployed-jobs',
    title: 'Working jobs, 2 ms away',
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
    targets: [
      onRows(['1', '16'], asFast(3, 'prefetch', ...PEERS)),
      onRows(['64'], asFast(1.5, 'prefetch', ...PEERS)),
      about('The defaults', asFast(1, 'signalstalk', ...PEERS)),
    ],
  },
  {
    ...shared,
    id: 'deployed-shared',
    title: 'Working jobs in several processes, 2 ms away',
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
    targets: [],
  },
  {
    ...shared,
    id: 'deployed-enqueue',
    title: 'Adding jobs, 2 ms away',
    unit: 'jobs/s',
    work: 'enqueue',
    contenders: { signalstalk: '`enqueueAll`', stream: '`enqueueTo`', ...peers },
    cases: [{ id: 'bulk', label: '20,000 jobs', params: { warmUp: 5000, timed: 20_000 } }],
    targets: [asFast(0.7, 'stream', 'signalstalk')],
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
