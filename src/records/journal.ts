const savepoint = /^\s*(?:SAVEPOINT|SAVE\s+TRAN(?:SACTION)?)\s+([^\s;]+)/i;
const release = /^\s*RELEASE\s+(?:SAVEPOINT\s+)?([^\s;]+)/i;
// SQL Server leaves out the TO.
const rollbackTo = /^\s*ROLLBACK\s+(?:(?:\w+\s+)?TO\s+(?:SAVEPOINT\s+)?|TRAN(?:SACTION)?\s+)([^\s;]+)/i;
const rollback = /^\s*ROLLBACK\b/i;
const commit = /^\s*COMMIT\b/i;

/** A driver's result or error. */
type Reply = { command?: unknown; code?: unknown } | null | undefined;

const savepointIn = (sql: string, form: RegExp): string | undefined =>
  form
    .exec(sql)?.[1]
    ?.replace(/["`[\]]/g, '')
    .toLowerCase();

/** Whether this statement asks to commit the whole transaction. */
export const isCommit = (sql: string): boolean => commit.test(sql);

/** Whether this statement commits or rolls back the whole transaction. */
export const endsTransaction = (sql: string): boolean => isCommit(sql) || (rollback.test(sql) && !rollbackTo.test(sql));

/**
 * The writes of one open transaction that the database still holds.
 *
 * It follows the statements, since the ORMs' own accounts differ from what the database does: Sequelize gives nested
 * savepoints the same name, and neither notices a COMMIT that PostgreSQL turns into a rollback. A journal may start in
 * mid-transaction, so a savepoint that it has not seen is older than all its writes.
 */
export class Journal<Write> {
  readonly #writes: Write[] = [];
  readonly #savepoints: { name: string; writes: number }[] = [];
  readonly #survivesFailedCommit: boolean;

  /** @param survivesFailedCommit True for SQLite, where a failed COMMIT leaves the transaction open for another try. */
  constructor(survivesFailedCommit: boolean) {
    this.#survivesFailedCommit = survivesFailedCommit;
  }

  add(write: Write): void {
    this.#writes.push(write);
  }

  /** Follows a statement that succeeded. `result` is the driver's own, in which PostgreSQL names what it really did. */
  ran(sql: string, result?: unknown): void {
    let name: string | undefined;
    if ((name = savepointIn(sql, savepoint))) {
      this.#savepoints.push({ name, writes: this.#writes.length });
    } else if ((name = savepointIn(sql, release))) {
      this.#savepoints.length = Math.max(this.#indexOf(name), 0);
    } else if ((name = savepointIn(sql, rollbackTo))) {
      this.#keep(this.#indexOf(name) + 1);
    } else if (rollback.test(sql) || (isCommit(sql) && (result as Reply)?.command === 'ROLLBACK')) {
      this.#keep(0);
    }
  }

  /** Follows a statement that failed with the driver's `error`. */
  failed(sql: string, error: unknown): void {
    // MySQL rolls back the whole transaction of a deadlock's victim, and accepts its COMMIT afterwards.
    const deadlock = (error as Reply)?.code === 'ER_LOCK_DEADLOCK';
    if (deadlock || (isCommit(sql) && !this.#survivesFailedCommit)) this.#keep(0);
  }

  /** Empties the journal and returns its writes, oldest first. */
  take(): Write[] {
    this.#savepoints.length = 0;
    return this.#writes.splice(0);
  }

  #indexOf(name: string): number {
    return this.#savepoints.findLastIndex((each) => each.name === name);
  }

  /** Keeps this many savepoints, and the writes from before the last of them. */
  #keep(savepoints: number): void {
    this.#savepoints.length = savepoints;
    this.#writes.length = this.#savepoints.at(-1)?.writes ?? 0;
  }
}
