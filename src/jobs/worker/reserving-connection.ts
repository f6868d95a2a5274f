import type { Address } from '../../beanstalk/address.js';
import { Connection, type StoredJob } from '../../beanstalk/connection.js';
import type { ConnectionError } from '../../beanstalk/errors.js';
import { IntegerMap } from '../../common/integer-map.js';
import type { Log } from '../../common/log-entry.js';
import { clearInterval, performance, setInterval } from '../../common/real-time.js';
import { requestTimings, workerTimings } from '../../common/timings.js';
import { Signal } from '../../signal/index.js';
import { type Codec, ReservationLostError } from '../model/index.js';
import { cancelFlag, CANCELLING_FLAG, isFlagUp, keepsEnding, viewJob } from '../protocol/index.js';
import { EndingReporter, replyIn, type ReplySweeper, ReportChannel } from '../reports/index.js';
import type { Capacity } from './capacity.js';
import type { Limits } from './limits.js';
import { MAX_AHEAD_BYTES } from './prefetch.js';
import { type Holder, lostWith, Reservation } from './reservation.js';
import type { ReserveSettings } from './settings.js';
import { lookIntoStalls } from './stalls.js';

/**
 * Some tubes on one server. Usually that is all of a consumer's tubes. A name with limits of its own has a source of
 * its own on each server, so that its jobs stay on the server while it is at its limit.
 */
export interface Source {
  readonly server: Address;
  readonly tubes: readonly string[];
  readonly limits: Limits | undefined;
  /** Its connections keep these up. */
  readonly flags: readonly string[];
  /** The sources of one server share it. */
  readonly sweeper: ReplySweeper;
  /** All sources share it. */
  readonly capacity: Capacity;
}

/** Looks for the flags by which producers cancel the jobs that one connection holds. */
class CancelWatcher {
  readonly #connection: Connection;
  readonly #held: IntegerMap<Reservation>;
  readonly #codec: Codec;
  #looking = false;
  #requestTimer: NodeJS.Timeout | undefined;

  constructor(connection: Connection, held: IntegerMap<Reservation>, codec: Codec) {
    this.#connection = connection;
    this.#held = held;
    this.#codec = codec;
  }

