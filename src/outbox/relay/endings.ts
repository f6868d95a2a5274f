import { integerOf, textOf } from '../database/results.js';
import { AGAIN } from '../table/job-rows.js';
import type { Lease } from './lease.js';
import { openChild } from './links.js';

/** How a job ended, by a worker's report or by what the relay found. */
export interface Ending {
  readonly seq: number;
  /** A job that is `gone` left its server with no report. */
  readonly outcome: 'completed' | 'failed' | 'cancelled' | 'gone';
  /** The result or the error, as it is stored. */
  readonly result?: string | undefined;
  /** For a finding: it holds only while the row still has this state, and this job on the server. */
  readonly seen?: { readonly state: string; readonly id: number };
}

/** Resolves once the endings are in the table for good, to whether other jobs may have been waiting for them. */
export type RecordEndings = (endings: readonly Ending[]) => Promise<boolean>;

/** The state of an ended row until it is purged. A failed job is `buried` for as long as someone could retry it. */
export const restingState = (outcome: string | undefined, jobId: number | undefined): string =>
  outcome === 'failed' && jobId !== undefined ? 'buried' : 'ended';

interface EndingRow {
  readonly seq: number;
  readonly state: string | undefined;
  readonly cancelling: boolean;
  /** Whether other jobs may be waiting for it, so that the planner must see it. */
  readonly awaited: boolean;
  jobid: number | undefined;
  outcome: string | undefined;
  result?: string | undefined;
}

async function findRows({ table }: Lease, endings: readonly Ending[]): Promise<Map<number, EndingRow>> {
  const columns = `t.seq, t.state, t.jobid, t.outcome, t.cancelling, t.jobkey, ${openChild(table)} AS child`;
  const rows = await table.selectFor(
    endings.map(({ seq }) => ({ seq })),
    `SELECT ${columns} FROM ${table.lookUp({ seq: 'integer' }, undefined, 't.seq = b.seq')}`,
  );
  const found = rows.map((row) => ({
    seq: Number(row.seq),
    state: textOf(row.state),
    cancelling: integerOf(row.cancelling) === 1,
    awaited: textOf(row.jobkey) !== undefined || integerOf(row.child) !== undefined,
    jobid: integerOf(row.jobid),
    outcome: textOf(row.outcome),
  }));
  return new Map(found.map((row) => [row.seq, row]));
}

/** Only a failure can be followed by another ending, since a failed job can be retried. */
function applies({ seen }: Ending, { state, outcome, jobid }: EndingRow): boolean {
  if (seen && (seen.state !== state || seen.id !== jobid)) return false;
  return outcome === undefined ? state === 'sent' || state === 'waiting' : outcome === 'failed';
}

/** Writes endings to their rows, and ignores one that comes twice. Resolves to whether the planner has work from it. */
export async function recordEndings(lease: Lease, endings: readonly Ending[]): Promise<boolean> {
  if (endings.length === 0) return false;
  const rows = await findRows(lease, endings);
  const changed = new Set<EndingRow>();
  for (const ending of endings) {
    const row = rows.get(ending.seq);
    if (!row || !applies(ending, row)) continue;
    changed.add(row);
    if (row.outcome === 'failed' && ending.outcome === 'cancelled') {
      // An operator has removed it. It stays failed, with its error.
      row.jobid = undefined;
    } else {
      row.outcome = ending.outcome !== 'gone' ? ending.outcome : row.cancelling ? 'cancelled' : 'completed';
      row.result = ending.result;
    }
  }

  const items = [...changed].map(({ seq, awaited, outcome, jobid, result }) => {
    return { seq, state: awaited ? 'new' : restingState(outcome, jobid), outcome, jobid, result };
  });
  await lease.update(items, {
    columns: { state: 'word', outcome: 'word', jobid: 'integer', result: 'text' },
    set: {
      state: 'b.state',
      outcome: 'b.outcome',
      jobid: 'b.jobid',
      result: "COALESCE(b.result, CASE WHEN b.outcome = 'failed' THEN t.result END)",
      turn: 'NULL',
      due: `CASE WHEN b.state = 'new' THEN ${AGAIN} ELSE ${lease.table.sql.now} + t.keep * 1000 END`,
    },
    where: "COALESCE(t.outcome, 'failed') = 'failed'",
  });
  await lease.confirm();
  return items.some(({ state }) => state === 'new');
}
