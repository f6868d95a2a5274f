import type { AfterQueryEvent, QueryRunner } from 'typeorm';
import { Journal } from './journal.js';
import { announce, type Write } from './write.js';

const sqliteDrivers = ['better-sqlite3', 'sqljs', 'capacitor', 'cordova', 'expo', 'nativescript', 'react-native'];

/** Holds writes back until their query runner's outermost transaction has committed. */
export class TypeormCommits {
  readonly #journals = new WeakMap<QueryRunner, Journal<Write>>();
  /** The runners that report their statements. Those of a few drivers, such as Aurora's Data API, do not. */
  readonly #reporting = new WeakSet<QueryRunner>();
  readonly #announcing = new WeakMap<QueryRunner, Set<Promise<void>>>();
  readonly #sqlite: boolean;
  readonly #oneRunner: boolean;

  constructor(driver: string) {
    this.#sqlite = sqliteDrivers.includes(driver);
    this.#oneRunner = this.#sqlite || driver === 'mongodb';
  }

  /** Runs a write's on and after phases. With no transaction the write is final, whatever those throw. */
  async written(runner: QueryRunner, write: Write, phases: () => Promise<void>): Promise<void> {
    if (!runner.isTransactionActive) return phases().finally(() => this.#announce(runner, [write]));
    const journal = this.#journals.get(runner) ?? new Journal(this.#sqlite);
    this.#journals.set(runner, journal);
    journal.add(write);
    return phases();
  }

  queried({ queryRunner, query, success, rawResults, error }: AfterQueryEvent): void {
    this.#reporting.add(queryRunner);
    // After this rollback TypeORM replays the transaction's statements, without their hooks.
    if (query === 'ROLLBACK TO SAVEPOINT cockroach_restart') return;
    if (success) this.#journals.get(queryRunner)?.ran(query, rawResults);
    else this.#journals.get(queryRunner)?.failed(query, error);
  }

  started(runner: QueryRunner): void {
    this.#assume(runner, 'SAVEPOINT nested');
  }

  async committed(runner: QueryRunner): Promise<void> {
    if (runner.isTransactionActive) this.#assume(runner, 'RELEASE nested');
    else await this.#announce(runner, this.#end(runner));
  }

  rolledBack(runner: QueryRunner): void {
    if (runner.isTransactionActive) this.#assume(runner, 'ROLLBACK TO nested', 'RELEASE nested');
    else this.#end(runner);
  }

  /** Stands in for the statements of a runner that reports none. */
  #assume(runner: QueryRunner, ...statements: string[]): void {
    if (!this.#reporting.has(runner)) for (const sql of statements) this.#journals.get(runner)?.ran(sql);
  }

  #end(runner: QueryRunner): Write[] {
    const writes = this.#journals.get(runner)?.take() ?? [];
    this.#journals.delete(runner);
    return writes;
  }

  /**
   * A runner keeps its connection until it is released. Waiting for the slots before then would deadlock a full pool as
   * soon as they ran a query, so the wait moves to the end of `release()`. A runner that all share holds no one up.
   */
  async #announce(runner: QueryRunner, writes: Write[]): Promise<void> {
    if (writes.length === 0) return;
    if (this.#oneRunner) return announce(writes);
    const pending = this.#announcing.get(runner) ?? this.#waitOnRelease(runner);
    const slots: Promise<void> = announce(writes).then(() => void pending.delete(slots));
    pending.add(slots);
  }

  #waitOnRelease(runner: QueryRunner): Set<Promise<void>> {
    const pending = new Set<Promise<void>>();
    const release = runner.release.bind(runner);
    runner.release = async () => {
      await release();
      await Promise.all(pending);
    };
    this.#announcing.set(runner, pending);
    return pending;
  }
}
