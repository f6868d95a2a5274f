import type { AfterQueryEvent, QueryRunner } from 'typeorm';
import { intercept } from '../intercept.js';
import { endsTransaction, TransactionJournal } from '../transaction-journal.js';
import { announce, finalise, type Statement, type Write } from '../write.js';
import type { Execution } from './executions.js';

export const sqliteDrivers = [
  'sqlite',
  'better-sqlite3',
  'sqljs',
  'capacitor',
  'cordova',
  'expo',
  'nativescript',
  'react-native',
];

const writes = /\b(?:INTO|DELETE FROM|SET)\b/;

/** The final writes that TypeORM reports in one go, for one call. */
interface WriteBatch {
  writes: Write[];
  phases: Promise<void>[];
  announced: Promise<void>;
}

/**
 * Follows one query runner's statements, and holds writes back until its outermost transaction has ended.
 *
 * TypeORM may read a row back between the statement and the after hook, and the transaction can end meanwhile. So a
 * write shares the fate of its statement, not of the transaction that is open at its hook.
 */
export class TypeormCommits {
  readonly #runner: QueryRunner;
  readonly #sqlite: boolean;
  readonly #pooled: boolean;
  readonly #journal: TransactionJournal<Statement>;
  readonly #byParameters = new WeakMap<object, Statement>();
  /** Stands in for a write's own statement where that is not known. */
  #latest: Statement | undefined;
  /** A few drivers, such as Aurora's Data API, report no statements. */
  #reports = false;
  /** `isTransactionActive` is true a little longer than the transaction, long enough for SQLite to run a statement. */
  #ended = false;
  #batch: WriteBatch | undefined;
  #announcing: Set<Promise<void>> | undefined;

  constructor(runner: QueryRunner, driver: string) {
    this.#runner = runner;
    this.#sqlite = sqliteDrivers.includes(driver);
    this.#pooled = !this.#sqlite && driver !== 'mongodb';
    this.#journal = new TransactionJournal(this.#sqlite ? 'sqlite' : driver);
  }

  /** Runs a write's on and after phases. A write that is final is announced whatever those throw. */
  written(write: Write, execution: Execution | undefined, phases: () => Promise<void>): Promise<void> {
    const own = execution?.parameters && this.#byParameters.get(execution.parameters);
    const statement = own ?? this.#latest ?? this.#note();
    if (this.#pooled) this.#announcing ??= this.#waitOnRelease();
    if (!statement.final) {
      statement.waiting.push(write);
      return phases();
    }
    const batch = (this.#batch ??= this.#openBatch());
    batch.writes.push(write);
    const running = phases();
    batch.phases.push(running);
    return batch.announced.then(() => running);
  }

  queried({ query, parameters, success, rawResults, error }: AfterQueryEvent): Promise<void> | undefined {
    this.#reports = true;
    // After this rollback TypeORM replays the transaction's statements, without their hooks.
    if (query === 'ROLLBACK TO SAVEPOINT cockroach_restart') return undefined;
    if (!success) {
      this.#journal.failed(query, error);
    } else {
      this.#journal.ran(query, rawResults);
      if (writes.test(query)) {
        this.#latest = this.#note();
        if (Array.isArray(parameters)) this.#byParameters.set(parameters, this.#latest);
      } else if (this.#sqlite) {
        this.#ended = endsTransaction(query) || (this.#ended && !query.startsWith('BEGIN'));
      }
    }
    return this.#journal.resolveDoubt((sql) => this.#runner.query(sql));
  }

  started(): void {
    this.#assume('SAVEPOINT nested');
  }

  async committed(): Promise<void> {
    if (this.#runner.isTransactionActive) this.#assume('RELEASE nested');
    else await this.#end('COMMIT');
  }

  async rolledBack(): Promise<void> {
    if (this.#runner.isTransactionActive) {
      this.#assume('ROLLBACK TO nested', 'RELEASE nested');
      return;
    }
    const announced = this.#end('ROLLBACK');
    // Lets go of the records.
    this.#latest?.waiting.splice(0);
    await announced;
  }

  /** Some drivers end a transaction with no statement. For the others, following it a second time changes nothing. */
  #end(sql: string): Promise<void> {
    this.#journal.ran(sql);
    return this.#announce(finalise(this.#journal.take()));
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

  /** The records of one call run their phases side by side, and are announced in order once all have. */
  #openBatch(): WriteBatch {
    const batch: WriteBatch = {
      writes: [],
      phases: [],
      announced: Promise.resolve().then(async () => {
        this.#batch = undefined;
        await Promise.allSettled(batch.phases);
        await this.#announce(batch.writes);
      }),
    };
    return batch;
  }

  /**
   * A pooled runner keeps its connection until it is released. Waiting for the slots before then would deadlock a full
   * pool as soon as they ran a query, so the wait moves to the end of `release()`.
   */
  async #announce(committed: Write[]): Promise<void> {
    const pending = this.#announcing;
    if (!pending || this.#runner.isReleased) return announce(committed);
    const slots: Promise<void> = announce(committed).then(() => void pending.delete(slots));
    pending.add(slots);
  }

  /** Makes `release()` end by waiting for whatever is in the returned set. */
  #waitOnRelease(): Set<Promise<void>> {
    const pending = new Set<Promise<void>>();
    intercept(this.#runner, 'release', async (_, args, proceed) => {
      await proceed(args);
      // TypeORM reports no end of a transaction whose savepoints MySQL has dropped.
      await Promise.all([...pending, announce(finalise(this.#journal.take()))]);
    });
    return pending;
  }
}
