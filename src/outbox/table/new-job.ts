// What `enqueue` and `publish` write.
import { InvalidInputError } from '../../common/errors.js';
import { outboxTimings } from '../../common/timings.js';
import { orElse } from '../../common/waiting.js';
import type { Columns } from '../database/dialects.js';
import { writtenBy, type Row, rowsOf, textOf } from '../database/results.js';
import { type Parents, writeParents } from './format.js';
import { ARRIVING, DEADLINES } from './lines.js';
import { nameIn, nameSql } from './listed.js';
import type { Table } from './table.js';

/** A job's tenant, escaped, and its `tenantConcurrency`. */
export interface Tenancy {
  readonly tenant: string;
  readonly places: number;
}

/** A job to write. Its id and its key are escaped. */
export interface NewRow {
  readonly id: string;
  /** Tells this job's row from another's with the same id. Undefined if the id is new, and so cannot be taken. */
  readonly mark: string | undefined;
  readonly job: string;
  readonly isEvent: boolean;
  readonly key: string | undefined;
  readonly replaces: boolean;
  readonly parents: Parents | undefined;
  /** Seconds. */
  readonly within: number | undefined;
  readonly tenancy: Tenancy | undefined;
  readonly reports: boolean | undefined;
  readonly keep: number;
  readonly delayMs: number;
  /** Milliseconds since 1970, or 0. */
  readonly at: number;
}

/** MySQL and MariaDB each skip the other's comment. */
const ISOLATION = '/*!80000 @@transaction_isolation */ /*M! @@tx_isolation */';

/** Columns, each with its SQL and the values for that. */
type Cells = Readonly<Record<string, readonly [sql: string, ...values: (string | number)[]]>>;

/** Writes one row, unless its id is taken. Resolves to whether the driver says that it has. */
export async function insertCells(table: Table, cells: Cells): Promise<boolean> {
  const parts = Object.values(cells);
  const rest = `(${Object.keys(cells).join(', ')}) VALUES (${parts.map(([sql]) => sql).join(', ')})`;
  const values = parts.flatMap(([, ...each]) => each);
  return writtenBy(await table.run(table.sql.insertUnlessTaken(table.name.quoted, rest), ...values)) === 1;
}

/** Writes jobs in their order, and leaves out those whose ids are taken. */
export function insertBatch(table: Table, columns: Columns, rows: readonly object[]): Promise<unknown> {
  const names = Object.keys(columns);
  const values = `${nameSql(table.sql, 'b.job')}, ${table.sql.now}, b.${names.join(', b.')}`;
  const select = `SELECT ${values} FROM ${table.sql.batch({ ...columns, place: 'integer' })} ORDER BY b.place`;
  const sql = table.sql.insertUnlessTaken(table.name.quoted, `(name, created, ${names.join(', ')}) ${select}`);
  return table.runFor(
    rows.map((row, place) => ({ place, ...row })),
    sql,
  );
}

export const tenancyCells = ({ sql }: Table, tenancy: Tenancy | undefined): Cells =>
  tenancy ? { tenant: ['?', tenancy.tenant], places: [sql.integer, tenancy.places] } : {};

/** Where a row starts. A job that waits for no other can do without the planner. */
function startCells({ sql }: Table, row: NewRow): Cells {
  const { greatest, nowOnce: now, integer } = sql;
  const later = [`${greatest}(${now} + ${integer}, ${integer})`, row.delayMs, row.at] as const;
  const time = row.delayMs + row.at === 0 ? ([now] as const) : later;
  if (row.isEvent) return { state: ["'event'"], due: ['0'], earliest: time };
  if (row.key === undefined && !row.parents) {
    if (!row.tenancy) return { state: ["'waiting'"], due: time };
    return { state: ["'arriving'"], due: time, parent: ['?', ARRIVING + row.tenancy.tenant], child: time };
  }
  const deadline = row.within === undefined ? undefined : ([`${now} + ${integer}`, row.within * 1000] as const);
  return {
    ...{ state: ["'new'"], due: ['0'], earliest: time },
    ...(row.key !== undefined && { turn: ['1'] }),
    ...(deadline && { deadline, parent: [`'${DEADLINES}'`], child: deadline }),
  };
}

const insert = (table: Table, row: NewRow): Promise<boolean> =>
  insertCells(table, {
    id: ['?', row.id],
    job: ['?', row.job],
    name: ['?', nameIn(row.job)],
    created: [table.sql.nowOnce],
    keep: [table.sql.integer, row.keep],
    ...startCells(table, row),
    ...(row.key !== undefined && { jobkey: ['?', row.key] }),
    ...(row.replaces && { replaces: ['1'] }),
    ...(row.parents && { parents: ['?', writeParents(row.parents)] }),
    ...tenancyCells(table, row.tenancy),
    ...(row.reports !== undefined && { silent: [row.reports ? '0' : '1'] }),
    ...(row.mark !== undefined && { holder: ['?', row.mark] }),
  });

async function findOwner(table: Table, id: string, condition = ''): Promise<Row | undefined> {
  const sql = `SELECT holder FROM ${table.name.quoted} WHERE id = ?${condition}`;
  const result = await table.run(table.sql.onPrimary(sql), id);
  try {
    return rowsOf(result)[0];
  } catch (cause) {
    const problem = 'For a job with an id, the function in transaction or database must give the rows of a SELECT.';
    throw new InvalidInputError('transaction', problem, { cause });
  }
}

/**
 * On MySQL, an INSERT that meets a taken id keeps locks until its transaction ends, which hold up other writers and can
 * deadlock them. A look spares most duplicates that INSERT. Under SERIALIZABLE the look itself would lock.
 */
async function lookFirst(table: Table, id: string, pool: Table | undefined): Promise<Row | undefined> {
  const owner = await findOwner(table, id, ` AND ${ISOLATION} <> 'SERIALIZABLE'`);
  if (!owner || !pool) return owner;
  // The transaction may see the table as it was. The pool may have no connection free.
  return orElse(findOwner(pool, id), outboxTimings.confirmMs, () => undefined);
}

/** Resolves to whether another job has the id. It is safe to repeat. `pool` is given if `table` is in a transaction. */
export async function storeJob(table: Table, row: NewRow, pool?: Table): Promise<boolean> {
  const { id, mark } = row;
  const owner = mark !== undefined && table.name.dialect === 'mysql' ? await lookFirst(table, id, pool) : undefined;
  if (!owner && ((await insert(table, row)) || mark === undefined)) return false;
  return textOf((owner ?? (await findOwner(table, id)))?.holder) !== mark;
}
