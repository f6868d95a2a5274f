// The outbox of a test queue. Its relay works only when it is asked to, so that a test runs the same on any machine.
import { randomBytes, randomUUID } from 'node:crypto';
import type { LogEntry } from '../common/log-entry.js';
import { oneAtATime } from '../common/waiting.js';
import {
  type Codec,
  type Group,
  type Server,
  type ServerPool,
  StateError,
  storeGroup,
} from '../jobs/internal/index.js';
import { type Row, textOf } from './database/results.js';
import type { Database } from './database/types.js';
import { Outbox } from './outbox.js';
import { Auditor } from './relay/auditor.js';
import { type RecordEndings, recordEndings } from './relay/endings.js';
import { FanOut, readEventRow } from './relay/fan-out.js';
import { Lease } from './relay/lease.js';
import { Planner } from './relay/planner.js';
import { readReports } from './relay/report-reader.js';
import { Sender } from './relay/sender.js';
import { relayPool } from './relay/servers.js';
import { checkOutboxOptions, type RelaySettings } from './relay/settings.js';
import { findWork, TablePoller } from './relay/table-poller.js';
import { Arrivals } from './relay/tenants.js';
import { untilReportsRead } from './relay/unread-reports.js';
import { writeCopies } from './table/events.js';
import { escapeName, readJob, type StoredJob, writeJob } from './table/format.js';
import { findByIds } from './table/freed-ids.js';
import { UNSENT } from './table/job-rows.js';
import { DEADLINES } from './table/lines.js';
import { STATE, Table } from './table/table.js';

/** Jobs that were given the same delay one after another become due together. */
const SLACK_MS = 500;
const FAILURES = ['OUTBOX_JOB_FAILED', 'OUTBOX_JOB_REFUSED'];

export interface TestOutboxOptions {
  readonly database: Database;
  readonly table: string | undefined;
  readonly servers: string;
  readonly codec: Codec;
  readonly maxJobSize: number | undefined;
}

/** A job or an event that only the table has. `delay` is in seconds. */
export interface UnsentJob extends StoredJob {
  readonly isEvent: boolean;
  readonly delay: number;
}

export class TestOutbox {
  readonly outbox: Outbox;
  /** What the relay has said of the jobs that have failed with no worker. */
  readonly failures: string[] = [];
  readonly #settings: RelaySettings;
  readonly #table: Table;
  readonly #isOwnTable: boolean;
  readonly #pool: ServerPool;
  readonly #holder = randomUUID();
  /** Runs that overlap take turns with the lease. */
  readonly #inTurn = oneAtATime();

  constructor(given: TestOutboxOptions) {
    const options = { ...given, table: given.table ?? `signalstalk_test_${randomBytes(6).toString('hex')}` };
    const log = ({ code, message }: LogEntry): void => {
      if (FAILURES.includes(code)) this.failures.push(message);
      else console.error(message);
    };
    this.outbox = new Outbox(options);
    this.#settings = checkOutboxOptions({ ...options, log });
    this.#table = new Table(this.#settings.table, this.#settings.driver.runAlone);
    this.#isOwnTable = given.table === undefined;
    this.#pool = relayPool(this.#settings);
  }

  /** In the order of writing. */
  async unsent(): Promise<UnsentJob[]> {
    const time = `CASE WHEN ${STATE} IN ('waiting', 'arriving') THEN t.due ELSE t.earliest END`;
    const rows = await this.#unsentRows(`t.seq, t.state, t.job, ${time} - t.created AS delay`);
    return rows.map(({ state, job, delay }) => ({
      ...readJob(textOf(job) ?? ''),
      isEvent: textOf(state) === 'event',
      delay: Math.max(0, Math.round(Number(delay) / 1000)),
    }));
  }

