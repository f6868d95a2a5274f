const savepoint = /^\s*(?:SAVEPOINT|SAVE\s+TRAN(?:SACTION)?)\s+([^\s;]+)/i;
const release = /^\s*RELEASE\s+(?:SAVEPOINT\s+)?([^\s;]+)/i;
// SQL Server leaves out the TO.
const rollbackTo = /^\s*ROLLBACK\s+(?:(?:\w+\s+)?TO\s+(?:SAVEPOINT\s+)?|TRAN(?:SACTION)?\s+)([^\s;]+)/i;
const rollback = /^\s*ROLLBACK\b/i;
const commit = /^\s*COMMIT\b/i;
/** MySQL commits the open transaction ahead of most such statements, even of one that then fails. */
const mayCommit =
  /^\s*(?:\/\*.*?\*\/\s*)?(?:ALTER|ANALYZE|CHECK|CREATE|DROP|FLUSH|GRANT|LOCK|OPTIMIZE|RENAME|REPAIR|REVOKE|TRUNCATE)\b/is;

/** MySQL's errors that always roll the whole transaction back: a snapshot conflict, too many locks and a deadlock. */
const rollsBack: unknown[] = [1020, 1206, 1213];
/** Does nothing, and MySQL's answer has the connection's status. */
const probe = 'DO 0';
const inTransaction = 1;

/** A driver's result or error. */
export type DriverReply =
  { command?: unknown; serverStatus?: unknown; info?: unknown; errno?: unknown; sqlState?: unknown } | null | undefined;

const savepointIn = (sql: string, form: RegExp): string | undefined =>
  form
    .exec(sql)?.[1]
    ?.replace(/["`[\]]/g, '')
    .toLowerCase();

/** Whether this statement commits or rolls back the whole transaction. */
export const endsTransaction = (sql: string): boolean =>
  commit.test(sql) || (rollback.test(sql) && !rollbackTo.test(sql));

/**
 * The writes of one transaction that the database still holds.
 *
 * It follows the statements, since the ORMs' own accounts differ from what the database does: Sequelize gives nested
 * savepoints the same name, and neither notices a COMMIT that PostgreSQL turns into a rollback. A journal may start in
 * mid-transaction, so a savepoint that it has not seen is older than all its writes.
 *
 * MySQL and MariaDB can end a transaction unasked, either way, and then commit each later statement at once. The status
 * in their answers tells.
 */
export class TransactionJournal<Write> {
  /** Those that can still be rolled back. */
  readonly #writes: Write[] = [];
  readonly #committed: Write[][] = [];
  readonly #savepoints: { name: string; writes: number }[] = [];
  readonly #sqlite: boolean;
  readonly #mysql: boolean;
  #autocommits = false;
  /** How the transaction may have ended since the last status. */
  #suspected: 'commit' | 'rollback' | undefined;
  #probed = false;

  /** @param dialect Sequelize's name for the database. */
  constructor(dialect: string) {
    this.#sqlite = dialect === 'sqlite';
    this.#mysql = dialect === 'mysql' || dialect === 'mariadb';
  }

  /** Adds the write of the statement that ran last. */
  add(write: Write): void {
    this.#writes.push(write);
    if (this.#autocommits) this.#commit();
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
    } else if (rollback.test(sql) || (commit.test(sql) && (result as DriverReply)?.command === 'ROLLBACK')) {
      this.#keep(0);
    } else if (commit.test(sql)) {
      this.#commit();
    } else if (this.#mysql) {
      if (mayCommit.test(sql)) this.#suspect('commit');
      this.#followStatus((result as DriverReply)?.serverStatus);
    }
  }

  /** Follows a statement that failed with the driver's `error`. */
  failed(sql: string, error: unknown): void {
    const { errno, sqlState } = (error as DriverReply) ?? {};
    if (commit.test(sql)) {
      // SQLite leaves the transaction open for another try.
      if (!this.#sqlite) this.#keep(0);
    } else if (this.#mysql && sqlState && sql !== probe) {
      if (mayCommit.test(sql)) this.#suspect('commit');
      else if (rollsBack.includes(errno)) this.#keep(0);
      else this.#suspect('rollback');
    }
  }

  /**
   * After an answer with no status that may have ended the transaction, asks for one before a COMMIT or ROLLBACK hides
   * what happened. `query` must run the statement so that it is followed like any other.
   */
  resolveDoubt(query: (sql: string) => Promise<unknown>): Promise<void> | undefined {
    if (!this.#suspected || this.#probed || this.#writes.length === 0) return undefined;
    this.#probed = true;
    const ignore = (): void => undefined;
    return query(probe).then(ignore, ignore);
  }

  /** Removes and returns the writes that the database has committed, oldest first. */
  take(): Write[] {
    return this.#committed.splice(0).flat();
  }

  #suspect(end: 'commit' | 'rollback'): void {
    this.#suspected = end;
    this.#probed = false;
  }

  #followStatus(status: unknown): void {
    if (typeof status !== 'number') return;
    this.#autocommits = (status & inTransaction) === 0;
    if (this.#autocommits && this.#suspected === 'commit') this.#commit();
    else if (this.#autocommits) this.#keep(0);
    this.#suspected = undefined;
  }

  #commit(): void {
    this.#savepoints.length = 0;
    if (this.#writes.length > 0) this.#committed.push(this.#writes.splice(0));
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
