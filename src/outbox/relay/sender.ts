import type { Connection } from '../../beanstalk/connection.js';
import { JobTooBigError } from '../../beanstalk/errors.js';
import { checkInteger } from '../../common/checks.js';
import { performance } from '../../common/real-time.js';
import { outboxTimings } from '../../common/timings.js';
import {
  checkJobTube,
  type Codec,
  encodeWithHeaders,
  type JobHeaders,
  keptHeaders,
  MAX_RECORD_BYTES,
  messageOf,
  recordError,
  type Server,
  type ServerPool,
} from '../../jobs/internal/index.js';
import { integerOf, type Row, textOf } from '../database/results.js';
import { readJob, writeResult } from '../table/format.js';
import { ifSmall, withLargeCells } from '../table/large-cells.js';
import { BATCH_SIZE } from '../table/table.js';
import type { Ending, RecordEndings } from './endings.js';
import type { Lease } from './lease.js';
import { reportTubeOf, tryOn } from './servers.js';
import type { RelaySettings } from './settings.js';
import { handOver, type Outgoing, settleLeftovers } from './staging.js';

type Body = string | Uint8Array;

interface OutgoingBody {
  readonly body: Body;
  /** Whether the codec carries no headers, so that no worker can report. */
  readonly isMute: boolean;
}

/**
 * The body with the headers for its `reply`. If that is too big, the job does without its trace, and then those.
 */
function outgoingBody(codec: Codec, stored: Body, reply: JobHeaders, maxJobSize: number): OutgoingBody {
  const fits = (body: Body | undefined): body is Body => body !== undefined && Buffer.byteLength(body) <= maxJobSize;
  try {
    const { name, args, headers } = codec.decode(Buffer.from(stored));
    const own = keptHeaders(headers);
    const encode = (given: JobHeaders): Body | undefined => {
      const isPlain = Object.values(given).every((value) => value === undefined);
      const body = isPlain ? codec.encode(name, args) : encodeWithHeaders(codec, name, args, given);
      // Bytes are copied, since a codec may reuse its buffer.
      return typeof body === 'object' ? Buffer.from(body) : body;
    };

    const whole = encode({ ...own, ...reply });
    const isMute = whole === undefined;
    if (fits(whole)) return { body: whole, isMute };
    if (own.traceparent === undefined) return { body: stored, isMute };
    const untraced = { ...own, traceparent: undefined, tracestate: undefined };
    return { body: [encode({ ...untraced, ...reply }), stored].find(fits) ?? encode(untraced) ?? stored, isMute };
  } catch {
    return { body: stored, isMute: false };
  }
}

/** Sends the rows that are due, a batch at a time. Each batch goes to one server. */
export class Sender {
  readonly #lease: Lease;
  readonly #settings: RelaySettings;
  readonly #pool: ServerPool;
  readonly #record: RecordEndings;
  /** When each server was last known to have no batch that was cut short. */
  readonly #settledAt = new Map<Server, number>();
  /** Why each server could not be connected to. It is logged once a job has to wait for that. */
  readonly #connectErrors = new Map<Server, unknown>();
  /** The rows that were due at the last look, and did not fit in its batch. */
  #left: Row[] = [];
  #retryAt = 0;
  /** Since when every server has failed. */
  #failingSince = Infinity;

  constructor(lease: Lease, settings: RelaySettings, pool: ServerPool, record: RecordEndings) {
    this.#lease = lease;
    this.#settings = settings;
    this.#pool = pool;
    this.#record = record;
  }

  /** Whether no server has worked for so long that another relay should have a try. */
  get isCutOff(): boolean {
    return performance.now() - this.#failingSince > outboxTimings.cutOffMs;
  }

