import { performance } from '../../common/real-time.js';
import { outboxTimings } from '../../common/timings.js';
import { integerOf, textOf } from '../database/results.js';
import { readParents } from '../table/format.js';
import { BATCH_SIZE, STATE } from '../table/table.js';
import type { Lease } from './lease.js';
import { linkRowsOf, openChild } from './links.js';

async function purgeIn(lease: Lease, state: 'ended' | 'buried', lagMs: number): Promise<boolean> {
  const { table } = lease;
  const { now, integer, greatest } = table.sql;
  const found = await table.select(
    `SELECT t.seq, t.parents, ${openChild(table)} AS child FROM ${table.as('t', 'due')} ` +
      `WHERE t.state = '${state}' AND t.due <= ${now} - ${integer} ORDER BY t.due, t.seq ${table.sql.limit(BATCH_SIZE)}`,
    lagMs,
  );
  const rows = found.map((row) => ({
    seq: Number(row.seq),
    parents: readParents(textOf(row.parents)),
    awaited: integerOf(row.child) !== undefined,
  }));
  const [kept, expired] = [rows.filter(({ awaited }) => awaited), rows.filter(({ awaited }) => !awaited)];
  const isExpired = `${STATE} = '${state}' AND t.due <= ${now}`;

  const due = `${now} + ${greatest}(t.keep, ${Math.ceil(outboxTimings.postponePurgeMs / 1000)}) * 1000`;
  await lease.update(
    kept.map(({ seq }) => ({ seq })),
    { set: { due }, where: isExpired },
  );
  const remove = (where: string): string =>
    table.sql.remove(table.name.quoted, table.sql.batch({ seq: 'integer' }), where);
  await table.runFor(await linkRowsOf(table, expired), remove(`${STATE} = 'link'`));
  await table.runFor(
    expired.map(({ seq }) => ({ seq })),
    remove(isExpired),
  );
  return rows.length === BATCH_SIZE;
}

/**
 * Deletes a batch of the rows whose `keep` is over, and resolves to whether there are more. A row that expired after
 * `plannedUpTo` stays for now, since a child that the planner has yet to see may be waiting for it.
 */
export async function purge(lease: Lease, plannedUpTo: number | undefined): Promise<boolean> {
  if (plannedUpTo === undefined) return false;
  const lagMs = (): number => Math.ceil(performance.now() - plannedUpTo);
  const more = await purgeIn(lease, 'ended', lagMs());
  return (await purgeIn(lease, 'buried', lagMs())) || more;
}
