// Retries or removes failed jobs. The table alone decides, so neither needs a relay or beanstalkd.
import { randomUUID } from 'node:crypto';
import { isServerError } from '../beanstalk/errors.js';
import type { ServerPool } from '../jobs/internal/index.js';
import { cancelDependants, dependantsOf } from './cancel.js';
import { integerOf, textOf } from './database/results.js';
import { startOfJob } from './table/format.js';
import { cancelled, retried } from './table/job-rows.js';
import { byProcess, findSent, readSentJob, sentColumns, type SentJob, serverOf } from './table/sent-job.js';
import { BATCH_SIZE, CONTROL, type Table } from './table/table.js';

type Action = 'retry' | 'remove';
/** A stored id, or a job's name. */
export type FailedSelection = { readonly id: string } | { readonly name: string };

const IS_FAILED = "t.outcome = 'failed'";

/** All at once, so that a job which fails again meanwhile is not retried twice. */
async function findFailed(table: Table, selection: FailedSelection): Promise<{ seq: number }[]> {
  const start = 'name' in selection ? startOfJob(selection.name) : '';
  const named = (state: string): string =>
    `SELECT seq FROM (SELECT t.seq, t.outcome, SUBSTR(t.job, 1, ${start.length}) AS head FROM ${table.inState(state)}) AS t ` +
    `WHERE ${IS_FAILED} AND t.head = ?`;
  const states = ['new', 'buried', 'failed'];
  const rows = await ('id' in selection
    ? table.select(`SELECT t.seq FROM ${table.as('t', 'id')} WHERE t.id = ? AND ${IS_FAILED}`, selection.id)
    : table.select(states.map(named).join(' UNION ALL '), ...states.map(() => start)));
  return rows.map(({ seq }) => ({ seq: Number(seq) })).sort((a, b) => a.seq - b.seq);
}

/** The jobs' last copies, which `Admin` would go on listing. */
class Copies {
  readonly #table: Table;
  readonly #pool: ServerPool;
  /** The addresses that have failed in this call. */
  readonly #down = new Set<string>();

  constructor(table: Table, pool: ServerPool) {
    this.#table = table;
    this.#pool = pool;
  }

  /** Those that their servers have, and that can be reached. */
  async find(jobs: readonly SentJob[]): Promise<{ seq: number; isRunning: boolean; remove: () => Promise<unknown> }[]> {
    const found = byProcess(jobs).map(async (group) => {
      const server = this.#down.has(group[0].server) ? undefined : await serverOf(group[0], this.#pool);
      const connection = server?.connection();
      if (!connection) return [];
      await connection.ready;
      const views = await findSent(this.#table, connection, group);
      return group.flatMap(({ seq, id }, index) => {
        const isRunning = views[index]?.state === 'running';
        return views[index] ? { seq, isRunning, remove: () => connection.delete(id).catch(() => false) } : [];
      });
    });
    const skipDown = (error: unknown): [] => {
      if (!isServerError(error)) throw error;
      this.#down.add(error.server);
      return [];
    };
    return (await Promise.all(found.map((each) => each.catch(skipDown)))).flat();
  }
}

async function changeBatch(table: Table, batch: { seq: number }[], action: Action, copies: Copies): Promise<number> {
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
  const [failed, copies] = [await findFailed(table, selection), new Copies(table, pool)];
  const dependants = action === 'remove' && 'id' in selection ? await dependantsOf(table, selection.id) : [];
  let count = 0;
  for (let at = 0; at < failed.length; at += BATCH_SIZE) {
    count += await changeBatch(table, failed.slice(at, at + BATCH_SIZE), action, copies);
  }
  if (count > 0) await cancelDependants(table, dependants);
  return count;
}
