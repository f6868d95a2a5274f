// A caller's cancel ends the jobs that wait for its job before it resolves, so that their ids are free too. The planner
// does the same for a cancel that it hears of, and for whatever a caller that dies has left.
import { textOf } from './database/results.js';
import { readParents } from './table/format.js';
import { markCancelled, UNSENT } from './table/job-rows.js';
import { childrenOf } from './table/links.js';
import type { Table } from './table/table.js';

interface Dependant {
  readonly seq: number;
  readonly id: string;
}

/** The jobs that cannot run without the job that has this id. Ask before that is cancelled and another takes its id. */
export async function dependantsOf(table: Table, id: string): Promise<Dependant[]> {
  // The planner links a job before that leaves the state 'new', so these come first.
  const fresh = `SELECT t.seq, t.parents FROM ${table.inState('new')}`;
  const unlinked = await table.select(
    `SELECT t.seq FROM (${fresh}) AS t WHERE ${table.sql.holds('t.parents')}`,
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

/** Cancels these jobs, and theirs in turn. */
export async function cancelDependants(table: Table, first: readonly Dependant[]): Promise<void> {
  const queue = new Map(first.map(({ seq, id }) => [seq, id]));
  for (const [seq, id] of queue) {
    for (const next of await dependantsOf(table, id)) queue.set(next.seq, next.id);
    await markCancelled(table, seq);
  }
}
