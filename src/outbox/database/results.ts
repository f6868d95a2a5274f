// Reads what the libraries give, which differs in shape and in the types of its cells.
import { InvalidInputError } from '../../common/errors.js';
import { member } from './shapes.js';

export type Row = Readonly<Record<string, unknown>>;

/** The rows of a SELECT, given as an array, as `{ rows }`, or as mysql2's `[rows, fields]`. */
export function rowsOf(result: unknown): Row[] {
  const outer = Array.isArray(result) ? (result as unknown[]) : (Object(result) as { rows?: unknown }).rows;
  const rows: unknown = Array.isArray(outer) && Array.isArray(outer[0]) && outer[0].every(isRow) ? outer[0] : outer;
  if (Array.isArray(rows) && rows.every(isRow)) return rows;
  throw new InvalidInputError('database.query', 'For a SELECT, database.query must give an array of row objects.');
}

const isRow = (value: unknown): value is Row => typeof value === 'object' && value !== null && !Array.isArray(value);

/** How many rows an INSERT or an UPDATE wrote, if `result` tells. */
export function writtenBy(result: unknown): number | undefined {
  const parts = [result].flat();
  const counts = parts.flatMap((part) => {
    const { rowCount, affectedRows, changes, numAffectedRows, rowsAffected } = Object(part) as Row;
    return [rowCount, affectedRows, changes, numAffectedRows, rowsAffected];
  });
  // Sequelize gives a bare count, second in a pair. postgres.js gives an array that has a `count`.
  const others = Array.isArray(result) ? [parts[1], member(result, 'count')] : [];
  const count = [...counts, ...others].find((each) => typeof each === 'number' || typeof each === 'bigint');
  return count === undefined ? undefined : Number(count);
}

/** A cell of text, or undefined for NULL. Some libraries give MySQL's binary collations as bytes. */
export function textOf(cell: unknown): string | undefined {
  if (cell === null || cell === undefined) return undefined;
  return typeof cell === 'string' ? cell : Buffer.from(cell as Uint8Array).toString();
}

/** A cell with an integer, which may come as a string or a bigint, or undefined for NULL. */
export const integerOf = (cell: unknown): number | undefined =>
  cell === null || cell === undefined ? undefined : Number(cell);
