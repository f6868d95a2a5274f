import { Connection, type StoredJob } from '../../beanstalk/connection.js';
import type { ConnectionError } from '../../beanstalk/errors.js';
import { clearInterval, performance, setInterval } from '../../common/real-time.js';
import { workerTimings } from '../../common/timings.js';
import { ReservationLostError } from '../errors.js';
import { JobList } from '../job-list.js';
import type { Log } from '../log.js';
import { CompletionBatch } from '../requests/completion-batch.js';
import type { ReplySweeper } from '../requests/reply-sweeper.js';
import { CancelWatcher } from './cancel-watcher.js';
import { Capacity } from './capacity.js';
import { hasBlocked } from './has-blocked.js';
import type { Limits } from './limits.js';
import { lostWith, Reservation, type ReservationOwner } from './reservation.js';
import type { ReserveSettings } from './reserve-options.js';
import type { Source } from './source.js';

/** One connection that reserves, and the jobs that it holds. Only it can settle them, and they are lost with it. */
export class ReservingConnection implements ReservationOwner {
  readonly connection: Connection;
  readonly log: Log;
  readonly limits: Limits | undefined;
  readonly sweeper: ReplySweeper;
  readonly completions: CompletionBatch;
  /** Resolves once it watches its tubes. */
  readonly ready: Promise<unknown>;
  /** Resolves once the socket is gone and its jobs have been told. */
  readonly closed: Promise<ConnectionError>;
  readonly #held = new JobList<Reservation>();
  readonly #cancels: CancelWatcher;
  readonly #capacity: Capacity;
  readonly #onJob: () => void;
  #reserving = 0;
  /** How many of the reserves have their job, and are asking about it. */
  #inspecting = 0;
  #retired = false;

  /** `onJob` is called as soon as the server hands one over. */
  constructor(source: Source, { heartbeatMs, log, codec }: ReserveSettings, onJob: () => void) {
    const { server, tubes, limits, sweeper, capacity } = source;
    const connection = (this.connection = new Connection(server, { timeoutMs: heartbeatMs, log }));
    this.log = log;
    this.limits = limits;
    this.sweeper = sweeper;
    this.completions = new CompletionBatch(connection);
    this.#cancels = new CancelWatcher(connection, this.#held, codec);
    this.#capacity = capacity;
    this.#onJob = onJob;
    this.ready = Promise.all([connection.ready, connection.watchOnly(tubes)]);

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
      this.#inspecting++;
      this.#onJob();
      const since = seconds > 0 ? performance.now() : askedAt;
      // The same id again means that its ttr ran out. The earlier run must not settle this one.
      this.#held.get(job.id)?.lose(new ReservationLostError('The job was delivered again, as its ttr ran out.'));

      const stats = await connection.statsJob(job.id);
      if (stats?.text('state') !== 'reserved') return undefined;
      const reservation = new Reservation(this, job, stats, since);
      if (reservation.stalls > 0) reservation.hasBlocked = await hasBlocked(connection, reservation);
      // If the reply lay unread for a whole ttr, it may be another worker that has the job reserved now.
      const doubtful = performance.now() - askedAt >= reservation.ttr * 1000;
      if (doubtful && !(await reservation.renew())) return undefined;
      this.#held.add(job.id, reservation);
      return reservation;
    } finally {
      if (job) this.#inspecting--;
      this.#reserving--;
      this.#closeIfDone();
    }
  }

  forget(reservation: Reservation): void {
    if (this.#held.get(reservation.id) !== reservation) return;
    this.#held.delete(reservation.id);
    this.#capacity.forget(reservation);
    this.#closeIfDone();
  }

  lookForCancels(): void {
    void this.#cancels.look();
  }

  noteRequest(): void {
    this.#cancels.noteRequest();
  }

  /** Hangs up once its reserves are answered and the last job that it holds is settled. */
  retire(): void {
    this.#retired = true;
    if (this.empty && !this.connection.established) this.connection.hangUp();
    else this.#closeIfDone();
  }

  #closeIfDone(): void {
    if (!this.#retired || !this.empty) return;
    this.completions.flush();
    void this.connection.close();
  }
}