  /** It costs one command, unless something is being cancelled on the server. */
  async look(): Promise<void> {
    if (this.#looking) return;
    this.#looking = true;
    const lookFor = async (reservation: Reservation): Promise<void> => {
      if (!(await this.#isUp(cancelFlag(reservation.id)))) return;
      if (reservation.listener) reservation.listener.onCancel();
      else if (this.#held.get(reservation.id) === reservation) this.#cancelUnstarted(reservation);
    };
    if (await this.#isUp(CANCELLING_FLAG)) await Promise.all(this.#held.toArray().map(lookFor));
    this.#looking = false;
  }

  /** Looks often, for as long as the connection holds a request's job. */
  noteRequest(): void {
    if (this.#connection.open)
      this.#requestTimer ??= setInterval(() => this.#onRequestTimer(), requestTimings.cancelLookMs).unref();
  }

  stop(): void {
    clearInterval(this.#requestTimer);
    this.#requestTimer = undefined;
  }

  /** It goes as if it had been waiting on the server, with no outcome. A request notices by itself that it is gone. */
  #cancelUnstarted(reservation: Reservation): void {
    const { id, tube, attempt, body, holder } = reservation;
    const reply = replyIn(body, this.#codec);
    const job = { id, server: this.#connection.server, tube, attempt };
    if (reply && keepsEnding(reply)) new EndingReporter(holder.reports, reply, job).cancelled();
    reservation.lost = true;
    reservation.cancel().catch(() => undefined);
  }

  #onRequestTimer(): void {
    if (this.#held.toArray().some(({ isRequest }) => isRequest)) {
      void this.look();
    } else {
      this.stop();
      // The connection still uses the reply tube of its last report, which would keep that tube on the server.
      this.#connection.leaveTube();
    }
  }

  /** A failure of the connection is dealt with elsewhere. */
  #isUp(flag: string): Promise<boolean> {
    return isFlagUp(this.#connection, flag).catch(() => false);
  }
}

/** One connection that reserves, and the jobs that it holds. Only it can settle them, and they are lost with it. */
export class ReservingConnection implements Holder {
  readonly connection: Connection;
  readonly log: Log;
  readonly limits: Limits | undefined;
  readonly reports: ReportChannel;
  readonly gone = new Signal<[job: Reservation]>();
  outcomes = Promise.resolve();
  /** Resolves once it watches its tubes. */
  readonly ready: Promise<unknown>;
  /** Resolves once the socket is gone and its jobs have been told. */
  readonly closed: Promise<ConnectionError>;
  readonly #held = new IntegerMap<Reservation>();
  readonly #cancels: CancelWatcher;
  readonly #capacity: Capacity;
  #reserving = 0;
  /** How many of the reserves have their job, and are asking about it. */
  #inspecting = 0;
  #inspectingBytes = 0;
  readonly #concurrency: number;
  #retired = false;

  constructor(source: Source, { heartbeatMs, log, codec, concurrency }: ReserveSettings) {
    const { server, tubes, flags, limits, sweeper, capacity } = source;
    const connection = (this.connection = new Connection(server, { timeoutMs: heartbeatMs, log }));
    this.log = log;
    this.limits = limits;
    this.reports = new ReportChannel(connection, sweeper, log);
    this.#cancels = new CancelWatcher(connection, this.#held, codec);
    this.#capacity = capacity;
    this.#concurrency = concurrency;
    this.gone.connect((job) => this.#forget(job));
    this.reports.requestActive.connect(() => this.#cancels.noteRequest());
    this.ready = Promise.all([connection.ready, connection.watchOnly([...tubes, ...flags])]);

    const heartbeat = setInterval(
      () => {
        if (this.#held.size > 0) this.lookForCancels();
        else if (connection.idle) void connection.ping();
      },
      Math.min(heartbeatMs, workerTimings.heartbeatMs),
    );
    this.closed = connection.closed.then((error) => {
      clearInterval(heartbeat);
      this.#cancels.stop();
      for (const reservation of this.#held.toArray()) reservation.lose(lostWith(error));
      return error;
    });
  }

  /** Whether it can wait for a job without holding up the commands of another. */
  get empty(): boolean {
    return this.load === 0;
  }

  /** How many jobs it holds or has asked for. */
  get load(): number {
    return this.#held.size + this.#reserving;
  }

  get hasJobs(): boolean {
    return this.#held.size + this.#inspecting > 0;
  }

  get retired(): boolean {
    return this.#retired;
  }

  /** Reserves a job, waiting up to `seconds` for one. Only an `empty` connection may wait. */
  async reserve(seconds: number): Promise<Reservation | undefined> {
    const { connection } = this;
    const askedAt = performance.now();
    let job: StoredJob | undefined;
    this.#reserving++;
    try {
      job = await connection.reserve(seconds);
      if (!job) return undefined;
      const isTooMuch = this.#hasTooMuchAhead;
      if (isTooMuch) job = { ...job, body: Buffer.alloc(0) };
      this.#inspecting++;
      this.#inspectingBytes += job.body.length;
      this.#capacity.received++;
      const since = seconds > 0 ? performance.now() : askedAt;
      // The same id again means that its ttr ran out. The earlier run must not settle this one.
      this.#held.get(job.id)?.lose(new ReservationLostError('The job was delivered again, as its ttr ran out.'));

      // This reply has waited behind a block, and the next may wait behind another. A failure shows below.
      if (this.#capacity.isPaused) {
        connection.touch(job.id).catch(() => undefined);
        connection.flush();
      }
      const view = await viewJob(connection, job.id);
      if (view?.state !== 'running') return undefined;
      const reservation = new Reservation(this, job, view, since);
      if (reservation.stalls > 0) await lookIntoStalls(reservation);
      // If the reply lay unread for a whole ttr, it may be another worker that has the job reserved now.
      const doubtful = performance.now() - askedAt >= reservation.ttr * 1000;
      if (doubtful && !(await reservation.renew())) return undefined;
      reservation.lacksBody = isTooMuch;
      this.#held.add(job.id, reservation);
      return reservation;
    } finally {
      if (job) this.#inspecting--;
      this.#inspectingBytes -= job?.body.length ?? 0;
      this.#reserving--;
      this.#closeIfDone();
    }
  }

  lookForCancels(): void {
    void this.#cancels.look();
  }

  /** Hangs up once its reserves are answered and the last job that it holds is settled. */
  retire(): void {
    this.#retired = true;
    if (this.empty && !this.connection.established) this.connection.hangUp();
    else this.#closeIfDone();
  }

  /** Large jobs may follow small ones, for which many reserves were sent. */
  get #hasTooMuchAhead(): boolean {
    const isOver = this.#inspectingBytes > MAX_AHEAD_BYTES && this.#inspecting >= this.#concurrency;
    return isOver && this.#capacity.prefetch?.isAuto === true;
  }

  #forget(reservation: Reservation): void {
    if (this.#held.get(reservation.id) !== reservation) return;
    this.#held.delete(reservation.id);
    this.#capacity.forget(reservation);
    this.#closeIfDone();
  }

  #closeIfDone(): void {
    if (!this.#retired || !this.empty) return;
    this.reports.flush();
    void this.connection.close();
  }
}
