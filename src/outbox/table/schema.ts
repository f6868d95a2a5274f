// The table is a stored format: `docs/contributing/formats.md` describes each column.
import { assignments, type Columns } from '../database/dialects.js';
import { freedId } from './freed-ids.js';
import { madeListable, statusOf } from './listed.js';
import { CONTROL, type Index, INDEXES, type TableName } from './table.js';

export const VERSION = 3;

// Each name is one word, since some libraries rewrite the keys of the rows that they give.
const FIRST_COLUMNS: Columns = {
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
/** What version 2 has added. */
const ADDED_COLUMNS: Columns = {
  token: 'integer',
  silent: 'integer',
  host: 'text',
  successor: 'integer',
  name: 'name',
  created: 'integer',
  ended: 'integer',
  attempts: 'integer',
  progress: 'text',
  tenant: 'name',
  places: 'integer',
  deadline: 'integer',
};
const REQUIRED = ['id', 'state', 'due'];

/** What version 3 has added. */
const LIST_INDEXES: readonly Index[] = ['status', 'name', 'jobkey', 'tenant'];

/**
 * These indexes leave out the rows that have NULL in these columns, except on MySQL. No statement of the relay names
 * `created`, so PostgreSQL's planner cannot mistake an index for lists for one of the relay's.
 */
const PARTIAL: Partial<Record<Index, string[]>> = {
  ...{ key: ['turn'], parent: ['parent'], token: ['token'] },
  ...{ status: ['created'], name: ['created'], jobkey: ['jobkey', 'created'], tenant: ['tenant', 'created'] },
};

/** MariaDB has no index on an expression. */
const statusColumn = ({ sql }: TableName): string => `status ${sql.types.word} AS (${statusOf('sqlite', '')}) STORED`;

const definitions = ({ sql }: TableName, columns: Columns): string[] =>
  Object.entries(columns).map(
    ([name, type]) => `${name} ${sql.types[type]}${REQUIRED.includes(name) ? ' NOT NULL' : ''}`,
  );

/** On MySQL it is a part of a CREATE or an ALTER, and elsewhere a statement. */
function indexSql(table: TableName, name: Index): string {
  const kind = name === 'id' ? 'UNIQUE INDEX' : 'INDEX';
  const parts = INDEXES[name].map((column) => (column === 'status' ? statusOf(table.dialect, '') : column)).join(', ');
  if (table.dialect === 'mysql') return `${kind} ${table.index(name)} (${parts})`;
  const where = PARTIAL[name] ? ` WHERE ${PARTIAL[name].join(' IS NOT NULL AND ')} IS NOT NULL` : '';
  // Each of a job's two updates adds an entry beside its first. With room for those, jobs complete about 5% faster.
  const room = table.dialect === 'postgres' && name === 'name' ? ' WITH (fillfactor = 50)' : '';
  return `CREATE ${kind} IF NOT EXISTS ${table.index(name)} ON ${table.quoted} (${parts})${room}${where}`;
}

/** Its `instance` is the outbox's random id. It names a column of this version, and so fails on an older table. */
export function controlRow({ sql, quoted }: TableName): string {
  const values = `${CONTROL}, 'signalstalk relay', 'control', 0, ${VERSION}, 0, ${sql.random}, NULL`;
  return sql.insertUnlessTaken(quoted, `(seq, id, state, due, version, epoch, instance, token) VALUES (${values})`);
}

/**
 * The statements that make the table. Each is safe to repeat. The control row is last, so it shows that all have run.
 */
export function createSql(table: TableName): string[] {
  const columns = [`seq ${table.sql.types.serial}`, ...definitions(table, { ...FIRST_COLUMNS, ...ADDED_COLUMNS })];
  const create = (parts: string[]): string =>
    `CREATE TABLE IF NOT EXISTS ${table.quoted} (\n  ${parts.join(',\n  ')}\n)`;
  const indexes = (Object.keys(INDEXES) as Index[]).map((name) => indexSql(table, name));
  return table.dialect === 'mysql'
    ? [`${create([...columns, statusColumn(table), ...indexes])} ENGINE=InnoDB ROW_FORMAT=DYNAMIC`, controlRow(table)]
    : [create(columns), ...indexes, controlRow(table)];
}

const alter = ({ quoted }: TableName, parts: string[]): string =>
  `ALTER TABLE ${quoted}\n  ADD ${parts.join(',\n  ADD ')}`;

function toVersion2(table: TableName): string[] {
  const { quoted, dialect } = table;
  const [columns, index] = [definitions(table, ADDED_COLUMNS), indexSql(table, 'token')];
  const structure = {
    postgres: [
      alter(
        table,
        columns.map((column) => `IF NOT EXISTS ${column}`),
      ),
      index,
    ],
    mysql: [alter(table, [...columns, index])],
    sqlite: [...columns.map((column) => alter(table, [column])), index],
  };
  return [
    ...structure[dialect],
    // Version 1 purged failed jobs, kept the ids of cancelled ones, and left some jobs blocked for good.
    `UPDATE ${quoted} SET state = 'failed' WHERE state = 'ended' AND outcome = 'failed'`,
    `UPDATE ${quoted} AS t SET ${assignments(freedId(table.sql))} ` +
      "WHERE state IN ('new', 'ended') AND outcome = 'cancelled' AND parent IS NULL",
    `UPDATE ${quoted} SET state = 'new', due = -1 WHERE state = 'held' AND parents IS NOT NULL`,
    `UPDATE ${quoted} SET version = 2 WHERE seq = ${CONTROL} AND version = 1`,
  ];
}

function toVersion3(table: TableName): string[] {
  const { quoted, dialect, sql } = table;
  const indexes = LIST_INDEXES.map((name) => indexSql(table, name));
  return [
    `UPDATE ${quoted} AS t SET ${assignments(madeListable(sql))} ` +
      "WHERE created IS NULL AND state NOT IN ('control', 'link', 'schedule')",
    ...(dialect === 'mysql' ? [alter(table, [statusColumn(table), ...indexes])] : indexes),
    `UPDATE ${quoted} SET version = 3 WHERE seq = ${CONTROL} AND version = 2`,
  ];
}

/** The statements that bring a table of that version up to date. A repeated one does nothing, or finds its column. */
export const upgradeSql = (table: TableName, from: number): string[] =>
  [toVersion2, toVersion3].slice(from - 1).flatMap((step) => step(table));
