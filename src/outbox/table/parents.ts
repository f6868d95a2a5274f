// A link is a row that says that one job, the child, comes after another, the parent. Links let the relay find the
// children of a job that has ended, and keep a parent from being purged. They go when the child is purged.
import { textOf } from '../database/results.js';
import { type Parents, readParents } from './format.js';
import { findByIds, jobIdOf } from './freed-ids.js';
import { UNSENT } from './job-rows.js';
import { STATE, type Table } from './table.js';

/** A link's id has a space, so it is no job's. */
const linksOf = (children: readonly Child[]): { id: string; parent: string; child: number }[] =>
  children.flatMap(
    ({ seq, parents }) => parents?.ids.map((id) => ({ id: `${seq} ${id}`, parent: id, child: seq })) ?? [],
  );

export function link(table: Table, children: readonly Child[]): Promise<unknown> {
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

export interface Dependant {
  readonly seq: number;
  readonly id: string;
}

/** The jobs that cannot run without the job that has this id. Ask before that is cancelled and another takes its id. */
export async function dependantsOf(table: Table, id: string): Promise<Dependant[]> {
  // The planner links a job before that leaves the state 'new', so these come first.
  const fresh = `SELECT t.seq, t.parents FROM ${table.inState('new')}`;
  const unlinked = await table.select(
    `SELECT t.seq FROM (${fresh}) AS t WHERE ${table.sql.place}(t.parents, ?) > 0`,
    JSON.stringify(id),
  );
  const linked = await childrenOf(table, [{ id }]);
  const seqs = [...new Set([...unlinked, ...linked].map(({ seq }) => Number(seq)))].map((seq) => ({ seq }));
  const rows = await table.selectRows(seqs, 't.seq, t.id, t.parents', UNSENT);
  return rows.flatMap((row) => {
    const parents = readParents(textOf(row.parents));
    return parents?.ids.includes(id) && !parents.always ? { seq: Number(row.seq), id: textOf(row.id) ?? '' } : [];
  });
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

// What a job's `after` means, by what has become of the jobs in it.

export interface Child {
  readonly seq: number;
  readonly parents: Parents | undefined;
  /** Whether its `within` is over. */
  readonly isOverdue?: boolean;
}

interface Parent {
  readonly seq: number;
  readonly outcome: string | undefined;
  /** The job that has replaced it, if the table has that. */
  readonly successor: { readonly id: string; readonly seq: number } | undefined;
}

export type Verdict =
  | { readonly kind: 'free' | 'cancelled' }
  /** Its `within` is over, and this parent has not completed. */
  | { readonly kind: 'overdue'; readonly id: string }
  /** `looksAhead` if it waits for a job that was enqueued after it, as some job of every circle does. */
  | { readonly kind: 'blocked'; readonly looksAhead: boolean }
  /** It is to wait for these in place of its own. */
  | { readonly kind: 'moved'; readonly parents: Parents }
  /** This parent was replaced by a job that the table no longer has. */
  | { readonly kind: 'stranded'; readonly id: string };

/** Whether a parent with this outcome, or with none, has ended as it must. One that was replaced has not ended yet. */
export const endedAsAsked = ({ always }: Parents, outcome: string | undefined): boolean =>
  outcome === 'completed' || (always && outcome !== undefined && outcome !== 'replaced');

async function findParents(table: Table, jobs: readonly Child[]): Promise<Map<string, Parent>> {
  const ids = [...new Set(jobs.flatMap(({ parents }) => parents?.ids ?? []))];
  const rows = await findByIds(table, ids, 't.seq, t.outcome, t.successor');
  const seqs = [...new Set([...rows.values()].flatMap(({ successor }) => (successor ? Number(successor) : [])))];
  const found = await table.selectRows(
    seqs.map((seq) => ({ seq })),
    't.seq, t.id, t.parent',
  );
  const successors = new Map(found.map((row) => [Number(row.seq), { id: jobIdOf(row), seq: Number(row.seq) }]));
  return new Map(
    [...rows].map(([id, row]) => [
      id,
      { seq: Number(row.seq), outcome: textOf(row.outcome), successor: successors.get(Number(row.successor)) },
    ]),
  );
}

function judge({ seq, parents, isOverdue }: Child, found: ReadonlyMap<string, Parent>): Verdict {
  if (!parents) return { kind: 'free' };
  const { ids, always, moved = false } = parents;
  const all = ids.map((id) => ({ id, ...found.get(id) }));
  const hasCancelled = all.some(({ outcome }) => outcome === 'cancelled');
  if (hasCancelled && !always) return { kind: 'cancelled' };
  if (hasCancelled || all.some(({ successor }) => successor)) {
    // Another job may take a cancelled one's id. And no job need wait for one that it has replaced itself.
    const left = all.filter(({ outcome, successor }) => outcome !== 'cancelled' && successor?.seq !== seq);
    return {
      kind: 'moved',
      parents: { ids: [...new Set(left.map(({ id, successor }) => successor?.id ?? id))], always, moved: true },
    };
  }
  const replaced = all.find(({ outcome }) => outcome === 'replaced');
  if (replaced && !always) return { kind: 'stranded', id: replaced.id };
  const open = all.filter(({ outcome }) => outcome !== 'replaced' && !endedAsAsked(parents, outcome));
  if (!open[0] || (isOverdue && always)) return { kind: 'free' };
  if (isOverdue) return { kind: 'overdue', id: open[0].id };
  return { kind: 'blocked', looksAhead: moved || open.some((parent) => (parent.seq ?? 0) >= seq) };
}

export async function judgeParents<Job extends Child>(table: Table, jobs: readonly Job[]): Promise<Map<Job, Verdict>> {
  const found = await findParents(table, jobs);
  return new Map(jobs.map((job) => [job, judge(job, found)]));
}

/** Those of `jobs` whose parents all exist, and have ended as they must. */
export async function withParentsDone<Job extends Child>(table: Table, jobs: readonly Job[]): Promise<Job[]> {
  const found = await findParents(table, jobs);
  return jobs.filter(
    ({ parents }) => parents?.ids.every((id) => endedAsAsked(parents, found.get(id)?.outcome)) ?? true,
  );
}
