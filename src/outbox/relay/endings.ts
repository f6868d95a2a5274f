import type { Dialect } from '../database/dialects.js';
import { integerOf, type Row, textOf } from '../database/results.js';
import { AGAIN, cancelled, retried } from '../table/job-rows.js';
import { freedAt, OUT_OF_LINE } from '../table/lines.js';
import { openChild } from '../table/parents.js';
import type { Table } from '../table/table.js';
import type { Lease } from './lease.js';
import { fillPlaces } from './tenants.js';

/** Which row an ending is for. A report has the `token` of one sending, and a finding has what it saw in the row. */
export type EndingOf =
  | { readonly token: number }
  | { readonly seq: number; readonly seen: { readonly state: string; readonly id: number | undefined } }
  /** The report of a job that was sent under table version 1, and so has no token. */
  | { readonly seq: number; readonly seen?: undefined };

/** How a job ended, by a worker's report or by what the relay found. */
export type Ending = EndingOf & {
  /** `retry` is an operator's word, which undoes a failure. `later` is that of an attempt which is not the last. */
  readonly outcome: 'completed' | 'failed' | 'cancelled' | 'retry' | 'later';
  /** What a worker has reported: the attempts so far, its time, and for `later` the seconds until the next attempt. */
  readonly reported?: Partial<Record<'attempts' | 'at' | 'delay', number | undefined>>;
  /** The result or the error, as it is stored. A failure without one keeps the error that it has. */
  readonly result?: string | undefined;
  /** Whether its server has no copy of the job. */
  readonly isGone?: boolean;
};

/** Resolves once the endings are in the table for good, to whether other jobs may have been waiting for them. */
export type RecordEndings = (endings: readonly Ending[]) => Promise<boolean>;

/** SQL for a row's attempts after the report `b`. A job that is sent again counts from 1, and must not lower them. */
export const mostAttempts = ({ sql }: Table): string =>
  `${sql.greatest}(COALESCE(b.attempts, t.attempts), COALESCE(t.attempts, b.attempts))`;

/** The state of an ended row. Only 'ended' ones are purged. */
export function restingState(outcome: string | undefined, jobId: number | undefined): string {
  if (outcome !== 'failed') return 'ended';
  return jobId === undefined ? 'failed' : 'buried';
}

interface EndingRow {
  readonly seq: number;
  readonly token: number | undefined;
  readonly state: string | undefined;
  /** Whether other jobs may be waiting for it, so that the planner must see it. */
  readonly awaited: boolean;
  readonly tenant: string | undefined;
  /** Its `jobid` as it was read. */
  readonly was: number | undefined;
  jobid: number | undefined;
  outcome: string | undefined;
  result?: string | undefined;
  reported?: Ending['reported'];
}

const readRow = (row: Row): EndingRow => ({
  seq: Number(row.seq),
  token: integerOf(row.token),
  state: textOf(row.state),
  awaited: textOf(row.jobkey) !== undefined || integerOf(row.child) !== undefined,
  tenant: textOf(row.tenant),
  was: integerOf(row.jobid),
  jobid: integerOf(row.jobid),
  outcome: textOf(row.outcome),
});

/** Resolves to a function that gives each ending's row. */
async function findRows(table: Table, endings: readonly Ending[]): Promise<(ending: Ending) => EndingRow | undefined> {
  const columns = `t.seq, t.token, t.state, t.jobid, t.outcome, t.jobkey, t.tenant, ${openChild(table)} AS child`;
  const tokens = endings.flatMap((ending) => ('token' in ending ? ending.token : []));
  const found = [
    ...(await table.selectByTokens(tokens, columns)),
    ...(await table.selectRows(
      endings.filter((ending) => 'seq' in ending),
      columns,
    )),
  ];
  const bySeq = new Map(found.map(readRow).map((row) => [row.seq, row]));
  const byToken = new Map([...bySeq.values()].map((row) => [row.token, row]));
  return (ending) => ('token' in ending ? byToken.get(ending.token) : bySeq.get(ending.seq));
}

