import type { OutboxStats } from '../../common/outbox-interface.js';
import { textOf } from '../database/results.js';
import { findControl } from '../table/control.js';
import { BATCH_SIZE, type Table } from '../table/table.js';
import { checkJobs, LINKED_COLUMNS, readLinkedJob } from './blocked.js';

/** Those that are blocked, of the next batch that the planner will take. To check all could take minutes. */
async function blockedAmongNew(table: Table): Promise<{ seq: number }[]> {
  const rows = await table.select(
    `SELECT ${LINKED_COLUMNS} FROM ${table.as('t', 'due')} WHERE t.state = 'new' ` +
      `ORDER BY t.due, t.seq ${table.sql.limit(BATCH_SIZE)}`,
  );
  const jobs = await checkJobs(table, rows.map(readLinkedJob));
  return jobs.filter(({ blockers }) => blockers.length > 0).map(({ seq }) => ({ seq }));
}

/**
 * One row for each state. Of its `jobs`, the `free` ones wait for no other job. Of those, the `ripe` ones are due, the
 * oldest for `ms`. It is one statement, so a job that the relay moves meanwhile is counted once.
 */
function countsSql(table: Table): string {
  const { now } = table.sql;
  /** `time` is NULL for a job that is not free. */
  const count = (state: string, jobs: string, time?: string): string => {
    const [free, ripe, ms] = time
      ? [`COUNT(${time})`, `COUNT(CASE WHEN ${time} <= ${now} THEN 1 END)`, `${now} - MIN(${time})`]
      : [0, 0, 0];
    const columns = `'${state}' AS state, ${jobs} AS jobs, ${free} AS free, ${ripe} AS ripe, ${ms} AS ms`;
    return `SELECT ${columns} FROM ${table.inState(state)}`;
  };
  const isBlocked = `t.seq IN (SELECT b.seq FROM ${table.sql.batch({ seq: 'integer' })})`;
  return [
    count('sent', 'COUNT(*)'),
    count('held', 'COUNT(*)'),
    count('queued', 'COUNT(*)'),
    count('arriving', 'COUNT(*)', 't.due'),
    count('waiting', 'COUNT(*)', 't.due'),
    count('event', 'COUNT(*)', 't.earliest'),
    // A new row may be that of a job which has just ended.
    count('new', 'COUNT(*) - COUNT(t.outcome)', `CASE WHEN t.outcome IS NULL AND NOT ${isBlocked} THEN t.earliest END`),
  ].join(' UNION ALL ');
}

export async function countBacklog(table: Table): Promise<OutboxStats> {
  const control = await findControl(table);
  const [sql, blocked] = [countsSql(table), JSON.stringify(await blockedAmongNew(table))];
  const rows = await table.select(sql, blocked, blocked, blocked);
  const unsent = rows.filter(({ state }) => textOf(state) !== 'sent');
  const sum = (column: string, of = unsent): number => of.reduce((total, row) => total + Number(row[column]), 0);
  return {
    waiting: sum('ripe'),
    delayed: sum('free') - sum('ripe'),
    blocked: sum('jobs') - sum('free'),
    sent: sum('jobs', rows) - sum('jobs'),
    waitSeconds: Math.floor(Math.max(0, ...unsent.map(({ ms }) => Number(ms))) / 1000),
    relaying: control?.free === false,
  };
}
