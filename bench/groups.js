// The suites in groups. Each group has its own generated part of docs/performance.md, which `command` rewrites.
import { browseSuites } from './browse-suites.js';
import { deployedSuites } from './deployed-suites.js';
import { outboxSuites } from './outbox-suites.js';
import { processSuites } from './process-suites.js';
import { suites } from './suites.js';

export const groups = [
  {
    name: 'deployed results',
    command: `npm run bench -- ${deployedSuites.map(({ id }) => id).join(' ')} --write`,
    suites: deployedSuites,
    peers: ['bee-queue', 'bullmq', 'ioredis'],
  },
  {
    name: 'results',
    command: 'npm run bench -- --write',
    suites,
    peers: ['bee-queue', 'bullmq', 'emittery', 'eventemitter3', 'fivebeans', 'ioredis', 'tseep'],
    charted: true,
  },
  {
    name: 'outbox results',
    command: `npm run bench -- ${outboxSuites.map(({ id }) => id).join(' ')} --write`,
    suites: outboxSuites,
    peers: ['graphile-worker', 'pg'],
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