/** Only a failure can be followed by another ending, since a failed job can be retried or removed. */
function applies(ending: Ending, { state, outcome, token, was }: EndingRow): boolean {
  if (outcome !== undefined && outcome !== 'failed' && outcome !== 'later') return false;
  if ('token' in ending) return true;
  return ending.seen ? ending.seen.state === state && ending.seen.id === was : token === undefined && was !== undefined;
}

/**
 * A report may have waited long for a relay, so its own time counts, as far as the database's clock bears it out. A
 * failure that is only found again keeps its time.
 */
const endedAt = ({ now, greatest, least }: Dialect): string =>
  `COALESCE(CASE WHEN b.at IS NOT NULL THEN ${greatest}(t.sent, ${least}(b.at, ${now})) ` +
  `WHEN b.outcome = 'failed' THEN t.ended END, ${now})`;

/** Writes endings to their rows, and ignores one that comes twice. Resolves to whether the relay has work from it. */
export async function recordEndings(lease: Lease, endings: readonly Ending[]): Promise<boolean> {
  if (endings.length === 0) return false;
  const { table } = lease;
  const rowOf = await findRows(table, endings);
  const changed = new Set<EndingRow>();
  for (const ending of endings) {
    const row = rowOf(ending);
    if (!row || !applies(ending, row)) continue;
    changed.add(row);
    row.outcome = ending.outcome;
    row.result = ending.result;
    row.reported = ending.reported ?? row.reported;
    if (ending.isGone) row.jobid = undefined;
  }

  const leaving = [...changed].filter(({ tenant }) => tenant !== undefined);
  const hasPlaced = await fillPlaces(
    lease,
    leaving.map(({ tenant = '' }) => tenant),
    leaving.map(({ seq }) => seq),
  );

  const items = [...changed].map(({ seq, awaited, outcome, jobid, result, reported, was = 0 }) => {
    return { seq, state: awaited ? 'new' : restingState(outcome, jobid), outcome, jobid, result, was, ...reported };
  });
  const having = (...outcomes: string[]): typeof items =>
    items.filter(({ outcome = '' }) => outcomes.includes(outcome));
  const ended = having('completed', 'failed');
  // A caller may have cancelled, retried or removed the job since it was read.
  const where = "COALESCE(t.outcome, 'failed') = 'failed' AND COALESCE(t.jobid, 0) = b.was";
  await lease.update(having('retry'), { columns: { was: 'integer' }, set: retried(table), where });
  await lease.update(having('cancelled'), { columns: { was: 'integer' }, set: cancelled(table), where });
  await lease.update(having('later'), {
    columns: { was: 'integer', attempts: 'integer', delay: 'integer' },
    set: {
      ...freedAt(table.sql, `${table.sql.now} + b.delay * 1000`),
      ...{ attempts: 'b.attempts', token: 'NULL', jobid: 'NULL', cancelling: 'NULL' },
    },
    where: 't.outcome IS NULL AND COALESCE(t.jobid, 0) = b.was',
  });
  await lease.update(ended, {
    columns: {
      ...{ state: 'word', outcome: 'word', jobid: 'integer', result: 'text', was: 'integer' },
      ...{ attempts: 'integer', at: 'integer' },
    },
    set: {
      attempts: mostAttempts(table),
      ended: endedAt(table.sql),
      state: 'b.state',
      outcome: 'b.outcome',
      jobid: 'b.jobid',
      result: "COALESCE(b.result, CASE WHEN b.outcome = 'failed' THEN t.result END)",
      token: "CASE WHEN b.outcome = 'failed' THEN t.token END",
      turn: 'NULL',
      ...OUT_OF_LINE,
      due: `CASE WHEN b.state = 'new' THEN ${AGAIN} ELSE ${table.sql.now} + t.keep * 1000 END`,
    },
    where,
  });
  await lease.confirm();
  return hasPlaced || ended.length < items.length || ended.some(({ state }) => state === 'new');
}
