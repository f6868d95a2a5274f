// A page of rows is bounded in bytes too. Its SELECT gives a cell only if that is small, and the size of every cell.
import { integerOf, type Row } from '../database/results.js';
import type { Table } from './table.js';

const SMALL_BYTES = 4096;
const MAX_PAGE_BYTES = 4 * 2 ** 20;

type Column = 'job' | 'parents';

/** In place of `t.column` among the columns of a SELECT. */
export function ifSmall({ sql }: Table, column: Column): string {
  const size = `${sql.bytes}(t.${column})`;
  return `CASE WHEN ${size} <= ${SMALL_BYTES} THEN t.${column} END AS ${column}, ${size} AS size`;
}

/** The first of `items` that fit in a page together. That is always at least one. */
export function firstPage<Item>(items: readonly Item[], sizeOf: (item: Item) => number): Item[] {
  let bytes = 0;
  return items.filter((item, index) => (bytes += sizeOf(item)) <= MAX_PAGE_BYTES || index === 0);
}

/** The first page of such rows, with their large cells. */
export async function withLargeCells(table: Table, rows: readonly Row[], column: Column): Promise<Row[]> {
  const sizeOf = (row: Row): number => integerOf(row.size) ?? 0;
  const page = firstPage(rows, sizeOf);
  const large = page.filter((row) => sizeOf(row) > SMALL_BYTES).map(({ seq }) => ({ seq: Number(seq) }));
  const found = await table.selectRows(large, `t.seq, t.${column}`);
  const cells = new Map(found.map((row) => [Number(row.seq), row[column]]));
  return page.map((row) => ({ ...row, [column]: row[column] ?? cells.get(Number(row.seq)) }));
}
