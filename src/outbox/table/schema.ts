// The table is a stored format: `docs/formats.md` describes each column.
import { show } from '../../common/checks.js';
import { sleep } from '../../common/real-time.js';
import { outboxTimings } from '../../common/timings.js';
import { StateError } from '../../jobs/errors.js';
import type { Columns } from '../database/dialects.js';
import { errorSays, integerOf, textOf } from '../database/results.js';
import { CONTROL, type Index, INDEXES, type Table, type TableName } from './table.js';

const VERSION = 1;
const TRIES = 10;

// Each name is one word, since some libraries rewrite the keys of the rows that they give.
const COLUMNS: Columns = {
  id: 'name',
  state: 'word',
  due: 'integer',
  job: 'text',
  earliest: 'integer',
  keep: 'integer',
  jobkey: 'name',
  turn: 'integer',
  replaces: 'integer',
  parents: 'text',
  server: 'text',
  instance: 'text',
  jobid: 'integer',
  sent: 'integer',
  cancelling: 'integer',
  outcome: 'word',
  result: 'text',
  parent: 'name',
  child: 'integer',
  version: 'integer',
  epoch: 'integer',
  holder: 'word',
};
const REQUIRED = ['id', 'state', 'due'];

/** These indexes leave out the other rows, except on MySQL. */
const PARTIAL: Partial<Record<Index, string>> = { key: ' WHERE turn IS NOT NULL', parent: ' WHERE parent IS NOT NULL' };

/** The control row's `instance` is the outbox's random id. */
function controlRow({ sql, quoted }: TableName): string {
  const values = `${CONTROL}, 'signalstalk relay', 'control', 0, ${VERSION}, 0, ${sql.random}`;
  return sql.insertUnlessTaken(quoted, `(seq, id, state, due, version, epoch, instance) VALUES (${values})`);
}

/** The statements that make the table. Each is safe to repeat. The control row is last, so it shows that all have run. */
export function schemaOf(table: TableName): string[] {
  const { sql, quoted, dialect } = table;
  const columns = Object.entries(COLUMNS).map(
    ([name, type]) => `${name} ${sql.types[type]}${REQUIRED.includes(name) ? ' NOT NULL' : ''}`,
  );
  const create = (parts: string[]): string =>
    `CREATE TABLE IF NOT EXISTS ${quoted} (\n  ${[`seq ${sql.types.serial}`, ...parts].join(',\n  ')}\n)`;
  const indexes = (Object.keys(INDEXES) as Index[]).map((name) => {
    const [kind, parts] = [name === 'id' ? 'UNIQUE INDEX' : 'INDEX', INDEXES[name].join(', ')];
    if (dialect === 'mysql') return `${kind} ${table.index(name)} (${parts})`;
    return `CREATE ${kind} IF NOT EXISTS ${table.index(name)} ON ${quoted} (${parts})${PARTIAL[name] ?? ''}`;
  });
  return dialect === 'mysql'
    ? [`${create([...columns, ...indexes])} ENGINE=InnoDB ROW_FORMAT=DYNAMIC`, controlRow(table)]
    : [create(columns), ...indexes, controlRow(table)];
}

/** What the control row says. */
export interface Control {
  readonly outboxId: string;
  readonly epoch: number;
  readonly holder: string | undefined;
  /** Whether the last lease has run out, or was given up. */
  readonly free: boolean;
}

/** Undefined if the control row is missing. Unlike `readControl`, it never writes. */
export async function findControl(table: Table): Promise<Control | undefined> {
  const [row] = await table.select(
    `SELECT version, instance, epoch, holder, due - ${table.sql.now} AS remaining ` +
      `FROM ${table.name.quoted} WHERE seq = ${CONTROL}`,
  );
  if (!row) return undefined;
  const version = integerOf(row.version);
  if (version !== VERSION) {
    const problem = `The table ${table.name.given} has version ${show(version)}, and this signalstalk knows ${VERSION}.`;
    throw new StateError(`${problem} Upgrade signalstalk.`);
  }
  const [outboxId = '', holder] = [textOf(row.instance), textOf(row.holder)];
  return { outboxId, holder, epoch: Number(row.epoch), free: Number(row.remaining) <= 0 };
}

/** Reads the control row. It makes the row if the table was emptied, or was created from a dump of its structure. */
export async function readControl(table: Table): Promise<Control> {
  const control =
    (await findControl(table)) ?? (await table.run(controlRow(table.name)).then(() => findControl(table)));
  if (control) return control;
  throw new StateError(`The table ${table.name.given} was emptied while the relay was starting.`);
}

const isMissingTable = (error: unknown): boolean =>
  errorSays(error, /relation "[^"]+" does not exist|Table '[^']+' doesn't exist|no such table/);

/** Says what to do about a missing table. Any other error is returned as it is. */
export function explainMissingTable(error: unknown, { given }: TableName): unknown {
  if (!isMissingTable(error)) return error;
  return new StateError(`The table ${given} does not exist. Call outbox.migrate() first.`, { cause: error });
}

/** Two processes that create the same thing at once can collide in spite of IF NOT EXISTS, so a failure is retried. */
export async function migrate(table: Table): Promise<void> {
  for (let tries = 1; ; tries++) {
    try {
      const control = await findControl(table).catch((error: unknown) => {
        if (!isMissingTable(error)) throw error;
      });
      // On PostgreSQL, even an index that exists would wait for every open transaction that has written a job.
      if (!control) for (const statement of schemaOf(table.name)) await table.run(statement);
      return;
    } catch (error) {
      if (tries === TRIES || error instanceof StateError) throw error;
      await sleep(Math.random() * outboxTimings.migrateRetryMs);
    }
  }
}
