import { hostname } from 'node:os';
import { parseAddress } from '../../beanstalk/address.js';
import { Connection } from '../../beanstalk/connection.js';
import { isServerError } from '../../beanstalk/errors.js';
import { isCertificateProblem } from '../../beanstalk/tls-problems.js';
import type { Log } from '../../common/log-entry.js';
import { performance } from '../../common/real-time.js';
import { connectionTimings, outboxTimings } from '../../common/timings.js';
import { type Server, type ServerPool, viewServer } from '../../jobs/internal/index.js';
import { integerOf, type Row, textOf } from '../database/results.js';
import { escapeName } from '../table/format.js';
import { byProcess, readSentJob, sentColumns, serverOf } from '../table/sent-job.js';
import { BATCH_SIZE } from '../table/table.js';
import type { RecordEndings } from './endings.js';
import { type AuditedJob, JobCheck } from './job-check.js';
import type { Lease } from './lease.js';
import { tryOn } from './servers.js';
import type { RelaySettings } from './settings.js';

async function answers(server: string, tls: RelaySettings['tls']): Promise<boolean> {
  let connection: Connection | undefined;
  try {
    connection = new Connection({ ...parseAddress('server', server), tls }, { timeoutMs: connectionTimings.silenceMs });
    await connection.ready;
    return true;
  } catch (error) {
    // Workers with other certificates may well be running its jobs.
    return isCertificateProblem(error);
  } finally {
    connection?.destroy();
  }
}

/**
 * Servers that have jobs of the outbox, but are not among this relay's. During a deploy, other processes may well be
 * using such a server. So its jobs count as lost only once it does not answer.
 */
class UnlistedServers {
  readonly #log: Log;
  readonly #tls: RelaySettings['tls'];
  readonly #known = new Map<string, { readonly up: boolean; readonly at: number }>();
  readonly #elsewhere = new Set<string>();

  constructor({ log, tls }: RelaySettings) {
    this.#log = log;
    this.#tls = tls;
  }

  /** Logs, once, that jobs went to a server that only another machine can reach. They are left as they are. */
  isElsewhere({ server, host }: { server: string; host: string | undefined }): false {
    const place = `${server} of the machine ${host}`;
    if (this.#elsewhere.has(place)) return false;
    this.#elsewhere.add(place);
    const fix = 'Run the relay there, or give every relay an address that means the same server on each machine.';
    this.#log(`The outbox has jobs on ${place}. ${fix}`, { code: 'OUTBOX_SERVER_UNLISTED', server });
    return false;
  }

  async isGone(server: string): Promise<boolean> {
    const last = this.#known.get(server);
    if (last && performance.now() - last.at < outboxTimings.unlistedMs) return !last.up;
    const up = await answers(server, this.#tls);
    this.#known.set(server, { up, at: performance.now() });
    if (up && !last?.up) {
      this.#log(
        `The outbox has jobs on ${server}, which is not in servers. Add it, or stop it to have them sent again.`,
        { code: 'OUTBOX_SERVER_UNLISTED', server },
      );
    }
    return !up;
  }
}

/** The pause after an audit grows with the rows that it read, so that a long backlog costs each job no more. */
const PAUSE_PER_ROW_MS = 1;
/**
 * How many pages with nothing amiss an audit reads: from the oldest job, and then from where the last audit stopped.
 */
const QUIET_PAGES = { oldest: 10, onward: 50 };

type State = AuditedJob['state'];
type Cursor = readonly [due: number, seq: number];
const START: Cursor = [-1, 0];

const isBefore = (a: Cursor, b: Cursor): boolean => a[0] < b[0] || (a[0] === b[0] && a[1] < b[1]);

const readAuditedJob = (row: Row, state: State): AuditedJob => ({
  ...readSentJob(row),
  state,
  cancelling: integerOf(row.cancelling) === 1,
  // A job that was sent under table version 1 has no token.
  needsReport: integerOf(row.token) !== undefined && integerOf(row.silent) !== 1,
  host: textOf(row.host),
});

const isFromElsewhere = ({ host }: AuditedJob): boolean => host !== undefined && host !== escapeName(hostname());

/** Whether the server at this address here is not the job's. One that started since may have taken that one's place. */
async function isAnotherServer(connection: Connection, job: AuditedJob): Promise<boolean> {
  if (!isFromElsewhere(job) || job.instance === connection.instance) return false;
  return (await viewServer(connection)).uptime * 1000 > Date.now() - job.sentAt;
}

/** Walks the rows whose jobs should be on a server, to learn what no report will tell. */
export class Auditor {
  readonly #lease: Lease;
  readonly #pool: ServerPool;
  readonly #check: JobCheck;
  readonly #unlisted: UnlistedServers;
  readonly #signal: AbortSignal;
  readonly #stoppedAt: Record<State, Cursor | undefined> = { sent: undefined, buried: undefined };
  /** The servers that have failed in this audit. */
  readonly #down = new Set<Server>();
  #rowsRead = 0;

