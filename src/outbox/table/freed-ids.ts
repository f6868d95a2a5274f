// A cancelled job gives up its id in the very statement that cancels it, so that `enqueue` need lock no row. Its row
// keeps the id in `parent`, under a prefix that no job's id can have, and its own `seq` in `child`.
import { type Row, textOf } from '../database/results.js';
import type { Dialect } from '../database/dialects.js';
import type { Table } from './table.js';

const PREFIX = 'cancelled ';

/** The columns that free the id of the row `t`. MySQL sets them in this order. */
export const freedId = (sql: Dialect): Record<string, string> => ({
  parent: sql.concat(`'${PREFIX}'`, 't.id'),
  child: 't.seq',
  id: sql.concat("'cancelled job '", 't.seq'),
});

/** The id that a job has or had, from the columns `id` and `parent` of its row. */
export function jobIdOf(row: Row): string {
  const parent = textOf(row.parent);
  return parent?.startsWith(PREFIX) ? parent.slice(PREFIX.length) : (textOf(row.id) ?? '');
}

/** For each of these ids, the job that has it, or else the last that was cancelled under it. Its row has its id too. */
export async function findByIds(table: Table, ids: readonly string[], columns: string): Promise<Map<string, Row>> {
  const select = `SELECT t.id, t.parent, ${columns} FROM`;
  const live = await table.selectFor(
    ids.map((id) => ({ id })),
    `${select} ${table.lookUp({ id: 'name' }, 'id', 't.id = b.id')}`,
  );
  const found = new Map(live.map((row) => [jobIdOf(row), row]));
  const last = `SELECT k.child FROM ${table.as('k', 'parent')} WHERE k.parent = b.parent ORDER BY k.parent DESC, k.child DESC LIMIT 1`;
  const cancelled = await table.selectFor(
    ids.filter((id) => !found.has(id)).map((id) => ({ parent: PREFIX + id })),
    `${select} ${table.lookUp({ parent: 'name' }, undefined, `t.seq = (${last})`)}`,
  );
  for (const row of cancelled) found.set(jobIdOf(row), row);
  return found;
}
