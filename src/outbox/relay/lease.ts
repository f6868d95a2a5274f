import { randomInt } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { clearTimeout, performance, setTimeout } from '../../common/real-time.js';
import { leaseTimings } from '../../common/timings.js';
import { untilAborted } from '../../common/waiting.js';
import { FIRST_TOKEN, StateError } from '../../jobs/internal/index.js';
import type { Columns } from '../database/dialects.js';
import type { Run } from '../database/drivers.js';
import { textOf } from '../database/results.js';
import { betweenTransactions } from '../database/shared-sqlite.js';
import { type Control, readControl } from '../table/control.js';
import { checkFitForRelay, locate } from '../table/locate.js';
import { moveSequenceOn } from '../table/migrate.js';
import { CONTROL, Table } from '../table/table.js';
import type { RelaySettings } from './settings.js';
import { keepingStatistics } from './statistics.js';

export const staleReads = (): Error =>
  new StateError(
    'The database does not show what the relay has written. Give the outbox a pool that reads from no replica.',
  );

/** A change to the rows `t` that the items `b` of a batch name by their `seq`. */
export interface Change {
  /** What the items have beside `seq`. */
  readonly columns?: Columns;
  readonly set: Readonly<Record<string, string>>;
  readonly where: string;
}

/**
 * One try for the right to be the working relay, and the time that it is held. The database's clock times it. Each new
 * lease raises the epoch, and each change names its epoch, so a relay that was paused can change nothing afterwards.
 */
export class Lease {
  /** Its statements reject once the lease has ended. */
  readonly table: Table;
  /** The same, but on SQLite it may show rows that are not committed. */
  readonly uncheckedTable: Table;
  /** Known once the lease is taken. */
  outboxId = '';
  epoch = 0;
  hasMoved = false;
  /** Since when a relay has been at hand, by `performance.now()`. Taking over from one that was killed leaves no gap. */
  coveredSince = performance.now();
  readonly #holder: string;
  readonly #controller = new AbortController();
  #timer: NodeJS.Timeout | undefined;
  #validUntil = 0;
  /** It keeps to 15 digits, which workers read fastest. */
  #token = FIRST_TOKEN + randomInt(2 ** 48 - 1);

