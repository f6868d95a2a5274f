import type { Model, QueryOptions, Transaction } from 'sequelize';
import { isCommit, Journal } from './journal.js';
import { announce, type Write } from './write.js';

/** The parts of Sequelize's objects that its types leave out. */
type Nested = Transaction & { parent?: Nested; finished?: string };
export interface Query {
  connection: { filename?: string };
  options: { type?: string; completesTransaction?: boolean; ignoreDuplicates?: boolean; instance?: Model };
  run(sql: string, parameters?: unknown): Promise<unknown>;
}

const outermost = (transaction: Nested): Nested => (transaction.parent ? outermost(transaction.parent) : transaction);

/**
 * Holds writes back until their transaction has committed. `afterCommit` alone cannot tell: it also runs for a
 * savepoint and after a failed COMMIT, and never for the savepoint that `findOrCreate` leaves open.
 */
export class SequelizeCommits {
  readonly #journals = new WeakMap<Transaction, Journal<Write>>();
  readonly #dialect: string;
  /** In-memory SQLite has one connection, so its open transaction takes in writes that name none. */
  #inMemory: Nested | undefined;

  constructor(dialect: string) {
    this.#dialect = dialect;
  }

  /** Keeps a write for its transaction's commit. Returns false when there is none, and the write is already final. */
  hold(write: Write, named: Transaction | null | undefined): boolean {
    const transaction = named ? outermost(named) : this.#inMemory;
    if (!transaction) return false;
    const journal = this.#journals.get(transaction) ?? new Journal(this.#dialect === 'sqlite');
    this.#journals.set(transaction, journal);
    journal.add(write);
    return true;
  }

  /** For the `beforeQuery` hook. `afterQuery` is told neither the result nor the error, so this wraps the one query. */
  watch(options: QueryOptions, query: Query): void {
    if (!options.transaction) return;
    const transaction = outermost(options.transaction);
    const ends = (): boolean => !!query.options.completesTransaction && !!transaction.finished;
    const run = query.run.bind(query);
    query.run = async (sql, parameters) => {
      // Only a raw query returns the driver's result, in which PostgreSQL tells whether a COMMIT committed.
      if (this.#dialect === 'postgres' && query.options.completesTransaction) query.options.type = 'RAW';
      const result = await run(sql, parameters).catch((error: unknown) => {
        this.#journals.get(transaction)?.failed(sql, (error as { original?: unknown }).original);
        if (ends()) this.#inMemory = undefined;
        throw error;
      });
      if (query.connection.filename === ':memory:') this.#inMemory = ends() ? undefined : transaction;
      this.#ran(transaction, sql, result);
      return result;
    };
  }

  #ran(transaction: Transaction, sql: string, result: unknown): void {
    const journal = this.#journals.get(transaction);
    if (!journal) return;
    journal.ran(sql, Array.isArray(result) ? result[1] : undefined);
    if (!isCommit(sql)) return;

    const writes = journal.take();
    const announceOnce = (): Promise<void> => announce(writes.splice(0));
    // By then the connection is back in the pool and CLS has let go of the transaction, so slots can run queries.
    transaction.afterCommit(announceOnce);
    // An earlier afterCommit hook that throws skips the later ones.
    setImmediate(() => void announceOnce());
  }
}