  constructor(lease: Lease, settings: RelaySettings, pool: ServerPool, record: RecordEndings, signal: AbortSignal) {
    this.#lease = lease;
    this.#unlisted = new UnlistedServers(settings);
    this.#pool = pool;
    this.#check = new JobCheck(lease, record, settings.log, signal);
    this.#signal = signal;
  }

  /** Leaves out the jobs that were sent in the last `ageMs`. Resolves to the milliseconds until the next audit. */
  async audit(ageMs = outboxTimings.auditAgeMs): Promise<number> {
    this.#rowsRead = 0;
    this.#down.clear();
    for (const state of ['sent', 'buried'] as const) {
      const reached = await this.#walk(state, START, QUIET_PAGES.oldest, ageMs);
      const earlier = this.#stoppedAt[state];
      const from = reached && earlier && isBefore(reached, earlier) ? earlier : reached;
      this.#stoppedAt[state] = from && (await this.#walk(state, from, QUIET_PAGES.onward, ageMs));
    }
    const { auditPauseMs, longestAuditPauseMs } = outboxTimings;
    return Math.min(longestAuditPauseMs, auditPauseMs + this.#rowsRead * PAUSE_PER_ROW_MS);
  }

  /** Gives up on every job that is on a server, and leaves the servers alone. */
  async disown(): Promise<void> {
    const fail = (jobs: AuditedJob[]): Promise<boolean> => this.#check.unknown(jobs).then(() => true);
    for (const state of ['sent', 'buried'] as const) await this.#walk(state, START, 1, 0, fail);
  }

  /** Resolves to where it stopped, or to undefined at the end. */
  async #walk(
    state: State,
    from: Cursor,
    quietPages: number,
    ageMs: number,
    visit = (jobs: AuditedJob[]) => this.#checkPage(jobs),
  ): Promise<Cursor | undefined> {
    const { table } = this.#lease;
    const { integer, now } = table.sql;
    const aged = state === 'sent' && ageMs > 0 ? `AND t.due <= ${now} - ${ageMs}` : '';
    const sql =
      `SELECT t.due, t.cancelling, t.token, t.silent, t.host, ${sentColumns(table)} FROM ${table.as('t', 'due')} WHERE t.state = '${state}' ` +
      `AND t.due >= ${integer} AND (t.due > ${integer} OR t.seq > ${integer}) ${aged} ` +
      `ORDER BY t.due, t.seq ${table.sql.limit(BATCH_SIZE)}`;
    let cursor = from;
    for (let left = quietPages; left > 0 && !this.#signal.aborted;) {
      const rows = await table.select(sql, cursor[0], cursor[0], cursor[1]);
      this.#rowsRead += rows.length;
      if (!(await visit(rows.map((row) => readAuditedJob(row, state))))) left--;
      const last = rows[BATCH_SIZE - 1];
      if (!last) return undefined;
      cursor = [Number(last.due), Number(last.seq)];
    }
    return cursor;
  }

  /** Resolves to whether anything was amiss. The jobs of a server that is down are left until it is back. */
  async #checkPage(jobs: readonly AuditedJob[]): Promise<boolean> {
    let amiss = false;
    for (const group of byProcess(jobs)) amiss = (await this.#checkGroup(group)) || amiss;
    return amiss;
  }

  async #checkGroup(jobs: readonly [AuditedJob, ...AuditedJob[]]): Promise<boolean> {
    const [first] = jobs;
    let server: Server | undefined;
    try {
      server = await serverOf(first, this.#pool);
    } catch (error) {
      if (isServerError(error)) return false;
      throw error;
    }
    if (!server && isFromElsewhere(first)) return this.#unlisted.isElsewhere(first);
    if (!server) return (await this.#unlisted.isGone(first.server)) && this.#check.lost(jobs).then(() => true);
    if (this.#down.has(server)) return false;
    const amiss = await tryOn(server, this.#lease, async (connection) =>
      (await isAnotherServer(connection, first)) ? this.#unlisted.isElsewhere(first) : this.#check.on(connection, jobs),
    );
    if (amiss === undefined) this.#down.add(server);
    return amiss ?? false;
  }
}
