// What `enqueue` writes.
import { InvalidInputError } from '../../common/errors.js';
import { insertedBy, type Row, rowsOf, textOf } from '../database/results.js';
import { type Parents, writeParents } from './format.js';
import type { Table } from './table.js';

/** A job to write. Its id and its key are escaped. */
export interface NewRow {
  readonly id: string;
  /** Tells this job's row from another's with the same id. Undefined if the id is new, and so cannot be taken. */
  readonly mark: string | undefined;
  readonly job: string;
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
async function insert(table: Table, row: NewRow, reused = false): Promise<boolean> {
  const { greatest, now, integer } = table.sql;
  const time = `${greatest}(${now} + ${integer}, ${integer})`;
  // Each column, with its SQL and the values for that. A job that waits for no other can do without the planner.
  const cells: Record<string, [sql: string, ...values: (string | number)[]]> = {
    id: ['?', row.id],
    job: ['?', row.job],
    keep: [integer, row.keep],
    ...(row.key === undefined && !row.parents
      ? { state: ["'waiting'"], due: [time, row.delayMs, row.at] }
      : { state: ["'new'"], due: ['0'], earliest: [time, row.delayMs, row.at] }),
    ...(row.key !== undefined && { jobkey: ['?', row.key], turn: ['1'] }),
    ...(row.replaces && { replaces: ['1'] }),
    ...(row.parents && { parents: ['?', writeParents(row.parents)] }),
    ...(row.reports !== undefined && { silent: [row.reports ? '0' : '1'] }),
    ...(row.mark !== undefined && { holder: ['?', row.mark] }),
    ...(reused && { reused: ['1'] }),
  };
  const parts = Object.values(cells);
  const rest = `(${Object.keys(cells).join(', ')}) VALUES (${parts.map(([sql]) => sql).join(', ')})`;
  const values = parts.flatMap(([, ...each]) => each);
  return insertedBy(await table.run(table.sql.insertUnlessTaken(table.name.quoted, rest), ...values)) === 1;
}

async function findOwner(table: Table, id: string, condition = ''): Promise<Row | undefined> {
  const sql = `SELECT seq, outcome, holder FROM ${table.name.quoted} WHERE id = ?${condition}`;
  const result = await table.run(table.sql.onPrimary(sql), id);
  try {
    return rowsOf(result)[0];
  } catch (cause) {
    const problem = 'For a job with an id, the function in transaction or database must give the rows of a SELECT.';
    throw new InvalidInputError('transaction', problem, { cause });
  }
}

/** A cancelled job's row stays for the planner, under an id that no job can have. */
function freeId(table: Table, id: string, seq: number): Promise<unknown> {
  const where = `seq = ${table.sql.integer} AND outcome = 'cancelled'`;
  return table.run(`UPDATE ${table.name.quoted} SET id = ? WHERE ${where}`, `${id} ${seq} freed`, seq);
}

/** The id that a row had before it was freed. */
export const firstIdOf = (id: string): string => id.split(' ', 1)[0] ?? id;

/** Resolves to whether another job has the id. It is safe to repeat. */
export async function storeJob(table: Table, row: NewRow): Promise<boolean> {
  const { id, mark } = row;
  // On MySQL, an INSERT that meets a taken id keeps locks until its transaction ends, which hold up other writers and
  // can deadlock them. A look spares most duplicates that INSERT. Under SERIALIZABLE the look itself would lock.
  const looksFirst = mark !== undefined && table.name.dialect === 'mysql';
  let owner = looksFirst ? await findOwner(table, id, ` AND ${ISOLATION} <> 'SERIALIZABLE'`) : undefined;
  if (!owner && ((await insert(table, row)) || mark === undefined)) return false;
  owner ??= await findOwner(table, id);
  if (owner && textOf(owner.outcome) === 'cancelled' && textOf(owner.holder) !== mark) {
    await freeId(table, id, Number(owner.seq));
    if (await insert(table, row, true)) return false;
    owner = await findOwner(table, id);
  }
  return textOf(owner?.holder) !== mark;
}
