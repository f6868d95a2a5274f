import type { Model, ModelStatic, Sequelize, Transaction } from 'sequelize';
import { intercept } from '../intercept.js';
import { type DriverReply, TransactionJournal } from '../transaction-journal.js';
import { announce, finalise, type Statement } from '../write.js';

/** The object that Sequelize makes for each statement, which its types leave out. */
export interface Query {
  connection: { filename?: string; info?: { status?: number } };
  options: {
    type?: string;
    completesTransaction?: boolean;
    ignoreDuplicates?: boolean;
    updateOnDuplicate?: string[];
    instance?: Model;
    model?: ModelStatic<Model>;
  };
  run(sql: string, parameters?: unknown): Promise<unknown>;
  formatResults(data: unknown): unknown;
}

/** What the database said of a statement. */
export interface QueryResult {
  reply: DriverReply;
  /** How many rows it found to write, where the dialect tells. */
  rows: number | undefined;
  /** The rows of a bulk update with `returning`. */
  returned: Model[] | undefined;
}

/** Each callback is awaited before the statement's caller goes on. */
interface QueryObserver {
  /** Whether `rows` is needed of a record's DELETE. */
  countsRows: boolean;
  transaction: (Transaction & { finished?: string }) | undefined;
  ran(sql: string, result: QueryResult): Promise<void> | undefined;
  failed(sql: string, error: unknown): Promise<void> | undefined;
}

const countingDialects = ['postgres', 'mysql', 'mariadb', 'sqlite'];

function rowsIn(result: unknown, reply: DriverReply): number | undefined {
  // Sequelize has MySQL count the rows that changed, and those include none that already had the values.
  const matched = /^Rows matched: (\d+)/.exec(String(reply?.info))?.[1];
  const rows: unknown = matched ? Number(matched) : Array.isArray(result) ? result[1] : result;
  return typeof rows === 'number' ? rows : undefined;
}

/** For the `beforeQuery` hook. `afterQuery` is told neither the result nor the error, so this wraps the one query. */
function observe(query: Query, dialect: string, observer: QueryObserver): void {
  const { options } = query;
  const counts = countingDialects.includes(dialect);
  // The type decides how much of the driver's result Sequelize returns.
  const recordDelete = counts && observer.countsRows && options.type === 'DELETE';
  if (recordDelete) options.type = 'BULKDELETE';
  if (dialect === 'postgres' && options.completesTransaction) options.type = 'RAW';

  let reply: DriverReply;
  if (dialect === 'mysql' || dialect === 'mariadb') {
    const format = query.formatResults.bind(query);
    query.formatResults = (data) => {
      // The mariadb package keeps only the latest status, which can be that of a COMMIT or ROLLBACK sent meanwhile.
      const serverStatus = observer.transaction?.finished ? undefined : query.connection.info?.status;
      reply = dialect === 'mysql' ? (data as DriverReply) : { serverStatus };
      return format(data);
    };
  }

  const run = query.run.bind(query);
  query.run = async (sql, parameters) => {
    const result = await run(sql, parameters).catch(async (error: unknown) => {
      await observer.failed(sql, (error as { original?: unknown }).original);
      throw error;
    });
    if (dialect === 'postgres' && options.type === 'RAW') reply = (result as DriverReply[])[1];
    const returned = options.type === 'BULKUPDATE' && Array.isArray(result) ? (result as Model[]) : undefined;
    await observer.ran(sql, { reply, returned, rows: counts ? rowsIn(result, reply) : undefined });
    if (!recordDelete) return result;
    return dialect === 'postgres' ? [] : options.instance;
  };
}

/** The parts of a transaction that Sequelize's types leave out. */
type Nested = Transaction & { parent?: Nested; finished?: string };

/** Told of a query that succeeded. `note` gives it a place in its transaction, if it is a write that is heard. */
export type OnResult = (result: QueryResult, note: () => Statement) => void;

const outermost = (transaction: Nested): Nested => (transaction.parent ? outermost(transaction.parent) : transaction);

/**
 * Holds writes back until their transaction has ended. `afterCommit` cannot do that: it also runs for a savepoint and
 * after a failed COMMIT, never for the savepoint that `findOrCreate` leaves open, and not once another hook has thrown.
 */
export class SequelizeCommits {
  readonly #sequelize: Sequelize;
  readonly #journals = new WeakMap<Transaction, TransactionJournal<Statement>>();
  /** In-memory SQLite has one connection, so its open transaction takes in writes that name none. */
  #inMemory: Nested | undefined;

  constructor(sequelize: Sequelize) {
    this.#sequelize = sequelize;
  }

  get openInMemory(): Transaction | undefined {
    return this.#inMemory;
  }

  /** Follows a query that is about to run. */
  watch(query: Query, named: Transaction | null | undefined, onResult: OnResult | undefined): void {
    if (!named && !onResult) return;
    const transaction = named ? outermost(named) : undefined;
    const journal = transaction && this.#journalOf(transaction);
    const ends = (): boolean => !!query.options.completesTransaction && !!transaction?.finished;
    const resolveDoubt = (): Promise<void> | undefined =>
      journal?.resolveDoubt((sql) => this.#sequelize.query(sql, { transaction }));

    observe(query, this.#sequelize.getDialect(), {
      transaction,
      countsRows: !!onResult,
      ran: (sql, result) => {
        if (transaction && query.connection.filename === ':memory:') this.#inMemory = ends() ? undefined : transaction;
        journal?.ran(sql, result.reply);
        onResult?.(result, () => this.#note(transaction ?? this.#inMemory));
        return resolveDoubt();
      },
      failed: (sql, error) => {
        journal?.failed(sql, error);
        if (ends()) this.#inMemory = undefined;
        return resolveDoubt();
      },
    });
  }

  #note(transaction: Transaction | undefined): Statement {
    const statement = { final: !transaction, waiting: [] };
    if (transaction) this.#journalOf(transaction).add(statement);
    return statement;
  }

  #journalOf(transaction: Transaction): TransactionJournal<Statement> {
    const known = this.#journals.get(transaction);
    if (known) return known;
    const journal = new TransactionJournal<Statement>(this.#sequelize.getDialect());
    this.#journals.set(transaction, journal);
    // When these end, the connection is in the pool and CLS has let go of the transaction, so slots can run queries.
    for (const name of ['commit', 'rollback']) {
      intercept(transaction, name, (_, args, proceed) =>
        Promise.resolve(proceed(args)).finally(() => announce(finalise(journal.take()))),
      );
    }
    return journal;
  }
}
