import type { QueryOptions, Sequelize, Transaction, TransactionOptions } from 'sequelize';
import { clsTransactionOf } from '../../common/sequelize-cls.js';
import { ImplicitTransactions } from '../implicit-transactions.js';
import { intercept } from '../intercept.js';
import type { DriverReply } from '../transaction-journal.js';

/** What is read of a model call's options. `exception` marks the create of a `findOrCreate`. */
export type CallOptions = Pick<QueryOptions, 'transaction' | 'logging'> & { exception?: boolean };

/** The parts of Sequelize that its types leave out. */
interface Internals {
  options: { storage?: string; host?: string };
}

/**
 * Gives a transaction to each call that writes jobs and has none.
 *
 * A listener is told no transaction, and a model's hook may pass none on. So what they run joins this one, as it would
 * with CLS. On a connection of its own it would miss the record, and wait for ever for its locks or for a full pool.
 */
export class SequelizeJobTransactions {
  readonly #sequelize: Sequelize;
  readonly #sqlite: boolean;
  /** With a file, each transaction has a connection of its own. */
  readonly #oneConnection: boolean;
  readonly #openInMemory: () => Transaction | undefined;
  readonly #implicit: ImplicitTransactions<Transaction>;
  /** Those whose COMMIT PostgreSQL has turned into a rollback. */
  readonly #aborted = new WeakSet<Transaction>();

  /** @param openInMemory Gives the transaction that is open on in-memory SQLite. */
  constructor(sequelize: Sequelize, openInMemory: () => Transaction | undefined) {
    const { storage, host } = (sequelize as unknown as Internals).options;
    this.#sequelize = sequelize;
    this.#sqlite = sequelize.getDialect() === 'sqlite';
    this.#oneConnection = this.#sqlite && (storage ?? host ?? ':memory:') === ':memory:';
    this.#openInMemory = openInMemory;
    this.#implicit = new ImplicitTransactions(this.#sqlite);

    intercept(sequelize, 'query', (_, args, proceed) => {
      const [sql, options] = args as [unknown, QueryOptions | undefined];
      const implicit = this.#implicit.current;
      if (!implicit?.joinable || this.#named(options) !== undefined) {
        return this.#between('statement', () => proceed(args));
      }
      return implicit.join(proceed([sql, { ...options, transaction: implicit.transaction }]) as Promise<unknown>);
    });
    intercept(sequelize, 'transaction', (_, args, proceed) => {
      const [options, work] = (typeof args[0] === 'function' ? [{}, ...args] : args) as [TransactionOptions?, unknown?];
      const implicit = this.#implicit.current;
      if (!implicit?.joinable || !work || options?.transaction !== undefined) return proceed(args);
      return implicit.join(proceed([{ ...options, transaction: implicit.transaction }, work]) as Promise<unknown>);
    });
    for (const name of ['commitTransaction', 'rollbackTransaction']) {
      intercept(sequelize.getQueryInterface(), name, (_, args, proceed) => {
        const implicit = this.#implicit.current;
        if (!implicit?.transaction || implicit.transaction !== args[0]) {
          return this.#between('boundary', () => proceed(args));
        }
        const ending = proceed(args) as Promise<unknown>;
        const checked = name === 'commitTransaction' ? this.#checkCommit(implicit.transaction, ending) : ending;
        return checked.finally(() => implicit.end());
      });
    }
  }

  /** Runs a model's call. `call` gets the transaction to use in place of the one in its options, if any. */
  run(options: CallOptions, writesJobs: boolean, call: (transaction?: Transaction) => Promise<unknown>): unknown {
    const named = this.#named(options);
    const implicit = this.#implicit.current;
    const isOwn = named === undefined || named === implicit?.transaction || (named === null && this.#sqlite);
    if (implicit?.joinable && isOwn) return implicit.join(call(implicit.transaction));
    if (!writesJobs) return call();
    if (!named) return this.#open(options, call);
    return options.exception && !Reflect.get(named, 'parent') ? this.#inSavepoint(named, options, call) : call();
  }

  #named(options: CallOptions | undefined): Transaction | null | undefined {
    if (options?.transaction !== undefined) return options.transaction;
    return clsTransactionOf(this.#sequelize) as Transaction | undefined;
  }

  #between(kind: 'boundary' | 'statement', work: () => unknown): unknown {
    return this.#oneConnection ? this.#implicit.between(kind, work as () => Promise<unknown>) : work();
  }

  #open({ logging }: CallOptions, call: (transaction: Transaction) => Promise<unknown>): Promise<unknown> {
    return this.#implicit.open(async (implicit) => {
      const options: object = {
        transaction: this.#openInMemory() ?? null,
        ...(logging !== undefined && { logging }),
        // SQLite does not wait for the lock when a transaction that has read goes on to write.
        ...(this.#sqlite && { type: 'IMMEDIATE' }),
      };
      const result = await this.#sequelize.transaction(options, (own) => implicit.run(own, () => call(own)));
      if (!implicit.transaction || !this.#aborted.has(implicit.transaction)) return result;
      throw new Error('The write was rolled back, since a query of one of its hooks or listeners failed.');
    });
  }

  async #checkCommit(transaction: Transaction, commit: Promise<unknown>): Promise<void> {
    try {
      const result = (await commit) as DriverReply[] | undefined;
      if (result?.[1]?.command === 'ROLLBACK') this.#aborted.add(transaction);
    } catch (error) {
      // SQLite leaves the transaction open, and so does Sequelize.
      const options = { transaction, completesTransaction: true };
      if (this.#sqlite) await this.#sequelize.query('ROLLBACK', options).catch(() => undefined);
      throw error;
    }
  }

  /** `findOrCreate` commits its own transaction even after an error. */
  async #inSavepoint(transaction: Transaction, { logging }: CallOptions, call: () => unknown): Promise<unknown> {
    const savepoint = await this.#sequelize.transaction({ transaction, ...(logging !== undefined && { logging }) });
    try {
      return await call();
    } catch (error) {
      await savepoint.rollback().catch(() => undefined);
      throw error;
    }
  }
}
