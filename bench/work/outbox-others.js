// The other rows of a large outbox table. They are copies of a row that the outbox wrote, since that is far quicker.
import { performance } from 'node:perf_hooks';
import { setTimeout as pause } from 'node:timers/promises';
import { firstIn, TABLE } from '../sql-queues/signalstalk.js';
import { argsOf } from './jobs.js';
import { settle, workAll } from './outbox-jobs.js';

const MB = 1e6;
const DAY_SECONDS = 86_400;
const PROGRESS_MS = 250;

export function liveHeap() {
  globalThis.gc();
  return process.memoryUsage().heapUsed / MB;
}

export async function copyLastRow({ pool }, copies) {
  const last = `SELECT * FROM ${TABLE} ORDER BY seq DESC LIMIT 1`;
  const names = (await pool.query(last)).fields.map(({ name }) => name);
  const columns = names.filter((name) => name !== 'seq' && name !== 'id').join(', ');
  await pool.query(
    `INSERT INTO ${TABLE} (id, ${columns}) ` +
      `SELECT gen_random_uuid(), ${columns} FROM (${last}) AS original, generate_series(1, ${copies})`,
  );
}

/** Adds completed jobs that are still kept. */
export async function addKept(queue, { others }) {
  await queue.add(argsOf(0));
  await workAll(queue, 1);
  await copyLastRow(queue, others - 1);
}

/** Adds jobs behind one key, and has a relay plan them. Resolves to the seconds that took, and its heap meanwhile. */
export async function addHeld(queue, { others, early, late }) {
  const { outbox, pool } = queue;
  await outbox.enqueue('bench', argsOf(-1), { key: 'stuck', delay: DAY_SECONDS });
  await outbox.enqueue('bench', argsOf(-1), { key: 'stuck' });
  await copyLastRow(queue, others - 2);
  await settle(queue);

  /** The relay plans in the order of `seq`, which counts from 1. */
  async function untilPlanned(count) {
    while (Number((await pool.query(firstIn('new'))).rows[0]?.seq ?? Infinity) <= count) await pause(PROGRESS_MS);
  }
  const figures = {};
  const start = performance.now();
  await outbox.start();
  await untilPlanned(early);
  figures.early = liveHeap();
  await untilPlanned(late);
  figures.late = liveHeap();
  await untilPlanned(others);
  figures.planning = (performance.now() - start) / 1000;
  await outbox.stop();

  const held = Number((await pool.query(`SELECT count(*) FROM ${TABLE} WHERE state = 'held'`)).rows[0].count);
  if (held !== others - 1) throw new Error(`The relay holds ${held} of the ${others - 1} jobs behind the first.`);
  return figures;
}
