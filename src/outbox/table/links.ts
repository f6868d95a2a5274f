// A link is a row that says that one job, the child, comes after another, the parent. Links let the relay find the
// children of a job that has ended, and keep a parent from being purged. They go when the child is purged.
import type { Child } from './parents.js';
import { STATE, type Table } from './table.js';

/** A link's id has a space, so it is no job's. */
const linksOf = (children: readonly Child[]): { id: string; parent: string; child: number }[] =>
  children.flatMap(
    ({ seq, parents }) => parents?.ids.map((id) => ({ id: `${seq} ${id}`, parent: id, child: seq })) ?? [],
  );

export function link(table: Table, children: readonly Child[]): Promise<void> {
  const batch = table.sql.batch({ id: 'name', parent: 'name', child: 'integer' });
  const rest = `(id, state, due, parent, child) SELECT b.id, 'link', 0, b.parent, b.child FROM ${batch}`;
  return table.runFor(linksOf(children), table.sql.insertUnlessTaken(table.name.quoted, rest));
}

export async function unlink(table: Table, children: readonly Child[]): Promise<void> {
  const items = linksOf(children).map(({ id }) => ({ id }));
  const rows = await table.selectFor(items, `SELECT t.seq FROM ${table.lookUp({ id: 'name' }, 'id', 't.id = b.id')}`);
  await table.remove(
    rows.map(({ seq }) => ({ seq: Number(seq) })),
    `${STATE} = 'link'`,
  );
}

export async function childrenOf(table: Table, parents: readonly { id: string }[]): Promise<{ seq: number }[]> {
  const rows = await table.selectFor(
    parents.map(({ id }) => ({ id })),
    `SELECT t.child FROM ${table.lookUp({ id: 'name' }, 'parent', 't.parent = b.id')}`,
  );
  return [...new Set(rows.map(({ child }) => Number(child)))].map((seq) => ({ seq }));
}

/** SQL for the `seq` of the first job that comes after the row `t`, or NULL. */
export const firstChild = (table: Table): string =>
  `(SELECT k.child FROM ${table.as('k', 'parent')} WHERE k.parent = t.id ORDER BY k.parent, k.child LIMIT 1)`;

/** SQL that is NULL unless the row `t` has a child that may yet run. */
export function openChild(table: Table): string {
  // Not a join, which PostgreSQL may work out for the whole table.
  const isOpen = `(SELECT c.state FROM ${table.as('c')} WHERE c.seq = k.child) <> 'ended'`;
  return `(SELECT k.child FROM ${table.as('k', 'parent')} WHERE k.parent = t.id AND ${isOpen} ORDER BY k.parent, k.child LIMIT 1)`;
}
