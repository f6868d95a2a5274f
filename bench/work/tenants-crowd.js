// Commits one job at a time for new tenants, while another tenant works through a huge backlog, and times each start.
import { performance } from 'node:perf_hooks';
import { setTimeout as pause } from 'node:timers/promises';
import { firstIn } from '../sql-queues/signalstalk.js';
import { argsOf } from './jobs.js';
import { inTransaction, openQueue, settle } from './outbox-jobs.js';
import { copyLastRow } from './outbox-others.js';

const BETWEEN_MS = 50;

export async function measure(params) {
  const { concurrency, others, timed } = params;
  const queue = await openQueue(params);
  await queue.outbox.enqueue('bench', argsOf(-1), { tenant: 'crowd' });
  await copyLastRow(queue, others - 1);
  await settle(queue);

  let [sent, crowdRuns, onStart] = [0, 0];
  await queue.work(concurrency, ({ n }) => (n < 0 ? crowdRuns++ : onStart(performance.now())));

  /** Resolves to the slowest start of those that it times while `goesOn`. */
  async function slowest(goesOn) {
    const [times, crowdRunsBefore] = [[], crowdRuns];
    while (await goesOn(times.length)) {
      const started = new Promise((resolve) => (onStart = resolve));
      const write = (transaction) => queue.outbox.enqueue('bench', argsOf(sent), { transaction, tenant: `${sent++}` });
      const committedAt = await inTransaction(queue, write);
      times.push((await started) - committedAt);
      await pause(BETWEEN_MS);
    }
    if (times.length === 0 || crowdRuns === crowdRunsBefore) throw new Error('The tenants did not run side by side.');
    return Math.max(...times);
  }

  const arriving = await slowest(async () => (await queue.pool.query(firstIn('arriving'))).rowCount > 0);
  return { arriving, queued: await slowest((count) => count < timed) };
}
