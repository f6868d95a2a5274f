// Runs statements through Drizzle, Kysely, Knex and Prisma.
import { InvalidInputError } from '../../common/errors.js';
import { isError, withoutValues } from './errors.js';
import { lockingFirst } from './libsql.js';
import { checkDialect, type Handle, hasMethods, member } from './shapes.js';

type Field = 'database' | 'transaction';

/** A statement as Drizzle takes it. Its own `sql` is not here to build one. */
const forDrizzle = (sql: string, params: unknown[] = []): object => ({
  getSQL: () => ({ toQuery: () => ({ sql, params }) }),
});

interface Drizzle extends Record<'execute' | 'all' | 'run', (statement: object) => unknown> {
  readonly $primary?: Drizzle;
  readonly dialect: object;
  readonly session?: { readonly client?: unknown };
}

/**
 * A synchronous transaction would commit its data before the refusal, which is a rejection, reached anyone. So this
 * rolls it back, and lets the rest of its callback write nothing.
 */
function refuseSynchronous(transaction: Drizzle): never {
  const run = (sql: string): unknown => transaction.run(forDrizzle(sql));
  try {
    const [before] = transaction.all(forDrizzle('PRAGMA query_only')) as unknown[];
    run('ROLLBACK');
    run('PRAGMA query_only = 1');
    Promise.resolve(`PRAGMA query_only = ${Number(member(before, 'query_only'))}`)
      .then(run)
      .catch(() => undefined);
  } catch {
    // It had ended already.
  }
  const problem = 'transaction is synchronous, so it cannot wait for the job. If it was open, it is rolled back.';
  const advice = 'Run BEGIN and COMMIT yourself, and give a function (sql, values) that runs a statement.';
  throw new InvalidInputError('transaction', `${problem} ${advice}`);
}

/** On pg and mysql2, Drizzle goes on using the connection after the commit. Their recent versions tell its state. */
function isIdle(client: unknown): boolean {
  const [IN_TRANSACTION, pg] = [1, client as { getTransactionStatus(): unknown }];
  if (hasMethods(client, 'getTransactionStatus')) return pg.getTransactionStatus() === 'I';
  const status = member(member(client, 'connection'), 'serverStatus');
  return typeof status === 'number' && (status & IN_TRANSACTION) === 0;
}

function drizzle(given: Drizzle, field: Field): Handle {
  // Not every method of a database with replicas need go to the primary.
  const db = given.$primary ?? given;
  const kind = member(db.dialect.constructor, Symbol.for('drizzle:entityKind'));
  const [dialect, isTransaction, client] = [checkDialect(kind, field), hasMethods(db, 'rollback'), db.session?.client];
  if (isTransaction && field === 'transaction' && kind === 'SQLiteSyncDialect') refuseSynchronous(db);
  const run: Handle['run'] = async (sql, values) => {
    if (isTransaction && isIdle(client)) {
      throw new InvalidInputError('transaction', 'transaction has ended. Await this call before you commit.');
    }
    const method = dialect !== 'sqlite' ? 'execute' : sql.startsWith('SELECT') ? 'all' : 'run';
    return await db[method](forDrizzle(sql, valuesFor(dialect, values)));
  };
  return { dialect, isTransaction, client, run: isTransaction ? run : lockingFirst(client, run) };
}

/**
 * Drizzle, Kysely and Knex have MySQL's driver paste the values into the SQL. Older drivers escape with backslashes
 * even under NO_BACKSLASH_ESCAPES, where a quote then ends the string. Bytes are pasted as hex, which no mode misreads.
 * A number must stay text, or CAST would take its bytes for the number.
 */
const safeToPaste = (value: string): string | Buffer => (/^[\w.-]*$/.test(value) ? value : Buffer.from(value));

const valuesFor = (dialect: Handle['dialect'], values: string[]): (string | Buffer)[] =>
  dialect === 'mysql' ? values.map(safeToPaste) : values;

interface Kysely {
  readonly isTransaction: boolean;
  withoutPlugins(): Kysely;
  selectFrom(table: string): { selectAll(): { where(...parts: string[]): { compile(): { sql: string } } } };
  executeQuery(query: object): Promise<unknown>;
}

