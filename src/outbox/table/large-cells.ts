// A page of rows is bounded in bytes too. Its SELECT gives a cell only if that is small, and the size of every cell.
import { integerOf, type Row } from '../database/results.js';
import type { Table } from './table.js';

const SMALL_BYTES = 4096;
const MAX_PAGE_BYTES = 4 * 2 ** 20;

type Column = 'job' | 'parents' | 'result' | 'progress';

/** In place of these columns of `t` in a SELECT. */
export function ifSmall({ sql }: Table, ...columns: Column[]): string {
  const size = columns.map((column) => `COALESCE(${sql.bytes}(t.${column}), 0)`).join(' + ');
  const cells = columns.map((column) => `CASE WHEN ${size} <= ${SMALL_BYTES} THEN t.${column} END AS ${column}`);
  return `${cells.join(', ')}, ${size} AS size`;
}

/** The first of `items` that fit in a page together. That is always at least one. */
export function firstPage<Item>(items: readonly Item[], sizeOf: (item: Item) => number): Item[] {
  let bytes = 0;
  return items.filter((item, index) => (bytes += sizeOf(item)) <= MAX_PAGE_BYTES || index === 0);
}

/** The first page of such rows. For the large ones, it reads `columns` again. */
export async function withLargeCells(table: Table, rows: readonly Row[], ...columns: string[]): Promise<Row[]> {
  const sizeOf = (row: Row): number => integerOf(row.size) ?? 0;
  const page = firstPage(rows, sizeOf);
  const large = page.filter((row) => sizeOf(row) > SMALL_BYTES).map(({ seq }) => ({ seq: Number(seq) }));
  const found = await table.selectRows(large, `t.seq, t.${columns.join(', t.')}`);
  const cells = new Map(found.map((row) => [Number(row.seq), row]));
  return page.map((row) => ({ ...row, ...cells.get(Number(row.seq)) }));
}
