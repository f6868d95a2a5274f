// The statements that any process may run, with or without a relay.
import { assignments } from '../database/dialects.js';
import { integerOf, textOf } from '../database/results.js';
import type { OutboxOutcome } from '../types.js';
import { findByIds, freedId } from './freed-ids.js';
import { OUT_OF_LINE } from './lines.js';
import { readSentJob, sentColumns, type SentJob } from './sent-job.js';
import { STATE, type Table } from './table.js';

/** The states of a job or an event that has not gone to beanstalkd. */
export const UNSENT = `${STATE} IN ('event', 'new', 'held', 'arriving', 'queued', 'waiting') AND t.outcome IS NULL`;

/** The states of a job that others may be holding back. */
export const UNFREED: readonly string[] = ['new', 'held', 'queued'];

/** The `due` of a row that comes back to the planner, ahead of those that it has yet to see. */
export const AGAIN = -1;

export interface JobRow {
  readonly seq: number;
  readonly job: string;
  /** Where it is, while it has been sent and has not ended. */
  readonly sent: SentJob | undefined;
  readonly cancelling: boolean;
  readonly hasTenant: boolean;
  readonly outcome: OutboxOutcome | undefined;
}

/** By its stored id, or by its `seq`. */
export async function findJobRow(table: Table, which: string | number): Promise<JobRow | undefined> {
  const columns = `t.state, t.job, t.cancelling, t.places, t.outcome, ${sentColumns(table)}`;
  const [row] =
    typeof which === 'number'
      ? await table.selectRows([{ seq: which }], columns)
      : (await findByIds(table, [which], columns)).values();
  if (!row) return undefined;
  const state = textOf(row.state);
  return {
    seq: Number(row.seq),
    job: textOf(row.job) ?? '',
    sent: state === 'sent' && integerOf(row.jobid) !== undefined ? readSentJob(row) : undefined,
    cancelling: integerOf(row.cancelling) === 1,
    hasTenant: integerOf(row.places) !== undefined,
    outcome: textOf(row.outcome) as OutboxOutcome | undefined,
  };
}

/** The rows in these states whose `job` has this start, and whose `outcome` meets `where`, in their order. */
export async function findByStart(
  table: Table,
  start: string,
  states: readonly string[],
  where: string,
): Promise<{ seq: number }[]> {
  const inState = (state: string): string =>
    `SELECT seq FROM (SELECT t.seq, t.outcome, SUBSTR(t.job, 1, ${start.length}) AS head FROM ${table.inState(state)}) AS t ` +
    `WHERE ${where} AND t.head = ?`;
  const rows = await table.select(states.map(inState).join(' UNION ALL '), ...states.map(() => start));
  return rows.map(({ seq }) => ({ seq: Number(seq) })).sort((a, b) => a.seq - b.seq);
}

/** Gives a failed job a fresh start. Its last sending counts no more, and it goes next in its key's line. */
export const retried = ({ sql }: Table): Record<string, string> => ({
  ...{ state: "'new'", due: `${AGAIN}`, earliest: sql.now, turn: 'CASE WHEN t.jobkey IS NOT NULL THEN 1 END' },
  ...{ outcome: 'NULL', result: 'NULL', token: 'NULL', jobid: 'NULL', cancelling: 'NULL', attempts: 'NULL' },
  ...{ ended: 'NULL', progress: 'NULL', ...OUT_OF_LINE },
});

/** Cancels a job, and leaves it to the planner to free the jobs behind it. */
export const cancelled = ({ sql }: Table): Record<string, string> => ({
  ...{ outcome: "'cancelled'", result: 'NULL', state: "'new'", due: `${AGAIN}`, turn: 'NULL', token: 'NULL' },
  ...{ ended: sql.now, ...freedId(sql) },
});

function updateJob(
  table: Table,
  seq: number,
  set: string,
  where: string,
  ...values: (string | number)[]
): Promise<unknown> {
  const sql = `UPDATE ${table.name.quoted} AS t SET ${set} WHERE t.seq = ${table.sql.integer} AND ${where}`;
  return table.run(sql, seq, ...values);
}

/** Cancels a job that has not been sent. Given `sent`, it records instead that the job's copy there was cancelled. */
export async function markCancelled(table: Table, seq: number, sent?: SentJob): Promise<void> {
  const set = assignments(cancelled(table));
  if (!sent) await updateJob(table, seq, set, UNSENT);
  else
    await updateJob(
      table,
      seq,
      set,
      `${STATE} = 'sent' AND t.jobid = ${table.sql.integer} AND t.instance = ?`,
      sent.id,
      sent.instance,
    );
}

/** While this mark is set, a job that vanishes from its server counts as cancelled. */
export async function markCancelling(table: Table, seq: number, cancelling: boolean): Promise<void> {
  await updateJob(table, seq, `cancelling = ${cancelling ? '1' : 'NULL'}`, `${STATE} = 'sent'`);
}
