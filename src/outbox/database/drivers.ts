import { invalid } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import { clsTransactionOf } from '../../common/sequelize-cls.js';
import { handleOf } from './libraries.js';
import { checkDialect, findDialect, hasMethods, member, type Run } from './shapes.js';
import type { SqlDialect } from './types.js';

export type { Run };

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

const has = (value: unknown, ...methods: string[]): value is Library => hasMethods(value, ...methods);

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

const isPgPool = (value: unknown): value is Library => has(value, 'query', 'connect', 'on') && 'totalCount' in value;

/** One connection of pg or of mysql2, or one that was taken from any pool. */
const isConnection = (value: unknown): boolean =>
  ['escapeLiteral', 'beginTransaction', 'release'].some((method) => has(value, method));

/** `client` is the driver's own object. */
const plain = (dialect: SqlDialect, runAlone: Run, client?: unknown): Driver => ({
  dialect,
  runAlone,
  ...(isPgPool(client) && { tolerateDrops: () => tolerateDrops(client) }),
});

/** A transaction or a single connection is refused, since it would show the relay rows that are not committed. */
export function driverOf(database: unknown): Driver {
  const handle = handleOf(database, 'database');
  if (handle?.isTransaction) {
    throw new InvalidInputError('database', 'database is a transaction. Give the object that you began it on.');
  }
  if (handle && handle.dialect !== 'sqlite' && isConnection(handle.client)) {
    const problem = 'database has a single connection, so the relay would send jobs that you have not committed.';
    throw new InvalidInputError('database', `${problem} Give Drizzle a pool.`);
  }
  if (handle) return plain(handle.dialect, handle.run, handle.client);
  if (has(database, 'query', 'getDialect')) {
    const dialect = checkDialect(database.getDialect());
    return { dialect, runAlone: bySequelize(database, null), ambient: () => ambientIn(database) };
  }
  if (has(database, 'query', 'createQueryRunner'))
    return plain(checkDialect(database.options?.type), byQuery(database));
  if (has(database, 'execute', 'getConnection')) return plain('mysql', byMysql2(database));
  if (isPgPool(database)) return plain('postgres', byQuery(database), database);
  if (has(database, 'query') && 'dialect' in database) return plain(checkDialect(database.dialect), byQuery(database));
  const kinds = 'a pg or mysql2 pool, a Drizzle, Prisma, Kysely, Knex or Sequelize instance, a TypeORM DataSource';
  throw refusal('database', `${kinds}, or { dialect, query }`, database);
}

/** TypeORM's own manager runs each statement on any connection, as its DataSource does. */
const isPool = (value: unknown): boolean =>
  has(value, 'getConnection') ||
  has(value, 'createQueryRunner') ||
  (has(value, 'connect') && 'totalCount' in value) ||
  (has(value, 'getRepository') && !Reflect.get(value, 'queryRunner')) ||
  (has(value, 'query') && (value.dialect === 'postgres' || value.dialect === 'mysql'));

/** The way to run statements in a transaction, and its dialect if that shows. */
function join(transaction: unknown): { run: Run; dialect?: SqlDialect | undefined } {
  const handle = handleOf(transaction, 'transaction');
  if (handle ? !handle.isTransaction : isPool(transaction)) {
    const problem = 'transaction is a pool, so the job would be stored even if you roll back.';
    throw new InvalidInputError('transaction', `${problem} Give the transaction, or the connection that has it.`);
  }
  if (handle) return handle;
  // The `sql` of postgres.js is a function too, but one that runs only templates.
  if (typeof transaction === 'function' && !hasMethods(transaction, 'unsafe'))
    return { run: byQuery({ query: transaction } as Library) };
  if (has(transaction, 'afterCommit') && transaction.sequelize) {
    const { sequelize } = transaction;
    return { run: bySequelize(sequelize, transaction), dialect: findDialect(sequelize.getDialect()) };
  }
  if (has(transaction, 'query', 'execute')) return { run: byMysql2(transaction), dialect: 'mysql' };
  if (has(transaction, 'query', 'escapeLiteral')) return { run: byQuery(transaction), dialect: 'postgres' };
  if (has(transaction, 'query') && !has(transaction, 'getDialect')) {
    const typeorm = (member(transaction, 'dataSource') ?? member(transaction, 'connection')) as Library | undefined;
    return { run: byQuery(transaction), dialect: findDialect(typeorm?.options?.type) };
  }
  const kinds =
    'a pg client, a mysql2 connection, a transaction of Drizzle, Prisma, Kysely, Knex, Sequelize or TypeORM';
  throw refusal('transaction', `${kinds}, or a function (sql, values) that runs a statement in it`, transaction);
}

/** Runs statements in `transaction`, for an outbox whose database has the dialect `expected`. */
export function runnerIn(transaction: unknown, expected: SqlDialect): Run {
  const { run, dialect = expected } = join(transaction);
  if (dialect === expected) return run;
  const problem = `transaction is on ${dialect}, but the outbox's database is on ${expected}.`;
  throw new InvalidInputError('transaction', `${problem} Begin it on the outbox's database.`);
}

/** It names only the class of an object, whose content could hold a password. */
function refusal(field: string, rule: string, value: unknown): Error {
  if (value === undefined || value === null) return invalid(field, rule, value);
  const kind = typeof value === 'object' ? (value.constructor as { name: string } | undefined)?.name : typeof value;
  return new InvalidInputError(field, `${field} must be ${rule}, not this ${kind ?? 'object'}.`);
}
