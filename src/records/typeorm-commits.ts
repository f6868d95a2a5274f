import type { AfterQueryEvent, QueryRunner } from 'typeorm';
import { endsTransaction, Journal } from './journal.js';
import { announce, type Write } from './write.js';

const sqliteDrivers = ['better-sqlite3', 'sqljs', 'capacitor', 'cordova', 'expo', 'nativescript', 'react-native'];

const writes = /\b(?:INTO|DELETE FROM|SET)\b/;
const inserts = /\bINTO\b/;
const mayNotInsert = /\b(?:IGNORE|MERGE|UPSERT) +INTO\b| ON (?:CONFLICT|DUPLICATE KEY)\b/;

/** A statement that wrote. Until it is `final`, the writes that TypeORM reports for it wait here. */
interface Statement {
  final: boolean;
  waiting: Write[];
}

/**
 * Follows one query runner's statements, and holds writes back until its outermost transaction has committed.
 *
 * TypeORM may read a row back between the statement and the after hook, and the transaction can end meanwhile. So a
 * write shares the fate of the latest statement that wrote, not of the transaction that is open at its hook.
 */
export class TypeormCommits {
  /** False after an upsert or an insert that ignores conflicts, whose hooks fire whatever became of the row. */
  surelyInserted = true;

  readonly #runner: QueryRunner;
  readonly #sqlite: boolean;
  readonly #journal: Journal<Statement>;
  #latest: Statement | undefined;
  /** A few drivers, such as Aurora's Data API, report no statements. */
  #reports = false;
  /** `isTransactionActive` is true a little longer than the transaction, long enough for SQLite to run a statement. */
  #ended = false;
  #announcing: Set<Promise<void>> | undefined;

  constructor(runner: QueryRunner) {
    this.#runner = runner;
    this.#sqlite = sqliteDrivers.includes(runner.dataSource.options.type);
    this.#journal = new Journal(this.#sqlite);
  }

  /** Runs a write's on and after phases. A write that is final is announced whatever those throw. */
  async written(write: Write, phases: () => Promise<void>): Promise<void> {
    const statement = this.#latest ?? this.#note();
    if (statement.final) return phases().finally(() => this.#announce([write]));
    statement.waiting.push(write);
    return phases();
  }

  queried({ query, success, rawResults, error }: AfterQueryEvent): void {
    this.#reports = true;
    // After this rollback TypeORM replays the transaction's statements, without their hooks.
    if (query === 'ROLLBACK TO SAVEPOINT cockroach_restart') return;
    if (!success) {
      this.#journal.failed(query, error);
    } else if (writes.test(query)) {
      this.#latest = this.#note();
      if (inserts.test(query)) this.surelyInserted = !mayNotInsert.test(query);
    } else {
      this.#journal.ran(query, rawResults);
      if (this.#sqlite) this.#ended = endsTransaction(query) || (this.#ended && !query.startsWith('BEGIN'));
    }
  }

  started(): void {
    this.#assume('SAVEPOINT nested');
  }

  async committed(): Promise<void> {
    if (this.#runner.isTransactionActive) {
      this.#assume('RELEASE nested');
      return;
    }
    const statements = this.#journal.take();
    for (const statement of statements) statement.final = true;
    await this.#announce(statements.flatMap(({ waiting }) => waiting.splice(0)));
  }

  rolledBack(): void {
    if (this.#runner.isTransactionActive) {
      this.#assume('ROLLBACK TO nested', 'RELEASE nested');
      return;
    }
    this.#journal.take();
    // Lets go of the records.
    this.#latest?.waiting.splice(0);
  }

  #note(): Statement {
    const statement = { final: this.#ended || !this.#runner.isTransactionActive, waiting: [] };
    if (!statement.final) this.#journal.add(statement);
    return statement;
  }

  /** Stands in for the statements of a driver that reports none. */
  #assume(...statements: string[]): void {
    if (!this.#reports) for (const sql of statements) this.#journal.ran(sql);
  }

  /**
   * A pooled runner keeps its connection until it is released. Waiting for the slots before then would deadlock a full
   * pool as soon as they ran a query, so the wait moves to the end of `release()`.
   */
  async #announce(committed: Write[]): Promise<void> {
    if (committed.length === 0) return;
    if (this.#sqlite || this.#runner.dataSource.options.type === 'mongodb') return announce(committed);
    const pending = (this.#announcing ??= waitOnRelease(this.#runner));
    const slots: Promise<void> = announce(committed).then(() => void pending.delete(slots));
    pending.add(slots);
  }
}

/** Makes `release()` end by waiting for whatever is in the returned set. */
function waitOnRelease(runner: QueryRunner): Set<Promise<void>> {
  const pending = new Set<Promise<void>>();
  const release = runner.release.bind(runner);
  runner.release = async () => {
    await release();
    await Promise.all(pending);
  };
  return pending;
}