  /**
   * Subscribes these groups, and gives them copies of the earlier events that have these ids. Resolves to the ids of
   * those events that the table has.
   */
  async subscribe(groups: readonly Group[], eventIds: readonly string[]): Promise<Set<string>> {
    const columns = 't.seq, t.job, t.jobkey, t.earliest, t.keep, t.silent';
    const rows = await findByIds(this.#table, eventIds.map(escapeName), columns);
    const copies = [...rows.values()]
      .map((row) => ({ event: readEventRow(row), job: readJob(textOf(row.job) ?? '') }))
      .sort((a, b) => a.event.seq - b.event.seq)
      .flatMap(({ event, job }) =>
        groups.flatMap((group) =>
          group.event === job.name ? { event, group, job: writeJob({ ...job, tube: group.tube }) } : [],
        ),
      );
    await writeCopies(this.#table, copies);
    for (const group of groups) await storeGroup(this.#server.connection(), group);
    return new Set(eventIds.filter((id) => rows.has(escapeName(id))));
  }

  /** Records all reports, and sends all that is due. It fires no schedule. Resolves to whether any row has moved. */
  relay(): Promise<boolean> {
    return this.#underLease(async (lease, signal) => {
      const [settings, pool, inTurn] = [this.#settings, this.#pool, oneAtATime()];
      const record: RecordEndings = (endings) => inTurn(() => recordEndings(lease, endings));
      const steps = {
        fanOut: new FanOut(lease, pool, settings.log, await lease.readGroups()),
        ticks: { fire: () => Promise.resolve(false) },
        planner: new Planner(lease, settings.log),
        arrivals: new Arrivals(lease),
        sender: new Sender(lease, settings, pool, record),
      };
      readReports(lease, this.#server, record, () => undefined, signal).catch((error: unknown) => lease.end(error));
      const connection = this.#server.connection();
      await connection.ready;
      await untilReportsRead(connection, lease, signal);
      await new Auditor(lease, settings, pool, record, signal).audit(0);
      const poller = new TablePoller(lease, settings.pollMs, steps, inTurn, signal);
      let moves = 0;
      for (; await poller.move(await findWork(lease)); moves++) if (lease.renewInMs === 0) await lease.renew();
      return moves > 0;
    });
  }

  /** Moves the table's delays and deadlines on, to the end of the first or by `mostMs`. Resolves to how far. */
  skipDelay(mostMs: number): Promise<number> {
    return this.#underLease(async (lease) => {
      const { waiting, arriving, deadline } = await findWork(lease);
      const ms = Math.min(mostMs, Math.max(0, Math.min(waiting, arriving, deadline)) + SLACK_MS);
      if (ms === Infinity) return ms;
      const sooner = (column: string, when = '1 = 1'): string => `t.${column} - CASE WHEN ${when} THEN b.ms ELSE 0 END`;
      await lease.update(
        (await this.#unsentRows('t.seq')).map(({ seq }) => ({ seq: Number(seq), ms })),
        {
          columns: { ms: 'integer' },
          set: {
            ...{ earliest: sooner('earliest'), deadline: sooner('deadline') },
            due: sooner('due', `${STATE} IN ('waiting', 'arriving')`),
            child: sooner('child', `${STATE} = 'arriving' OR t.parent = '${DEADLINES}'`),
          },
          where: UNSENT,
        },
      );
      return ms;
    });
  }

  async close(): Promise<void> {
    await Promise.all([this.outbox.stop(), this.#pool.close()]);
    // The test may have closed its database already.
    if (this.#isOwnTable) await this.#table.run(`DROP TABLE ${this.#table.name.quoted}`).catch(() => undefined);
  }

  get #server(): Server {
    return this.#pool.servers[0] as Server;
  }

  async #unsentRows(columns: string): Promise<Row[]> {
    const rows = await this.#table.select(`SELECT ${columns} FROM ${this.#table.as('t')} WHERE ${UNSENT}`);
    return rows.sort((a, b) => Number(a.seq) - Number(b.seq));
  }

  #underLease<T>(work: (lease: Lease, signal: AbortSignal) => Promise<T>): Promise<T> {
    return this.#inTurn(async () => {
      // The code under test may have started it.
      await this.outbox.stopRelay();
      const lease = new Lease(this.#settings, this.#holder);
      try {
        if (!(await lease.take())) {
          const problem = `Another relay works on the table ${this.#table.name.given}.`;
          throw new StateError(`${problem} A test queue relays by itself, so start none in a test.`);
        }
        const result = await work(lease, lease.signal);
        await lease.giveUp();
        return result;
      } finally {
        lease.end();
      }
    });
  }
}
