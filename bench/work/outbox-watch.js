// Watches many jobs, of which a few then run and yield the time. Only the watcher's queries are counted.
import { performance } from 'node:perf_hooks';
import { setTimeout as pause } from 'node:timers/promises';
import { Consumer } from '../../dist/jobs/index.js';
import { Outbox } from '../../dist/outbox/index.js';
import { percentile } from '../results.js';
import { HOST } from '../wire.js';
import { openQueue } from './outbox-jobs.js';

export async function measure(params) {
  const { concurrency, watches, timedMs, ports } = params;
  const { outbox, pool } = await openQueue(params);
  let queries = 0;
  const query = (sql, values) => (queries++, pool.query(sql, values));
  const watcher = new Outbox({ database: { dialect: 'postgres', query } });
  const waits = [];
  for (let n = 0; n < watches; n++) await outbox.enqueue('bench', {}, { id: `${n}` });
  for (let n = 0; n < watches; n++) {
    watcher.watch(`${n}`).subscribe(({ progress }) => progress && waits.push(performance.now() - progress));
  }
  await outbox.start();

  async function queriesPerSecond() {
    await pause(1000);
    const before = queries;
    await pause(timedMs);
    return ((queries - before) * 1000) / timedMs;
  }
  const quiet = await queriesPerSecond();

  const consumer = new Consumer({ servers: `${HOST}:${ports[1]}`, concurrency });
  // The gaps are uneven, and long enough that no value takes the place of the one before.
  consumer.job('bench', async function* () {
    for (;;) yield await pause(600 + Math.random() * 300).then(() => performance.now());
  });
  await consumer.start();
  const busy = await queriesPerSecond();
  await Promise.all([watcher.stop(), consumer.stop({ graceMs: 0 }), outbox.stop()]);
  if (waits.length < (concurrency * timedMs) / 1000) throw new Error(`Only ${waits.length} values have arrived.`);
  return { quiet, busy, p50: percentile(waits, 0.5), worst: Math.max(...waits) };
}
