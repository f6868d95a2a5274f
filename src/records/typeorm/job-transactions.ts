import type { DataSource, QueryRunner } from 'typeorm';
import { ImplicitTransactions } from '../implicit-transactions.js';
import { intercept } from '../intercept.js';

/**
 * Gives a transaction to each call that writes jobs on SQLite, where all callers share one query runner. TypeORM would
 * let a second call into the first one's transaction, to be rolled back with it or cut in two by its COMMIT.
 */
export class SqliteJobTransactions {
  readonly #dataSource: DataSource;
  readonly #implicit = new ImplicitTransactions<QueryRunner>(true);
  readonly #followed = new WeakSet<QueryRunner>();

  constructor(dataSource: DataSource) {
    this.#dataSource = dataSource;
    // Each initialize() brings a new runner.
    intercept(dataSource, 'createQueryRunner', (_, args, proceed) => this.#follow(proceed(args) as QueryRunner));
    if (dataSource.isInitialized) dataSource.createQueryRunner();
  }

  /** @param named The runner that the caller has chosen, as a transaction's manager has. */
  run(named: QueryRunner | undefined, call: () => Promise<unknown>): Promise<unknown> {
    const current = this.#implicit.current;
    if (current?.joinable) return current.join(call());
    if (named?.isTransactionActive && (current || !this.#implicit.turns?.held)) return call();
    // If the application has a transaction open, this one is a savepoint in it.
    const runner = this.#dataSource.createQueryRunner();
    return this.#implicit.open((implicit) => runner.manager.transaction(() => implicit.run(runner, call)));
  }

  /** Makes the runner's other callers wait for an implicit transaction. */
  #follow(runner: QueryRunner): QueryRunner {
    if (this.#followed.has(runner)) return runner;
    this.#followed.add(runner);
    intercept(runner, 'query', (_, args, proceed) =>
      this.#implicit.between('statement', () => proceed(args) as Promise<unknown>),
    );

    // These change the runner's state around their statements, which an implicit transaction must not find half done.
    const boundaries = new Set<() => void>();
    for (const name of ['startTransaction', 'commitTransaction', 'rollbackTransaction']) {
      intercept(runner, name, (_, args, proceed) =>
        this.#implicit.between('boundary', (end) => {
          if (end) boundaries.add(end);
          return (proceed(args) as Promise<void>).finally(() => end && boundaries.delete(end));
        }),
      );
    }
    // The state is settled by the time of these events, whose subscribers and slots may want a turn of their own.
    intercept(runner.broadcaster, 'broadcast', (_, args, proceed) => {
      if (!String(args[0]).startsWith('AfterTransaction')) return proceed(args);
      const current = this.#implicit.current;
      if (current?.transaction && !current.joinable) current.end();
      const [oldest] = boundaries;
      if (oldest && boundaries.delete(oldest)) oldest();
      return proceed(args);
    });
    return runner;
  }
}
