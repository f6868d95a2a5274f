// What differs in the SQL of the databases. Statements are written with `?` for each value.
import { numberPlaceholders } from './drivers.js';
import type { SqlDialect } from './types.js';

/** An index can hold a `word`, which is ours, or a `name`, which is an escaped id or key. */
export type ColumnType = 'integer' | 'word' | 'name' | 'text';
export type Columns = Readonly<Record<string, ColumnType>>;

/** The parts of an UPDATE of the rows `t` that a batch `b` names. It does nothing unless `lock` finds its row `l`. */
export interface BatchUpdate {
  readonly table: string;
  readonly batch: string;
  /** Columns with their new values. */
  readonly set: Readonly<Record<string, string>>;
  readonly where: string;
  /** That row cannot be changed until the statement has ended. */
  readonly lock: string;
}

export interface Dialect {
  /** The database's time, in milliseconds since 1970. */
  readonly now: string;
  /** The same, in the form that is quickest for a statement of one row. */
  readonly nowOnce: string;
  /** A placeholder for an integer. Every value is bound as a string. */
  readonly integer: string;
  /** 32 random hex digits. */
  readonly random: string;
  readonly greatest: string;
  readonly least: string;
  /** The function that gives the size of a text. */
  readonly bytes: string;
  readonly types: Readonly<Record<ColumnType | 'serial', string>>;
  /** Hex digits for the database's name, which a copy on the same server does not share. */
  readonly database: string;
  quote(name: string): string;
  concat(first: string, second: string): string;
  /** The function that gives the place of its second text in its first, from 1, or else 0. */
  readonly place: string;
  /** A statement with the placeholders that the database takes. */
  native(sql: string): string;
  /** The same SELECT in a form that locks nothing, but that a proxy or a driver sends to the primary and no replica. */
  onPrimary(sql: string): string;
  /** Follows a table's alias, and makes the statement find its rows by this index, or else by the primary key. */
  by(index?: string): string;
  limit(count: number): string;
  /**
   * A table `b`, made from one value: a JSON array of objects. So a statement has the same text for any number of
   * rows, and is prepared only once.
   */
  batch(columns: Columns): string;
  /** For a FROM: each item `b` of a batch, with the rows `t` that `on` finds for it in an index of this `order`. */
  lookUp(parts: Readonly<Record<'batch' | 'table' | 'on' | 'order', string>>): string;
  /** For a FROM, and in place of a WHERE: all the rows `t` that `where` finds in an index of this `order`. */
  range(parts: Readonly<Record<'table' | 'where' | 'order', string>>): string;
  /** `column = value`, for a column that the ORDER BY names so that the rows come from its index. */
  pin(column: string, value: number): string;
  /** An INSERT that leaves out a row whose id is taken, and does not fail for it. */
  insertUnlessTaken(table: string, rest: string): string;
  update(parts: BatchUpdate): string;
  /** Deletes the rows `t` whose `seq` is in the batch. */
  remove(table: string, batch: string, where: string): string;
}

const list = <T>(items: Readonly<Record<string, T>>, write: (name: string, item: T) => string): string =>
  Object.entries(items)
    .map(([name, item]) => write(name, item))
    .join(', ');

export const assignments = (set: BatchUpdate['set'], prefix = ''): string =>
  list(set, (column, value) => `${prefix}${column} = ${value}`);

const doubleQuoted = (name: string): string => `"${name}"`;

const POSTGRES_NOW = 'CAST(EXTRACT(EPOCH FROM statement_timestamp()) * 1000 AS bigint)';
const MYSQL_NOW = "(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(3)) DIV 1000)";
const SQLITE_NOW = "CAST(ROUND((julianday('now') - 2440587.5) * 86400000) AS integer)";

const postgres: Dialect = {
  // A subquery is worked out once for all rows, but planning it takes a tenth of an INSERT's time.
  now: `(SELECT ${POSTGRES_NOW})`,
  nowOnce: POSTGRES_NOW,
  integer: 'CAST(CAST(? AS text) AS bigint)',
  random: 'md5(CAST(random() AS text) || CAST(clock_timestamp() AS text))',
  greatest: 'GREATEST',
  least: 'LEAST',
  bytes: 'octet_length',
  types: {
    serial: 'bigserial PRIMARY KEY',
    integer: 'bigint',
    word: 'text COLLATE "C"',
    name: 'text COLLATE "C"',
    text: 'text',
  },
  database: 'md5(current_database())',
  quote: doubleQuoted,
  concat: (first, second) => `${first} || ${second}`,
  place: 'strpos',
  native: numberPlaceholders,
  onPrimary: (sql) => `SELECT p.* FROM (${sql}) AS p, (SELECT 1) AS nothing FOR UPDATE OF nothing`,
  by: () => '',
  // There are no hints, and the statistics of a queue are always stale. Given a limit that it cannot see, the planner
  // expects to need a tenth of the rows, and so prefers an index to reading them all.
  limit: (count) => `LIMIT (SELECT ${count})`,
  batch(columns) {
    const fields = list(columns, (name, type) => `${name} ${this.types[type]}`);
    return `(SELECT * FROM json_to_recordset(CAST(CAST(? AS text) AS json)) AS r(${fields}) ${this.limit(2 ** 31)}) AS b`;
  },
  // A plain join may read the whole table, and so may a subquery that asks for no order.
  lookUp({ batch, table, on, order }) {
    return `${batch}, LATERAL ${this.range({ table, where: on, order })}`;
  },
  range({ table, where, order }) {
    return `(SELECT * FROM ${table} WHERE ${where} ORDER BY ${order} ${this.limit(2 ** 31)}) AS t`;
  },
  // With an equality, the planner drops the column from the order, and may then read through the primary key.
  pin: (column, value) => `${column} BETWEEN ${value} AND ${value}`,
  insertUnlessTaken: (table, rest) => `INSERT INTO ${table} ${rest} ON CONFLICT (id) DO NOTHING`,
  update: ({ table, batch, set, where, lock }) =>
    `UPDATE ${table} AS t SET ${assignments(set)} FROM ${batch} WHERE t.seq = b.seq AND ${where} ` +
    `AND EXISTS (SELECT 1 FROM ${table} AS l WHERE ${lock} FOR SHARE)`,
  remove: (table, batch, where) => `DELETE FROM ${table} AS t USING ${batch} WHERE t.seq = b.seq AND ${where}`,
};

