import { performance } from '../../common/real-time.js';
import { outboxTimings } from '../../common/timings.js';
import { integerOf, textOf } from '../database/results.js';
import { readParents } from '../table/format.js';
import { ifSmall, withLargeCells } from '../table/large-cells.js';
import { openChild, unlink } from '../table/parents.js';
import { BATCH_SIZE, STATE } from '../table/table.js';
import type { Lease } from './lease.js';

/**
 * Deletes a batch of the rows whose `keep` is over, and resolves to whether there are more. A row that expired after
 * `plannedUpTo` stays for now, since a child that the planner has yet to see may be waiting for it.
 */
export async function purge(lease: Lease, plannedUpTo: number | undefined): Promise<boolean> {
  if (plannedUpTo === undefined) return false;
  const { table } = lease;
  const { now, integer, greatest } = table.sql;
  const found = await table.select(
    `SELECT t.seq, ${ifSmall(table, 'parents')}, ${openChild(table)} AS child FROM ${table.as('t', 'due')} ` +
      `WHERE t.state = 'ended' AND t.due <= ${now} - ${integer} ORDER BY t.due, t.seq ${table.sql.limit(BATCH_SIZE)}`,
    Math.ceil(Math.max(performance.now() - plannedUpTo, outboxTimings.lastLookMs)),
  );
  const rows = (await withLargeCells(table, found, 'parents')).map((row) => ({
    seq: Number(row.seq),
    parents: readParents(textOf(row.parents)),
    awaited: integerOf(row.child) !== undefined,
  }));
  const [kept, expired] = [rows.filter(({ awaited }) => awaited), rows.filter(({ awaited }) => !awaited)];
  const isExpired = `${STATE} = 'ended' AND t.due <= ${now}`;

  const due = `${now} + ${greatest}(t.keep, ${Math.ceil(outboxTimings.postponePurgeMs / 1000)}) * 1000`;
  await lease.update(
    kept.map(({ seq }) => ({ seq })),
    { set: { due }, where: isExpired },
  );
  await unlink(table, expired);
  await table.remove(expired, isExpired);
  return found.length === BATCH_SIZE || rows.length < found.length;
}
