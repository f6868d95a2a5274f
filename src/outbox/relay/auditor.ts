import { isServerError } from '../../beanstalk/errors.js';
import { outboxTimings } from '../../common/timings.js';
import type { PoolServer } from '../../jobs/producer/pool-server.js';
import { integerOf } from '../database/results.js';
import { readSentJob, sentColumns, serverOf } from '../table/sent-job.js';
import { BATCH_SIZE } from '../table/table.js';
import type { RecordEndings } from './endings.js';
import { type AuditedJob, JobCheck } from './job-check.js';
import type { Lease } from './lease.js';
import { tryOn } from './relay-server.js';
import type { RelaySettings } from './settings.js';
import { UnlistedServers } from './unlisted-servers.js';

/** The pause after an audit grows with the rows that it read, so that a long backlog costs each job no more. */
const PAUSE_PER_ROW_MS = 1;
/** How many pages with nothing amiss an audit reads: from the oldest job, and then from where the last audit stopped. */
const QUIET_PAGES = { oldest: 10, onward: 50 };

type State = AuditedJob['state'];
type Cursor = readonly [due: number, seq: number];
const START: Cursor = [-1, 0];

const isBefore = (a: Cursor, b: Cursor): boolean => a[0] < b[0] || (a[0] === b[0] && a[1] < b[1]);

/** Walks the rows whose jobs should be on a server, to learn what no report will tell. */
export class Auditor {
  readonly #lease: Lease;
  readonly #servers: readonly PoolServer[];
  readonly #check: JobCheck;
  readonly #unlisted: UnlistedServers;
  readonly #signal: AbortSignal;
  readonly #stoppedAt: Record<State, Cursor | undefined> = { sent: undefined, buried: undefined };
  /** The servers that have failed in this audit. */
  readonly #down = new Set<PoolServer>();
  #rowsRead = 0;

  constructor(
    lease: Lease,
    settings: RelaySettings,
    servers: readonly PoolServer[],
    record: RecordEndings,
    signal: AbortSignal,
  ) {
    this.#lease = lease;
    this.#unlisted = new UnlistedServers(settings.log);
    this.#servers = servers;
    this.#check = new JobCheck(lease, record, signal);
    this.#signal = signal;
  }

  /** Resolves to how many milliseconds should pass before the next audit. */
  async audit(): Promise<number> {
    this.#rowsRead = 0;
    this.#down.clear();
    for (const state of ['sent', 'buried'] as const) {
      const reached = await this.#walk(state, START, QUIET_PAGES.oldest);
      const earlier = this.#stoppedAt[state];
      const from = reached && earlier && isBefore(reached, earlier) ? earlier : reached;
      this.#stoppedAt[state] = from && (await this.#walk(state, from, QUIET_PAGES.onward));
    }
    const { auditPauseMs, longestAuditPauseMs } = outboxTimings;
    return Math.min(longestAuditPauseMs, auditPauseMs + this.#rowsRead * PAUSE_PER_ROW_MS);
  }

  /** Resolves to where it stopped, or to undefined at the end. */
  async #walk(state: State, from: Cursor, quietPages: number): Promise<Cursor | undefined> {
    const { table } = this.#lease;
    const { integer, now } = table.sql;
    const aged = state === 'sent' ? `AND t.due <= ${now} - ${outboxTimings.auditAgeMs}` : '';
    const sql =
      `SELECT t.due, t.cancelling, ${sentColumns(table)} FROM ${table.as('t', 'due')} WHERE t.state = '${state}' ` +
      `AND t.due >= ${integer} AND (t.due > ${integer} OR t.seq > ${integer}) ${aged} ` +
      `ORDER BY t.due, t.seq ${table.sql.limit(BATCH_SIZE)}`;
    let cursor = from;
    for (let left = quietPages; left > 0 && !this.#signal.aborted;) {
      const rows = await table.select(sql, cursor[0], cursor[0], cursor[1]);
      this.#rowsRead += rows.length;
      const jobs = rows.map((row) => ({ ...readSentJob(row), state, cancelling: integerOf(row.cancelling) === 1 }));
      if (!(await this.#checkPage(jobs))) left--;
      const last = rows[BATCH_SIZE - 1];
      if (!last) return undefined;
      cursor = [Number(last.due), Number(last.seq)];
    }
    return cursor;
  }

  /** Resolves to whether anything was amiss. The jobs of a server that is down are left until it is back. */
  async #checkPage(jobs: readonly AuditedJob[]): Promise<boolean> {
    const byProcess = new Map<string, AuditedJob[]>();
    for (const job of jobs) {
      const process = `${job.server} ${job.instance}`;
      const group = byProcess.get(process) ?? [];
      if (group.push(job) === 1) byProcess.set(process, group);
    }
    let amiss = false;
    for (const group of byProcess.values()) amiss = (await this.#checkGroup(group)) || amiss;
    return amiss;
  }

  async #checkGroup(jobs: readonly AuditedJob[]): Promise<boolean> {
    const [first] = jobs;
    if (!first) return false;
    let server: PoolServer | undefined;
    try {
      server = await serverOf(first, this.#servers);
    } catch (error) {
      if (isServerError(error)) return false;
      throw error;
    }
    if (!server) return (await this.#unlisted.isGone(first.server)) && this.#check.lost(jobs).then(() => true);
    if (this.#down.has(server)) return false;
    const amiss = await tryOn(server, this.#lease, (connection) => this.#check.on(connection, jobs));
    if (amiss === undefined) this.#down.add(server);
    return amiss ?? false;
  }
}
