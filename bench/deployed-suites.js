// What is measured as deployed, in the form of suites.js. With `deployed`, a trial's servers keep their jobs on disk
// and are reached through the link, and its jobs have 1 kB of arguments.
import { asFast, onRows } from './targets.js';

const shared = { deployed: true, queues: true };
const PEERS = ['bullmq', 'bee-queue'];
const workers = { signalstalk: 'signalstalk', prefetch: '`prefetch: 128`', bullmq: 'BullMQ', 'bee-queue': 'Bee-Queue' };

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
      { concurrency: 64, warmUp: 5000, timed: 10_000 },
    ].map((params) => ({
      id: String(params.concurrency),
      label: `concurrency ${params.concurrency}`,
      params,
      paramsOf: longer,
    })),
    targets: [
      onRows(['1', '16'], asFast(3, 'prefetch', ...PEERS)),
      onRows(['64'], asFast(1.5, 'prefetch', ...PEERS)),
      asFast(1, 'signalstalk', ...PEERS),
    ],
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