/** Kysely does not name its dialect, but each writes a condition in its own way. */
const KYSELY_CONDITIONS: Readonly<Record<string, string>> = {
  '"a" = $1': 'postgres',
  '`a` = ?': 'mysql',
  '"a" = ?': 'sqlite',
};

function kysely(given: Kysely, field: Field): Handle {
  const db = given.withoutPlugins();
  const [, condition = ''] = db.selectFrom('a').selectAll().where('a', '=', '').compile().sql.split(' where ');
  const dialect = checkDialect(KYSELY_CONDITIONS[condition] ?? 'another', field);
  const run: Handle['run'] = (sql, values) =>
    db.executeQuery({
      sql,
      parameters: valuesFor(dialect, values),
      query: { kind: 'RawNode', sqlFragments: [sql], parameters: [] },
      queryId: { queryId: 'signalstalk' },
    });
  return { dialect, isTransaction: db.isTransaction, run };
}

interface Knex {
  readonly isTransaction?: boolean;
  readonly client: {
    readonly dialect: unknown;
    raw(sql: string, values: unknown[]): PromiseLike<unknown> & { toQuery(): string };
  };
}

function knex(db: Knex, field: Field): Handle {
  const dialect = checkDialect(db.client.dialect, field);
  // The application's postProcessResponse may give a result any shape, so the outbox's client inherits all but that.
  const client = Object.assign(Object.create(db.client) as Knex['client'], {
    postProcessResponse: (result: unknown) => result,
  });
  const run: Handle['run'] = async (sql, values) => {
    const raw = client.raw(sql.replace(/\$\d+/g, '?'), valuesFor(dialect, values));
    try {
      return await raw;
    } catch (error) {
      // Knex puts the statement, with its values, ahead of the database's message.
      if (error instanceof Error) error.message = error.message.replace(`${raw.toQuery()} - `, '');
      throw error;
    }
  };
  return { dialect, isTransaction: db.isTransaction === true, run };
}

interface Prisma extends Record<'$queryRawUnsafe' | '$executeRawUnsafe', (...parts: string[]) => Promise<unknown>> {
  $transaction(work: () => Promise<void>): Promise<void>;
}

function prisma(db: Prisma, field: Field): Handle {
  // No public member tells the dialect without a query.
  const dialect = checkDialect(member(db, '_activeProvider'), field);
  const isTransaction = !hasMethods(db, '$connect');
  // The methods are "unsafe" for taking the SQL as a string. The values are bound.
  const run: Handle['run'] = async (sql, values) => {
    if (sql.startsWith('SELECT')) return await db.$queryRawUnsafe(sql, ...values);
    try {
      return { rowCount: await db.$executeRawUnsafe(sql, ...values) };
    } catch (error) {
      // libsql.ts says why this connection may commit nothing more. After a transaction, the adapter opens another.
      if (!isTransaction && isError(error, 'locked'))
        await db.$transaction(() => Promise.resolve()).catch(() => undefined);
      throw error;
    }
  };
  return { dialect, isTransaction, run };
}

function recognise(value: unknown, field: Field): Handle | undefined {
  if (hasMethods(value, '$queryRawUnsafe', '$executeRawUnsafe')) return prisma(value as Prisma, field);
  if (hasMethods(value, 'executeQuery', 'withoutPlugins')) return kysely(value as Kysely, field);
  if (hasMethods(value, 'raw', 'queryBuilder') && member(value, 'client')) return knex(value as Knex, field);
  if (hasMethods(value, 'selectDistinct', 'transaction') && member(value, 'dialect'))
    return drizzle(value as Drizzle, field);
  return undefined;
}

/** Undefined for a value that is of none of these libraries. `field` is the option that it was given as. */
export function handleOf(value: unknown, field: Field): Handle | undefined {
  const handle = recognise(value, field);
  const rethrow = (error: unknown): never => {
    throw withoutValues(error);
  };
  return handle && { ...handle, run: (sql, values) => handle.run(sql, values).catch(rethrow) };
}
