import { invalid } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import { clsTransactionOf } from '../../common/sequelize-cls.js';
import type { SqlDialect } from './types.js';

/** Runs one statement, and resolves to whatever the library gives. */
export type Run = (sql: string, values: string[]) => Promise<unknown>;

/** The application's database, whichever library reaches it. */
export interface Driver {
  readonly dialect: SqlDialect;
  /** Runs a statement in no transaction. */
  readonly runAlone: Run;
  /** Runs statements in the transaction that Sequelize passes on by CLS, if there is one just now. */
  readonly ambient?: () => Run | undefined;
  /** Keeps an idle connection that breaks from ending the process, until the returned function is called. */
  readonly tolerateDrops?: () => () => void;
}

/** The members that tell the libraries apart. */
interface Library {
  query(...args: unknown[]): unknown;
  execute(...args: unknown[]): unknown;
  promise(): Library;
  getDialect(): string;
  on(event: string, listener: () => void): unknown;
  off(event: string, listener: () => void): unknown;
  dialect?: unknown;
  options?: { type?: unknown };
  sequelize?: Library;
}

/** By the names that Sequelize and TypeORM have for them. */
const DIALECTS = new Map<unknown, SqlDialect>([
  ['postgres', 'postgres'],
  ['mysql', 'mysql'],
  ['mariadb', 'mysql'],
  ['sqlite', 'sqlite'],
  ['better-sqlite3', 'sqlite'],
  ['sqljs', 'sqlite'],
]);

const has = (value: unknown, ...methods: string[]): value is Library =>
  methods.every((name) => typeof Reflect.get(Object(value), name) === 'function');

function checkDialect(name: unknown): SqlDialect {
  const dialect = DIALECTS.get(name);
  if (dialect) return dialect;
  throw invalid('database.dialect', '"postgres", "mysql" or "sqlite"', name);
}

/** `?` as `$1`, `$2` and so on. No statement has a question mark that is not a placeholder. */
export function numberPlaceholders(sql: string): string {
  let count = 0;
  return sql.replaceAll('?', () => `$${++count}`);
}

const byQuery =
  (library: Library): Run =>
  async (sql, values) =>
    await library.query(sql, values);

/** `execute` has the server bind the values, where `query` would paste them into the SQL. */
function byMysql2(given: Library): Run {
  const library = has(given, 'promise') ? given.promise() : given;
  return async (sql, values) => await library.execute({ sql, rowsAsArray: false, nestTables: false }, values);
}

const bySequelize =
  (sequelize: Library, transaction: unknown): Run =>
  async (sql, values) =>
    await sequelize.query(numberPlaceholders(sql), {
      ...(values.length > 0 && { bind: values }),
      ...(sql.startsWith('SELECT') && { type: 'SELECT' }),
      transaction,
      useMaster: true,
      logging: false,
    });

function ambientIn(sequelize: Library): Run | undefined {
  const transaction = clsTransactionOf(sequelize);
  return transaction ? bySequelize(sequelize, transaction) : undefined;
}

function tolerateDrops(pool: Library): () => void {
  // pg's pool replaces the connection by itself, but also emits an error, which is fatal if nobody listens.
  const ignore = (): void => undefined;
  pool.on('error', ignore);
  return () => void pool.off('error', ignore);
}

export function driverOf(database: unknown): Driver {
  const plain = (dialect: SqlDialect, run: Run): Driver => ({ dialect, runAlone: run });
  if (has(database, 'query', 'getDialect')) {
    const dialect = checkDialect(database.getDialect());
    return { dialect, runAlone: bySequelize(database, null), ambient: () => ambientIn(database) };
  }
  if (has(database, 'query', 'createQueryRunner'))
    return plain(checkDialect(database.options?.type), byQuery(database));
  if (has(database, 'execute', 'getConnection')) return plain('mysql', byMysql2(database));
  if (has(database, 'query', 'connect', 'on') && 'totalCount' in database) {
    return { ...plain('postgres', byQuery(database)), tolerateDrops: () => tolerateDrops(database) };
  }
  if (has(database, 'query') && 'dialect' in database) return plain(checkDialect(database.dialect), byQuery(database));
  // A single connection would show the relay the application's uncommitted rows.
  throw refusal('database', 'a pg or mysql2 pool, a Sequelize, a TypeORM DataSource, or { dialect, query }', database);
}

/** TypeORM's own manager runs each statement on any connection, as its DataSource does. */
const isPool = (value: unknown): boolean =>
  has(value, 'getConnection') ||
  has(value, 'createQueryRunner') ||
  (has(value, 'connect') && 'totalCount' in value) ||
  (has(value, 'getRepository') && !Reflect.get(value, 'queryRunner'));

/** Runs statements in `transaction`. */
export function runnerIn(transaction: unknown): Run {
  if (isPool(transaction)) {
    const problem = 'transaction is a pool, so the job would be stored even if you roll back.';
    throw new InvalidInputError('transaction', `${problem} Give the connection or manager that has the transaction.`);
  }
  // Knex's transaction is a function too, which would take the SQL for the name of a table.
  if (typeof transaction === 'function' && !has(transaction, 'raw')) return byQuery({ query: transaction } as Library);
  if (has(transaction, 'afterCommit') && transaction.sequelize) return bySequelize(transaction.sequelize, transaction);
  if (has(transaction, 'query', 'execute')) return byMysql2(transaction);
  if (has(transaction, 'query') && !has(transaction, 'getDialect')) return byQuery(transaction);
  const kinds = 'a pg client, a mysql2 connection, a Sequelize Transaction, a TypeORM EntityManager';
  throw refusal('transaction', `${kinds}, or a function (sql, values) that runs a statement in it`, transaction);
}

/** It names only the class of an object, whose content could hold a password. */
function refusal(field: string, rule: string, value: unknown): Error {
  if (value === undefined || value === null) return invalid(field, rule, value);
  const kind = typeof value === 'object' ? (value.constructor as { name: string } | undefined)?.name : typeof value;
  return new InvalidInputError(field, `${field} must be ${rule}, not this ${kind ?? 'object'}.`);
}
