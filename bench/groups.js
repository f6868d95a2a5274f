// The suites in groups. Each group has its own generated part of docs/contributing/performance.md, which `command`
// rewrites. Its `id`, as a filter, stands for all of its suites. A panel of its `chart` is a title, a suite and a row.
//
// A suite is one table: `work` names its file in work/, and `queues` the folder of its contenders' files. A case
// is one row, or one row for each of the suite's `figures`. Its `paramsOf` changes its `params` for single contenders.
import { browseSuites } from './browse-suites.js';
import { deployedSuites } from './deployed-suites.js';
import { emitSuites } from './emit-suites.js';
import { eventSuites } from './event-suites.js';
import { limitSuites } from './limit-suites.js';
import { loopbackSuites } from './loopback-suites.js';
import { outboxSuites } from './outbox-suites.js';
import { processSuites } from './process-suites.js';

export const groups = [
  {
    id: 'deployed',
    name: 'deployed results',
    command: 'npm run bench -- deployed --write',
    suites: deployedSuites,
    peers: ['bee-queue', 'bullmq', 'ioredis'],
    chart: {
      file: 'performance.svg',
      panels: [
        ['Jobs at concurrency 1, 2 ms away', 'deployed-jobs', '1'],
        ['Jobs at concurrency 16, 2 ms away', 'deployed-jobs', '16'],
        ['Jobs at concurrency 64, 2 ms away', 'deployed-jobs', '64'],
        ['Jobs in 4 processes at concurrency 4, 2 ms away', 'deployed-shared', '4x4'],
        ['Adding jobs, 2 ms away', 'deployed-enqueue', 'bulk'],
        ['Put to handler start, p99, 2 ms away', 'deployed-latency', 'p99'],
      ],
    },
  },
  {
    id: 'loopback',
    name: 'loopback results',
    command: 'npm run bench -- loopback --write',
    suites: loopbackSuites,
    peers: ['bee-queue', 'bullmq', 'ioredis'],
    chart: {
      file: 'performance-loopback.svg',
      panels: [
        ['No-op jobs at concurrency 1', 'jobs', '1'],
        ['No-op jobs at concurrency 64', 'jobs', '64'],
        ['Adding jobs in bulk', 'enqueue', 'bulk'],
        ['Put to handler start, p50', 'latency', 'p50'],
      ],
    },
  },
  {
    id: 'emitting',
    name: 'emitting results',
    command: 'npm run bench -- emitting --write',
    suites: emitSuites,
    peers: ['emittery', 'eventemitter3', 'tseep'],
    chart: {
      file: 'performance-emitting.svg',
      panels: [
        ['Emit to 1 listener', 'emit', '1'],
        ['Emit to 3 listeners', 'emit', '3'],
        ['Emit to 10 listeners', 'emit', '10'],
        ['Emit to 3 listeners, 50 objects in play', 'many', '3'],
      ],
    },
  },
  {
    id: 'events',
    name: 'event results',
    command: 'npm run bench -- events --write',
    suites: eventSuites,
    peers: ['bullmq', 'ioredis'],
  },
  {
    name: 'outbox results',
    command: `npm run bench -- ${outboxSuites.map(({ id }) => id).join(' ')} --write`,
    suites: outboxSuites,
    peers: ['graphile-worker', 'pg'],
  },
  {
    id: 'limits',
    name: 'limit results',
    command: 'npm run bench -- limits --write',
    suites: limitSuites,
    peers: ['pg'],
  },
  {
    name: 'browsing results',
    command: `npm run bench -- ${browseSuites.map(({ id }) => id).join(' ')} --rounds 3 --write`,
    suites: browseSuites,
    peers: [],
  },
  {
    name: 'process results',
    command: `npm run bench -- ${processSuites.map(({ id }) => id).join(' ')} --write`,
    suites: processSuites,
    peers: [],
  },
];