  /** It waits for no server that has yet to answer. */
  async settleLeftovers(): Promise<void> {
    for (const server of this.#pool.servers) {
      const now = performance.now();
      const isDue =
        now - (this.#settledAt.get(server) ?? -Infinity) > outboxTimings.leftoversMs && now >= this.#retryAt;
      if (!isDue || (server.resting && this.#pool.servers.length > 1)) continue;
      const connection = server.connection();
      if (!connection.established) connection.ready.catch((error: unknown) => this.#cannotConnect(server, error));
      else if (await this.#tryOn(server, () => settleLeftovers(this.#lease, connection))) {
        this.#settledAt.set(server, now);
      }
    }
  }

  /** Sends one batch. Resolves to whether it did. */
  async send(): Promise<boolean> {
    const isTooSoon = performance.now() < this.#retryAt;
    // Each try to connect may fail before a job gets its turn, which would leave the outage unlogged.
    if (isTooSoon) for (const [server, error] of this.#connectErrors) server.failed(messageOf(error), error);
    this.#connectErrors.clear();
    if (isTooSoon) return false;
    const rows = await this.#nextBatch();
    if (rows.length === 0) return false;
    const server = this.#bestServer();
    return this.#tryOn(server, async (connection) => {
      const refused: Ending[] = [];
      const jobs = rows.flatMap((row) => this.#toOutgoing(row, connection, refused));
      if (jobs.length > 0) await handOver(this.#lease, connection, jobs);
      if (refused.length > 0) await this.#record(refused);
      server.succeeded();
    });
  }

  async #nextBatch(): Promise<Row[]> {
    const { table } = this.#lease;
    const due =
      this.#left.length > 0
        ? this.#left
        : await table.select(
            `SELECT t.seq, t.silent, t.places, t.attempts, ${ifSmall(table, 'job')} FROM ${table.as('t', 'due')} ` +
              `WHERE t.state = 'waiting' AND t.due <= ${table.sql.now} ORDER BY t.due, t.seq ${table.sql.limit(BATCH_SIZE)}`,
          );
    const rows = await withLargeCells(table, due, 'job');
    this.#left = due.slice(rows.length);
    return rows;
  }

  /** Any that is connected and has not just failed, or else the one that failed longest ago. */
  #bestServer(): Server {
    const [first, ...others] = this.#pool.inOrder() as [Server, ...Server[]];
    return [first, ...others].find((server) => !server.resting && server.connection().established) ?? first;
  }

  /** A job that no server could ever take fails, so that it holds up no other. */
  #toOutgoing(row: Row, { maxJobSize, server }: Connection, refused: Ending[]): Outgoing[] {
    const [seq, token] = [Number(row.seq), this.#lease.nextToken()];
    const { codec, reports = codec.defaults?.reports ?? true } = this.#settings;
    try {
      const job = readJob(textOf(row.job) ?? '');
      const reply = { tube: reportTubeOf(this.#lease), request: token };
      // A tenant's job waits for its retries in the table, where it holds no place.
      const pastAttempts = integerOf(row.places) === undefined ? undefined : (integerOf(row.attempts) ?? 0);
      const { body, isMute } = outgoingBody(codec, job.body, { reply, pastAttempts }, maxJobSize);
      const size = Buffer.byteLength(body);
      if (size > maxJobSize) throw new JobTooBigError(size, maxJobSize, server);
      const [pri, ttr] = [checkInteger('pri', job.pri), checkInteger('ttr', job.ttr)];
      const silent = isMute ? 1 : (integerOf(row.silent) ?? (reports ? undefined : 1));
      return [{ seq, token, silent, tube: checkJobTube('tube', job.tube), pri, ttr, body }];
    } catch (error) {
      this.#settings.log(`The outbox cannot send the job in row ${seq}, which has failed. ${messageOf(error)}`, {
        code: 'OUTBOX_JOB_REFUSED',
        server,
        error,
      });
      refused.push({
        seq,
        seen: { state: 'waiting', id: undefined },
        outcome: 'failed',
        result: writeResult(recordError(error, MAX_RECORD_BYTES)),
      });
      return [];
    }
  }

  async #tryOn(server: Server, work: (connection: Connection) => Promise<void>): Promise<boolean> {
    const done = await tryOn(server, this.#lease, (connection) => work(connection).then(() => true));
    if (done) this.#failingSince = Infinity;
    else this.#backOff(server);
    return done ?? false;
  }

  #cannotConnect(server: Server, error: unknown): void {
    this.#connectErrors.set(server, error);
    this.#backOff(server);
  }

  #backOff(server: Server): void {
    server.rest();
    this.#left = [];
    this.#settledAt.delete(server);
    if (!this.#pool.servers.every(({ resting }) => resting)) return;
    this.#retryAt = performance.now() + outboxTimings.retryMs;
    this.#failingSince = Math.min(this.#failingSince, performance.now());
  }
}
