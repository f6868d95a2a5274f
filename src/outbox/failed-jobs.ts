// Retries or removes failed jobs. The table alone decides, so neither needs a relay or beanstalkd.
import { randomUUID } from 'node:crypto';
import type { ServerPool } from '../jobs/internal/index.js';
import { cancelDependants } from './cancel.js';
import { integerOf, textOf } from './database/results.js';
import { startOfJob } from './table/format.js';
import { cancelled, findByStart, retried } from './table/job-rows.js';
import { dependantsOf } from './table/parents.js';
import { readSentJob, sentColumns, SentJobFinder } from './table/sent-job.js';
import { BATCH_SIZE, CONTROL, type Table } from './table/table.js';

type Action = 'retry' | 'remove';
/** A stored id, or a job's name. */
export type FailedSelection = { readonly id: string } | { readonly name: string };

const IS_FAILED = "t.outcome = 'failed'";

/** All at once, so that a job which fails again meanwhile is not retried twice. */
async function findFailed(table: Table, selection: FailedSelection): Promise<{ seq: number }[]> {
  if ('name' in selection)
    return findByStart(table, startOfJob(selection.name), ['new', 'buried', 'failed'], IS_FAILED);
  const rows = await table.select(
    `SELECT t.seq FROM ${table.as('t', 'id')} WHERE t.id = ? AND ${IS_FAILED}`,
    selection.id,
  );
  return rows.map(({ seq }) => ({ seq: Number(seq) }));
}

async function changeBatch(
  table: Table,
  batch: { seq: number }[],
  action: Action,
  copies: SentJobFinder,
): Promise<number> {
  const rows = await table.selectRows(batch, sentColumns(table));
  const found = await copies.find(rows.filter(({ jobid }) => integerOf(jobid) !== undefined).map(readSentJob));
  // Another tool has kicked such a job, so it is failed no more.
  const running = new Set(found.flatMap(({ seq, isRunning }) => (isRunning ? seq : [])));
  // The mark tells the rows that this call has changed from those that another has.
  const mark = randomUUID();
  const set = { ...(action === 'retry' ? retried(table) : cancelled(table)), holder: `'${mark}'` };
  const { sql, name } = table;
  const update = { table: name.quoted, batch: sql.batch({ seq: 'integer' }), lock: `l.seq = ${CONTROL}` };
  await table.runFor(
    batch.filter(({ seq }) => !running.has(seq)),
    sql.update({ ...update, set, where: IS_FAILED }),
  );
  const after = await table.selectRows(batch, 't.seq, t.holder');
  const changed = new Set(after.flatMap(({ seq, holder }) => (textOf(holder) === mark ? Number(seq) : [])));
  await Promise.all(found.filter(({ seq }) => changed.has(seq)).map(({ remove }) => remove()));
  return changed.size;
}

/** Resolves to how many jobs it has changed. */
export async function changeFailed(
  table: Table,
  pool: ServerPool,
  action: Action,
  selection: FailedSelection,
): Promise<number> {
  const [failed, copies] = [await findFailed(table, selection), new SentJobFinder(table, pool)];
  const dependants = action === 'remove' && 'id' in selection ? await dependantsOf(table, selection.id) : [];
  let count = 0;
  for (let at = 0; at < failed.length; at += BATCH_SIZE) {
    count += await changeBatch(table, failed.slice(at, at + BATCH_SIZE), action, copies);
  }
  if (count > 0) await cancelDependants(table, dependants);
  return count;
}
