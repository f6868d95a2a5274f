// Counts the queries of a worker that has had one job, and gets no more.
import { performance } from 'node:perf_hooks';
import { setTimeout as pause } from 'node:timers/promises';
import pg from 'pg';
import { argsOf } from './jobs.js';
import { openQueue } from './outbox-jobs.js';

/** Resolves to this process's queries in each second of `ms`, and to the milliseconds that a pool's queries took in each. */
export async function watchQueries(ms) {
  const [client, pool] = [pg.Client.prototype, pg.Pool.prototype];
  const [clientQuery, poolQuery] = [client.query, pool.query];
  let [queries, busy] = [0, 0];
  client.query = function (...args) {
    queries++;
    return clientQuery.apply(this, args);
  };
  pool.query = function (...args) {
    const start = performance.now();
    return poolQuery.apply(this, args)?.finally(() => (busy += performance.now() - start));
  };
  await pause(ms);
  [client.query, pool.query] = [clientQuery, poolQuery];
  return { queries: (queries * 1000) / ms, busy: (busy * 1000) / ms };
}

export async function measure(params) {
  const { concurrency, warmUpMs, timedMs } = params;
  const queue = await openQueue(params);
  await queue.add(argsOf(0));
  await new Promise((resolve) => queue.work(concurrency, resolve));
  await pause(warmUpMs);
  return { value: (await watchQueries(timedMs)).queries };
}
