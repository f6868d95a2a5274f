// Counts the queries of a worker that has had one job, and gets no more.
import { setTimeout as pause } from 'node:timers/promises';
import pg from 'pg';
import { argsOf } from './jobs.js';
import { openQueue } from './outbox-jobs.js';

export async function measure(params) {
  const { concurrency, warmUpMs, timedMs } = params;
  const queue = await openQueue(params);
  await queue.add(argsOf(0));
  await new Promise((resolve) => queue.work(concurrency, resolve));
  await pause(warmUpMs);

  let queries = 0;
  const { query } = pg.Client.prototype;
  pg.Client.prototype.query = function (...args) {
    queries++;
    return query.apply(this, args);
  };
  await pause(timedMs);
  return { value: (queries * 1000) / timedMs };
}
