// What `enqueue` and `publish` write.
import { InvalidInputError } from '../../common/errors.js';
import { outboxTimings } from '../../common/timings.js';
import { orElse } from '../../common/waiting.js';
import { writtenBy, type Row, rowsOf, textOf } from '../database/results.js';
import { type Parents, writeParents } from './format.js';
import type { Table } from './table.js';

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
  readonly reports: boolean | undefined;
  readonly keep: number;
  readonly delayMs: number;
  /** Milliseconds since 1970, or 0. */
  readonly at: number;
}

/** MySQL and MariaDB each skip the other's comment. */
const ISOLATION = '/*!80000 @@transaction_isolation */ /*M! @@tx_isolation */';

/** Resolves to whether the driver says that it has written the row. */
async function insert(table: Table, row: NewRow): Promise<boolean> {
  const { greatest, now, integer } = table.sql;
  const time = `${greatest}(${now} + ${integer}, ${integer})`;
  // Each column, with its SQL and the values for that. A job that waits for no other can do without the planner.
  const cells: Record<string, [sql: string, ...values: (string | number)[]]> = {
    id: ['?', row.id],
    job: ['?', row.job],
    keep: [integer, row.keep],
    ...(row.key === undefined && !row.parents && !row.isEvent
      ? { state: ["'waiting'"], due: [time, row.delayMs, row.at] }
      : { state: [row.isEvent ? "'event'" : "'new'"], due: ['0'], earliest: [time, row.delayMs, row.at] }),
    ...(row.key !== undefined && { jobkey: ['?', row.key] }),
    // Only an event's copies stand in line.
    ...(row.key !== undefined && !row.isEvent && { turn: ['1'] }),
    ...(row.replaces && { replaces: ['1'] }),
    ...(row.parents && { parents: ['?', writeParents(row.parents)] }),
    ...(row.reports !== undefined && { silent: [row.reports ? '0' : '1'] }),
    ...(row.mark !== undefined && { holder: ['?', row.mark] }),
  };
  const parts = Object.values(cells);
  const rest = `(${Object.keys(cells).join(', ')}) VALUES (${parts.map(([sql]) => sql).join(', ')})`;
  const values = parts.flatMap(([, ...each]) => each);
  return writtenBy(await table.run(table.sql.insertUnlessTaken(table.name.quoted, rest), ...values)) === 1;
}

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
