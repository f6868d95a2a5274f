// What is measured of `signalstalk work --processes`, in the form of groups.js.
import { asFast } from './targets.js';

const shared = {
  unit: 'seconds',
  lowerIsBetter: true,
  work: 'command',
  servers: ['beanstalkd'],
  contenders: { none: 'without the flag', one: '`--processes 1`', two: '`--processes 2`' },
};

export const processSuites = [
  {
    ...shared,
    id: 'processes-compute',
    title: 'Jobs that compute',
    cases: [{ id: '4', params: { total: 4, concurrency: 1, args: { hashes: 3_000_000 }, readsOutcomes: true } }],
    figures: { working: 'first start to last end of 4 jobs', value: 'the whole command for 4 jobs' },
    targets: [asFast(1.8, 'two', 'none')],
  },
  {
    ...shared,
    id: 'processes-cost',
    title: 'What the watching costs',
    cases: [
      { id: '1', label: '50,000 no-op jobs, concurrency 1', params: { total: 50_000, concurrency: 1, args: {} } },
      { id: '16', label: '50,000 no-op jobs, concurrency 16', params: { total: 50_000, concurrency: 16, args: {} } },
      {
        id: 'awaits',
        label: '5,000 jobs of 1,000 awaits, concurrency 16',
        params: { total: 5000, concurrency: 16, args: { awaits: 1000 } },
      },
    ],
    targets: [],
  },
];