const ASCII = 'CHARACTER SET ascii COLLATE ascii_bin';

// A write locks every row that it looks at, and would wait for any open transaction that has inserted one. So each
// write is held to the primary key.
const mysql: Dialect = {
  now: MYSQL_NOW,
  nowOnce: MYSQL_NOW,
  integer: 'CAST(? AS SIGNED)',
  random: "REPLACE(UUID(), '-', '')",
  greatest: 'GREATEST',
  least: 'LEAST',
  bytes: 'LENGTH',
  types: {
    serial: 'bigint NOT NULL AUTO_INCREMENT PRIMARY KEY',
    integer: 'bigint',
    word: `varchar(36) ${ASCII}`,
    name: `varchar(1600) ${ASCII}`,
    text: `longtext ${ASCII}`,
  },
  database: 'HEX(DATABASE())',
  quote: (name) => `\`${name}\``,
  concat: (first, second) => `CONCAT(${first}, ${second})`,
  place: 'INSTR',
  native: (sql) => sql,
  onPrimary: (sql) => `SELECT * FROM (${sql}) AS p FOR UPDATE`,
  by: (index = 'PRIMARY') => `FORCE INDEX (${index})`,
  limit: (count) => `LIMIT ${count}`,
  batch(columns) {
    const fields = list(columns, (name, type) => `${name} ${this.types[type]} PATH '$.${name}'`);
    return `JSON_TABLE(CONVERT(? USING utf8mb4), '$[*]' COLUMNS (${fields})) AS b`;
  },
  lookUp: ({ batch, table, on }) => `${batch} STRAIGHT_JOIN ${table} ON ${on}`,
  range: ({ table, where }) => `${table} WHERE ${where}`,
  pin: (column, value) => `${column} = ${value}`,
  // ON DUPLICATE KEY UPDATE would lock the first job's row against the relay, until the transaction ended.
  insertUnlessTaken: (table, rest) => `INSERT IGNORE INTO ${table} ${rest}`,
  update({ table, batch, set, where, lock }) {
    const rows = `${batch} STRAIGHT_JOIN ${table} AS t ${this.by()} ON t.seq = b.seq`;
    return `UPDATE ${table} AS l STRAIGHT_JOIN ${rows} SET ${assignments(set, 't.')} WHERE ${where} AND ${lock}`;
  },
  remove(table, batch, where) {
    return `DELETE t FROM ${batch} STRAIGHT_JOIN ${table} AS t ${this.by()} ON t.seq = b.seq WHERE ${where}`;
  },
};

const sqlite: Dialect = {
  now: SQLITE_NOW,
  nowOnce: SQLITE_NOW,
  integer: 'CAST(? AS integer)',
  random: 'lower(hex(randomblob(16)))',
  greatest: 'MAX',
  least: 'MIN',
  bytes: 'length',
  // Without AUTOINCREMENT, a new row could get the number of a purged one.
  types: { serial: 'integer PRIMARY KEY AUTOINCREMENT', integer: 'integer', word: 'text', name: 'text', text: 'text' },
  database: 'NULL',
  quote: doubleQuoted,
  concat: (first, second) => `${first} || ${second}`,
  place: 'instr',
  native: (sql) => sql,
  onPrimary: (sql) => sql,
  by: (index) => (index ? `INDEXED BY ${index}` : 'NOT INDEXED'),
  limit: (count) => `LIMIT ${count}`,
  batch: (columns) =>
    `(SELECT ${list(columns, (name) => `json_extract(value, '$.${name}') AS ${name}`)} FROM json_each(?)) AS b`,
  lookUp: ({ batch, table, on }) => `${batch} CROSS JOIN ${table} ON ${on}`,
  range: ({ table, where }) => `${table} WHERE ${where}`,
  pin: (column, value) => `${column} = ${value}`,
  insertUnlessTaken: (table, rest) => `INSERT OR IGNORE INTO ${table} ${rest}`,
  update: ({ table, batch, set, where, lock }) =>
    `UPDATE ${table} AS t NOT INDEXED SET ${assignments(set)} FROM ${batch} WHERE t.seq = b.seq AND ${where} ` +
    `AND EXISTS (SELECT 1 FROM ${table} AS l WHERE ${lock})`,
  remove: (table, batch, where) =>
    `DELETE FROM ${table} AS t NOT INDEXED WHERE t.seq IN (SELECT b.seq FROM ${batch}) AND ${where}`,
};

export const dialects: Readonly<Record<SqlDialect, Dialect>> = { postgres, mysql, sqlite };