  /** `holder` stays the same for one relay, which may therefore take over its own last lease at once. */
  constructor({ driver, table }: RelaySettings, holder: string) {
    const { signal } = this;
    setMaxListeners(0, signal);
    const committed = driver.dialect === 'sqlite' ? betweenTransactions(driver.runAlone, signal) : driver.runAlone;
    this.table = new Table(table, keepingStatistics(table, this.#limited(committed)));
    this.uncheckedTable = new Table(table, this.#limited(driver.runAlone));
    this.#holder = holder;
    this.#extendFrom(performance.now());
  }

  /** Aborts when the lease ends, with the cause as its reason. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  get renewInMs(): number {
    return Math.max(0, this.#validUntil - leaseTimings.leaseMs + leaseTimings.renewMs - performance.now());
  }

  /** Resolves to false if another relay has the lease. */
  async take(): Promise<boolean> {
    if (!this.table.name.isLocated) await locate(this.table);
    const last = await readControl(this.table);
    if (!last.free && last.holder !== this.#holder) return false;
    await checkFitForRelay(this.table);
    await moveSequenceOn(this.table);
    this.#extendFrom(performance.now());
    const { now, integer, database } = this.table.sql;
    const set = `epoch = epoch + 1, holder = ?, server = COALESCE(server, ${database}), due = ${now} + ${leaseTimings.leaseMs}`;
    await this.#updateControl(set, `epoch = ${integer} AND (due <= ${now} OR holder = ?)`, [
      this.#holder,
      last.epoch,
      this.#holder,
    ]);
    [this.outboxId, this.epoch, this.hasMoved] = [last.outboxId, last.epoch + 1, last.hasMoved];
    if (last.lapsedMs < leaseTimings.leaseMs) this.coveredSince = -Infinity;
    const next = await readControl(this.table);
    if (next.epoch === last.epoch && next.outboxId === last.outboxId && next.free) throw staleReads();
    return this.#isOwn(next);
  }

  async renew(): Promise<void> {
    const askedAt = performance.now();
    await this.#set(`due = ${this.table.sql.now} + ${leaseTimings.leaseMs}`);
    await this.confirm();
    this.#extendFrom(askedAt);
  }

  /** Lets a standby take over at once. */
  async giveUp(): Promise<void> {
    await this.#set('due = 0');
  }

  /** Makes the table another outbox's, with tubes of its own. The lease is then worth nothing. */
  async renameOutbox(): Promise<void> {
    await this.#set(`instance = ${this.table.sql.random}, server = NULL, job = NULL`);
  }

  /** What the control row remembers of the groups. */
  async readGroups(): Promise<string | undefined> {
    const [row] = await this.table.selectRows([{ seq: CONTROL }], 't.job');
    return textOf(row?.job);
  }

  async writeGroups(text: string): Promise<void> {
    await this.#set('job = ?', text);
  }

  /** Rejects unless the lease is still this relay's. If it is, every change so far has taken effect. */
  async confirm(): Promise<void> {
    if (!this.#isOwn(await readControl(this.table))) this.end(new Error('Another relay has taken over.'));
    this.check();
  }

  /** A number for one sending of one job. Each lease counts from a random start, so no restore can bring one back. */
  nextToken(): number {
    return this.#token++;
  }

  /** Throws if the lease has ended, or may have while this process was paused. */
  check(): void {
    if (performance.now() >= this.#validUntil) this.#expire();
    this.signal.throwIfAborted();
  }

  /** Makes a change, unless another relay has taken over. Resolves as `runFor` does. */
  update(items: readonly { readonly seq: number }[], { columns, set, where }: Change): Promise<number> {
    const { sql, name } = this.table;
    const batch = sql.batch({ seq: 'integer', ...columns });
    // With the outbox's id, since an emptied table counts its epochs anew.
    const lock = `l.seq = ${CONTROL} AND l.epoch = ${sql.integer} AND l.instance = ?`;
    const statement = sql.update({ table: name.quoted, batch, set, where, lock });
    return this.table.runFor(items, statement, this.epoch, this.outboxId);
  }

  end(reason?: unknown): void {
    clearTimeout(this.#timer);
    this.#controller.abort(reason);
  }

  #limited(run: Run): Run {
    const giveUp = (): void =>
      this.end(new Error(`The database did not answer in ${leaseTimings.statementMs / 1000} s.`));
    return (sql, values) => {
      const timer = setTimeout(giveUp, leaseTimings.statementMs);
      return untilAborted(this.signal, () => run(sql, values)).finally(() => clearTimeout(timer));
    };
  }

  #isOwn({ outboxId, epoch, holder }: Control): boolean {
    return outboxId === this.outboxId && epoch === this.epoch && holder === this.#holder;
  }

  /** Changes the control row, unless another relay has taken over. */
  #set(assignments: string, ...values: string[]): Promise<unknown> {
    const where = `epoch = ${this.table.sql.integer} AND holder = ?`;
    return this.#updateControl(assignments, where, [...values, this.epoch, this.#holder]);
  }

  #updateControl(set: string, where: string, values: (string | number)[]): Promise<unknown> {
    return this.table.run(`UPDATE ${this.table.name.quoted} SET ${set} WHERE seq = ${CONTROL} AND ${where}`, ...values);
  }

  #extendFrom(time: number): void {
    clearTimeout(this.#timer);
    this.#validUntil = time + leaseTimings.leaseMs;
    this.#timer = setTimeout(() => this.#expire(), this.#validUntil - performance.now());
  }

  #expire(): void {
    const others = 'a transaction kept it locked, or this process was blocked';
    this.end(new Error(`The database did not answer for ${leaseTimings.leaseMs / 1000} s, ${others}.`));
  }
}
