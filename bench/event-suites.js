// What is measured of events between services, as deployed, in the form of groups.js.
import { asFast } from './targets.js';

export const eventSuites = [
  {
    deployed: true,
    id: 'events-groups',
    title: 'From publishing to three groups to the last handler, 2 ms away',
    subject: 'Three groups',
    unit: 'events/s',
    work: 'fan-out',
    queues: 'fan-outs',
    contenders: { events: '`publish`', jobs: 'three `enqueue`s', bullmq: 'three BullMQ queues' },
    cases: [
      { id: '1', label: 'one at a time', params: { inFlight: 1, warmUp: 300, timed: 600 } },
      { id: '64', label: '64 at once', params: { inFlight: 64, warmUp: 6000, timed: 12_000 } },
      {
        id: 'tubes',
        label: '64 at once, beside 1,000 other tubes',
        params: { inFlight: 64, warmUp: 6000, timed: 12_000, otherTubes: 1000 },
        contenders: ['events', 'jobs'],
      },
    ],
    // Within 20% of the cost.
    targets: [asFast(0.84, 'events', 'jobs'), asFast(2, 'events', 'bullmq')],
  },
  {
    deployed: true,
    id: 'events-live',
    title: 'From `publish` to a live listener, 2 ms away',
    subject: 'To a live listener',
    unit: 'µs',
    lowerIsBetter: true,
    work: 'live',
    servers: ['beanstalkd'],
    contenders: { listener: '`listen`', 'round-trips': 'three bare round trips' },
    cases: [{ id: 'idle', params: { warmUp: 200, timed: 500, idleMs: 8 } }],
    figures: { p50: 'p50', p99: 'p99' },
    targets: [asFast(1, 'listener', 'round-trips')],
  },
];
