// What a job's `after` means, by what has become of the jobs in it.
import { integerOf, textOf } from '../database/results.js';
import type { Parents } from './format.js';
import { firstIdOf } from './new-job.js';
import type { Table } from './table.js';

export interface Child {
  readonly seq: number;
  readonly parents: Parents | undefined;
}

interface Parent {
  readonly seq: number;
  readonly outcome: string | undefined;
  /** Whether a cancelled job had its id before. */
  readonly reused: boolean;
  /** The job that has replaced it, if the table has that. */
  readonly successor: { readonly id: string; readonly seq: number } | undefined;
}

export type Verdict =
  | { readonly kind: 'free' | 'cancelled' }
  /** `looksAhead` if it waits for a job that was enqueued after it, as some job of every circle does. */
  | { readonly kind: 'blocked'; readonly looksAhead: boolean }
  /** It is to wait for these in place of its own. */
  | { readonly kind: 'moved'; readonly parents: Parents }
  /** This parent was replaced by a job that the table no longer has. */
  | { readonly kind: 'stranded'; readonly id: string };

/** Whether a parent with this outcome, or with none, has ended as it must. One that was replaced has not ended yet. */
export const endedAsAsked = ({ always }: Parents, outcome: string | undefined): boolean =>
  outcome === 'completed' || (always && outcome !== undefined && outcome !== 'replaced');

async function findParents(table: Table, jobs: readonly Child[]): Promise<Map<string | undefined, Parent>> {
  const ids = [...new Set(jobs.flatMap(({ parents }) => parents?.ids ?? []))];
  const successorId = `(SELECT s.id FROM ${table.as('s')} WHERE s.seq = t.successor)`;
  const columns = `t.seq, t.id, t.outcome, t.reused, t.successor, ${successorId} AS nextid`;
  const rows = await table.selectFor(
    ids.map((id) => ({ id })),
    `SELECT ${columns} FROM ${table.lookUp({ id: 'name' }, 'id', 't.id = b.id')}`,
  );
  return new Map(
    rows.map((row) => {
      const nextId = textOf(row.nextid);
      const successor = nextId === undefined ? undefined : { id: firstIdOf(nextId), seq: Number(row.successor) };
      const parent = { seq: Number(row.seq), outcome: textOf(row.outcome), reused: integerOf(row.reused) === 1 };
      return [textOf(row.id), { ...parent, successor }];
    }),
  );
}

function judge({ seq, parents }: Child, found: ReadonlyMap<string | undefined, Parent>): Verdict {
  if (!parents) return { kind: 'free' };
  const { ids, always, since = 0 } = parents;
  const all = ids.map((id): Partial<Parent> & { id: string } => {
    const parent = found.get(id);
    // The job that it was enqueued to wait for was cancelled, and a later one has that id now.
    const isStranger = parent?.reused && parent.seq > Math.max(seq, since);
    return { id, ...(isStranger ? { outcome: 'cancelled' } : parent) };
  });
  if (!always && all.some(({ outcome }) => outcome === 'cancelled')) return { kind: 'cancelled' };
  if (all.some(({ successor }) => successor)) {
    const moved = [...new Set(all.map(({ id, successor }) => successor?.id ?? id))];
    const latest = Math.max(since, ...all.map(({ successor }) => successor?.seq ?? 0));
    return { kind: 'moved', parents: { ids: moved, always, since: latest } };
  }
  const replaced = all.find(({ outcome }) => outcome === 'replaced');
  if (replaced && !always) return { kind: 'stranded', id: replaced.id };
  const open = all.filter(({ outcome }) => outcome !== 'replaced' && !endedAsAsked(parents, outcome));
  if (open.length === 0) return { kind: 'free' };
  return { kind: 'blocked', looksAhead: since > 0 || open.some((parent) => (parent.seq ?? 0) >= seq) };
}

export async function judgeParents<Job extends Child>(table: Table, jobs: readonly Job[]): Promise<Map<Job, Verdict>> {
  const found = await findParents(table, jobs);
  return new Map(jobs.map((job) => [job, judge(job, found)]));
}

/** Those of `jobs` whose parents all exist, and have ended as they must. */
export async function withParentsDone<Job extends Child>(table: Table, jobs: readonly Job[]): Promise<Job[]> {
  const verdicts = await judgeParents(table, jobs);
  return jobs.filter((job) => verdicts.get(job)?.kind === 'free');
}
