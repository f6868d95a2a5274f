// The index on `parent` and `child` also keeps rows in lines: `parent` names the line, and `child` orders it. Each name has
// a space, and so is no job's id. This is a stored format: `docs/contributing/formats.md` describes it.
import type { Dialect } from '../database/dialects.js';
import type { Row } from '../database/results.js';
import type { Table } from './table.js';

/** The jobs that have a `within`, by their deadlines, until those pass or the jobs are free. */
export const DEADLINES = 'within seconds';

/** Each of these is followed by a tenant. Its jobs that the relay has yet to give a place or a turn, by their times. */
export const ARRIVING = 'arriving ';
/** Those that wait for a place, by their `seq`. */
export const QUEUED = 'queued ';
/** Those that have one. */
export const PLACED = 'placed ';

/** Followed by a schedule's id. The row that holds it, and the changes that the relay has yet to take in. */
export const SCHEDULE = 'schedule ';

/** SQL for the rows `t` of the lines with this prefix, that come after the line in the next value. */
export const inLinesAfter = (prefix: string): string => `t.parent > ? AND t.parent < '${prefix.trim()}!'`;

/** The columns of a row that is in no line. */
export const OUT_OF_LINE = { parent: 'NULL', child: 'NULL' };

/** The columns that let the job of the row `t` go at `time`: to the sender, or else to its tenant's line. */
export const freedAt = (sql: Dialect, time: string): Record<string, string> => ({
  state: "CASE WHEN t.tenant IS NULL THEN 'waiting' ELSE 'arriving' END",
  due: time,
  parent: sql.concat(`'${ARRIVING}'`, 't.tenant'),
  child: `CASE WHEN t.tenant IS NOT NULL THEN ${time} END`,
});

export const linesOf = (prefix: string, tenants: Iterable<string>): { parent: string }[] =>
  Array.from(tenants, (tenant) => ({ parent: prefix + tenant }));

/** The `columns` of the first job in each tenant's line of `QUEUED` or `PLACED`. It costs one look for each. */
export function firstsOfLines(
  table: Table,
  prefix: string,
  tenants: Iterable<string>,
  columns: string,
): Promise<Row[]> {
  const first = `SELECT f.child FROM ${table.as('f', 'parent')} WHERE f.parent = b.parent ORDER BY f.parent, f.child LIMIT 1`;
  const from = table.lookUp({ parent: 'name' }, undefined, `t.seq = (${first})`);
  return table.selectFor(linesOf(prefix, tenants), `SELECT ${columns} FROM ${from}`);
}
