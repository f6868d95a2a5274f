// What the work on queues in PostgreSQL has in common. A file in sql-queues/ exports open(pool, ports), which makes its
// tables and resolves to:
//   add(args)                     commits one job
//   addIn(client, args, key)      writes one job in the client's transaction
//   work(concurrency, handler)    starts a worker that awaits handler(args), and resolves to a function that stops it
//   busySql                       a quick query that finds no row once the jobs that ran are completed
//   unfinishedSql                 a query that counts the jobs that are not completed
import { performance } from 'node:perf_hooks';
import { setTimeout as pause } from 'node:timers/promises';
import pg from 'pg';
import { HOST } from '../wire.js';
import { countRuns } from './count-runs.js';
import { argsOf } from './jobs.js';

const STALL_MS = 30_000;

function fail(error) {
  throw error;
}

/** Opens a contender on a pool of its own. */
export async function openQueue({ contender, ports, concurrency }) {
  // The size that graphile-worker recommends. All are connected now, so that no timed stretch pays for that.
  const max = concurrency + 2;
  const pool = new pg.Pool({ host: HOST, port: ports[0], user: 'postgres', max, idleTimeoutMillis: 0 });
  // graphile-worker warns of a pool that lacks these listeners.
  pool.on('error', fail).on('connect', (client) => client.on('error', fail));
  for (const client of await Promise.all(Array.from({ length: max }, () => pool.connect()))) client.release();
  const { open } = await import(`../sql-queues/${contender}.js`);
  return { pool, concurrency, ...(await open(pool, ports)) };
}

/** Runs `write` in a transaction, and resolves to the time at which COMMIT was sent. */
export async function inTransaction({ pool }, write) {
  const client = await pool.connect();
  await client.query('BEGIN');
  await write(client);
  const committedAt = performance.now();
  await client.query('COMMIT');
  client.release();
  return committedAt;
}

/** Leaves the database with fresh statistics, and with no work of its own that could fall into a timed stretch. */
export async function settle({ pool }) {
  await pool.query('VACUUM ANALYZE');
  await pool.query('CHECKPOINT');
}

/** Stores `total` jobs. With `keys`, they have that many keys in turn. */
export async function fill(queue, total, keys) {
  await inTransaction(queue, async (client) => {
    for (let n = 0; n < total; n++) await queue.addIn(client, argsOf(n), keys && `key-${n % keys}`);
  });
  await settle(queue);
}

/**
 * Starts a worker, and stops it once the database has `total` jobs as completed. Resolves to the rate and to this
 * process's CPU time for each. Rejects unless each ran exactly once, and just `others` are left unfinished.
 */
export async function workAll(queue, total, { onStart = () => undefined, others = 0 } = {}) {
  const { pool, concurrency, busySql, unfinishedSql } = queue;
  let working;

  globalThis.gc();
  const [start, cpuAtStart] = [performance.now(), process.cpuUsage()];
  const checkRuns = await countRuns(
    total,
    STALL_MS,
    onStart,
    (handler) => (working = queue.work(concurrency, handler)),
  );
  for (const deadline = Date.now() + STALL_MS; (await pool.query(busySql)).rowCount > 0; await pause(5)) {
    if (Date.now() > deadline) throw new Error('Jobs that ran are not completed in the database.');
  }
  const [elapsed, { user, system }] = [performance.now() - start, process.cpuUsage(cpuAtStart)];

  const stop = await working;
  await stop();
  const unfinished = Number((await pool.query(unfinishedSql)).rows[0].count);
  if (unfinished !== others) throw new Error(`${unfinished} jobs are not completed, where ${others} should be left.`);
  checkRuns();
  return { rate: (total * 1000) / elapsed, cpu: (user + system) / total };
}
