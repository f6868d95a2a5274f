import { sleep } from '../../common/real-time.js';
import { outboxTimings } from '../../common/timings.js';
import { StateError } from '../../jobs/internal/index.js';
import { isError } from '../database/errors.js';
import { findControl, NewerTableError, OlderTableError } from './control.js';
import { createSql, upgradeSql } from './schema.js';
import { CONTROL, type Table } from './table.js';

const TRIES = 10;

/** On PostgreSQL, a restore or logical replication can leave the sequence behind the rows. The others see to that. */
export async function moveSequenceOn(table: Table): Promise<void> {
  const { quoted, dialect } = table.name;
  if (dialect !== 'postgres') return;
  const found = `SELECT CAST(pg_get_serial_sequence(?, 'seq') AS regclass) AS name, MAX(seq) AS top FROM ${quoted}`;
  const move = 'CASE WHEN top > COALESCE(pg_sequence_last_value(name), 0) THEN setval(name, top) > 0 END';
  // An UPDATE, so that it goes to no replica.
  await table
    .run(`UPDATE ${quoted} SET due = due WHERE seq = ${CONTROL} AND (SELECT ${move} FROM (${found}) AS s)`, quoted)
    .catch((cause: unknown) => {
      if (!isError(cause, 'forbidden')) throw cause;
      const problem = `The sequence of the table ${table.name.given} is behind its rows, or this role may not use it.`;
      throw new StateError(`${problem} Call outbox.migrate() as the table's owner.`, { cause });
    });
}

async function stepsFor(table: Table): Promise<string[]> {
  try {
    // On PostgreSQL, even an index that exists would wait for every open transaction that has written a job.
    if (await findControl(table)) return [];
  } catch (error) {
    if (error instanceof NewerTableError) throw error;
    if (error instanceof OlderTableError) return upgradeSql(table.name, error.version);
    if (isError(error, 'missingTable')) return createSql(table.name);
    if (!(error instanceof StateError)) throw error;
  }
  // With no control row, the table may have any version, or be half made.
  return [...upgradeSql(table.name, 1), ...createSql(table.name)];
}

/** Two processes that create the same thing at once can collide in spite of IF NOT EXISTS, so a failure is retried. */
export async function migrate(table: Table): Promise<void> {
  for (let tries = 1; ; tries++) {
    try {
      for (const statement of await stepsFor(table)) {
        await table.run(statement).catch((error: unknown) => {
          if (!isError(error, 'columnExists')) throw error;
        });
      }
      await moveSequenceOn(table);
      return;
    } catch (error) {
      if (tries === TRIES || error instanceof StateError) throw error;
      await sleep(Math.random() * outboxTimings.migrateRetryMs);
    }
  }
}
