// Works the same jobs several times with one relay, whose heap would show what it kept of a tenant. Unless the contender
// is `plain`, each pass has tenants of its own.
import { percentile } from '../results.js';
import { startConsumer, TABLE } from '../sql-queues/signalstalk.js';
import { argsOf } from './jobs.js';
import { openQueue, settle, workAll } from './outbox-jobs.js';
import { liveHeap } from './outbox-others.js';

export async function measure(params) {
  const { contender, ports, tenants, jobsOfEach, passes } = params;
  const queue = await openQueue({ ...params, contender: 'signalstalk' });
  const total = tenants * jobsOfEach;
  const numberOf = { turns: (n) => n % tenants, runs: (n) => Math.floor(n / jobsOfEach) }[contender];
  const transaction = await queue.pool.connect();

  /** The clock starts as the jobs commit. */
  async function work(concurrency, handler) {
    const [consumer] = await Promise.all([startConsumer(ports, concurrency, handler), transaction.query('COMMIT')]);
    return () => consumer.stop();
  }

  const [rates, heaps] = [[], []];
  await queue.outbox.start();
  for (let pass = 0; pass < passes; pass++) {
    await settle(queue);
    await transaction.query('BEGIN');
    for (let n = 0; n < total; n++) {
      await queue.outbox.enqueue('bench', argsOf(n), { transaction, tenant: numberOf && `${pass}-${numberOf(n)}` });
    }
    rates.push((await workAll({ ...queue, work }, total)).rate);
    heaps.push(liveHeap());
    await queue.pool.query(`DELETE FROM ${TABLE} WHERE state = 'ended'`);
  }
  return { rate: percentile(rates, 0.5), early: heaps[0], late: heaps.at(-1) };
}
