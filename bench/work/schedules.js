// Watches a relay that has nothing to do. Unless the contender is `none` it has many schedules, of which some then fall due.
import { setTimeout as pause } from 'node:timers/promises';
import { firstIn, TABLE } from '../sql-queues/signalstalk.js';
import { countRuns } from './count-runs.js';
import { argsOf } from './jobs.js';
import { watchQueries } from './outbox-idle.js';
import { inTransaction, openQueue, settle } from './outbox-jobs.js';

const SETTLE_MS = 3000;
/** Time to write the schedules that fall due, and for the relay to take them in. */
const LEAD_MS = 30_000;
const STALL_MS = 120_000;
const DAY_MS = 86_400_000;

/** Once a year, at this time. */
const cronAt = (date) =>
  `${date.getUTCSeconds()} ${date.getUTCMinutes()} ${date.getUTCHours()} ${date.getUTCDate()} ${date.getUTCMonth() + 1} *`;

export async function measure(params) {
  const { contender, concurrency, schedules, due, timedMs } = params;
  const queue = await openQueue({ ...params, contender: 'signalstalk' });
  let handler;
  await queue.work(concurrency, (args) => handler(args));

  async function schedule(count, timeOf) {
    await inTransaction(queue, async (transaction) => {
      for (let n = 0; n < count; n++) {
        await queue.outbox.schedule('bench', cronAt(timeOf(n)), { id: `${n}`, args: argsOf(n), transaction });
      }
    });
    const isTakenIn = `SELECT 1 FROM ${TABLE} WHERE seq = (${firstIn('schedule')}) AND due > 0`;
    while ((await queue.pool.query(isTakenIn)).rowCount === 0) await pause(250);
  }

  if (contender !== 'none') await schedule(schedules, (n) => new Date(Date.now() + DAY_MS + n * 1000));
  await settle(queue);
  await pause(SETTLE_MS);
  const idle = await watchQueries(timedMs);
  if (contender === 'none') return idle;

  const tick = new Date(Math.ceil((Date.now() + LEAD_MS) / 1000) * 1000);
  const work = (count) => ((handler = count), schedule(due, () => tick));
  const checkRuns = await countRuns(due, STALL_MS, () => undefined, work);
  const last = (Date.now() - tick) / 1000;
  await pause(SETTLE_MS);
  checkRuns();
  return { ...idle, last };
}
