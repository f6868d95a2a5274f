import type { Sequelize, Transaction } from 'sequelize';
import { intercept } from '../intercept.js';
import { TransactionJournal } from '../transaction-journal.js';
import { announce, finalise, type Statement } from '../write.js';
import { observe, type Query, type QueryResult } from './query.js';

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
