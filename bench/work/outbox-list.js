// Pages through a large outbox table by each filter, for values that are common, rare and missing, near and far.
import { performance } from 'node:perf_hooks';
import { TABLE } from '../sql-queues/signalstalk.js';
import { openQueue, settle } from './outbox-jobs.js';
import { addKept } from './outbox-others.js';

const PAGES = 20;
/** The rows are this far apart. */
const GAP_MS = 100;

/** One row in 10,000 has the rare name, key, tenant and status. */
async function vary(queue) {
  const pick = (rare, common) => `CASE WHEN seq % 10000 = 0 THEN '${rare}' ELSE ${common} END`;
  await queue.pool.query(
    `UPDATE ${TABLE} SET created = seq * ${GAP_MS}, name = ${pick('rare', "'bench'")}, ` +
      `job = replace(job, '"name":"bench"', '"name":"' || ${pick('rare', "'bench'")} || '"'), ` +
      `jobkey = ${pick('rare', "'key' || seq % 100")}, tenant = ${pick('rare', "'tenant' || seq % 3")}, ` +
      `outcome = ${pick('cancelled', 'outcome')} WHERE seq > 0`,
  );
  await settle(queue);
}

/** Resolves to the milliseconds of each page, and to how many jobs they had. */
async function pageThrough(outbox, query, most) {
  const times = [];
  let [after, found] = [undefined, 0];
  do {
    const start = performance.now();
    const page = await outbox.jobs({ ...query, after });
    times.push(performance.now() - start);
    [after, found] = [page.next, found + page.jobs.length];
  } while (after && times.length < most);
  return { times, found };
}

export async function measure(params) {
  const queue = await openQueue(params);
  await addKept(queue, params);
  await vary(queue);
  const [middle, rare, full] = [new Date((params.others * GAP_MS) / 2), params.others / 10_000, PAGES * 50];

  /** Each case is a query, and how many jobs its pages must have. */
  async function slowest(...cases) {
    let ms = 0;
    for (const [query, expected] of cases) {
      const { times, found } = await pageThrough(queue.outbox, query, PAGES);
      if (found !== expected) throw new Error(`${JSON.stringify(query)} gave ${found} jobs, and not ${expected}.`);
      ms = Math.max(ms, ...times);
    }
    return ms;
  }
  const by = (field, common, seldom, none) =>
    slowest(
      [{ [field]: common }, full],
      [{ [field]: common, until: middle }, full],
      [{ [field]: seldom }, rare],
      [{ [field]: none }, 0],
    );

  const figures = {
    name: await by('name', 'bench', 'rare', 'none'),
    status: await by('status', 'completed', 'cancelled', 'waiting'),
    key: await by('key', 'key7', 'rare', 'none'),
    tenant: await by('tenant', 'tenant1', 'rare', 'none'),
    time: await slowest([{}, full], [{ until: middle }, full], [{ since: new Date(0), until: new Date(1001) }, 10]),
  };
  const { times } = await pageThrough(queue.outbox, { search: 'nowhere' }, Infinity);
  return { ...figures, search: Math.max(...times), searchAll: times.reduce((sum, ms) => sum + ms) };
}
