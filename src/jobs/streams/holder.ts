import type { Address } from '../../beanstalk/address.js';
import { Connection } from '../../beanstalk/connection.js';
import type { ConnectionError } from '../../beanstalk/errors.js';
import { ReservationLostError } from '../errors.js';
import type { Log } from '../log.js';
import { lostWith, type Owner, Reservation } from './reservation.js';
import type { ReserveSettings } from './reserve-options.js';
import { Roster } from './roster.js';

/** One connection that reserves, and the jobs that it holds. Only it can settle them, and they are lost with it. */
export class Holder implements Owner {
  readonly connection: Connection;
  readonly log: Log;
  /** Resolves once it watches its tubes. */
  readonly ready: Promise<unknown>;
  /** Resolves once the socket is gone and its jobs have been told. */
  readonly closed: Promise<ConnectionError>;
  readonly #held = new Roster<Reservation>();
  #reserving = 0;
  #waiting = false;
  #retired = false;

  constructor(address: Address, { tubes, heartbeatMs, log }: ReserveSettings) {
    const connection = (this.connection = new Connection(address, { timeoutMs: heartbeatMs, log }));
    this.log = log;
    this.ready = Promise.all([connection.ready, connection.watchOnly(tubes)]);

    const heartbeat = setInterval(() => {
      if (connection.idle) connection.ping();
    }, heartbeatMs);
    this.closed = connection.closed.then((error) => {
      clearInterval(heartbeat);
      for (const reservation of this.#held.members()) reservation.onLost?.(lostWith(error));
      return error;
    });
  }

  /** Whether it can wait for a job without holding up the commands of another. */
  get empty(): boolean {
    return this.#held.size === 0 && this.#reserving === 0;
  }

  get retired(): boolean {
    return this.#retired;
  }

  /** Reserves a job, waiting up to `seconds` for one. Only an `empty` holder may wait. */
  async reserve(seconds: number): Promise<Reservation | undefined> {
    this.#reserving++;
    this.#waiting = seconds > 0;
    try {
      const job = await this.connection.reserve(seconds);
      this.#waiting = false;
      if (!job) return undefined;
      const since = performance.now();
      // The same id again means that its ttr ran out. The earlier run must not settle this one.
      this.#held.withId(job.id)?.onLost?.(new ReservationLostError('The job was delivered again, as its ttr ran out.'));

      const stats = await this.connection.statsJob(job.id);
      if (stats?.text('state') !== 'reserved') return undefined;
      const reservation = new Reservation(this, job, stats, since);
      this.#held.add(reservation);
      return reservation;
    } finally {
      this.#reserving--;
      this.#closeIfDone();
    }
  }

  forget(reservation: Reservation): void {
    this.#held.remove(reservation);
    this.#closeIfDone();
  }

  /** Stops waiting for jobs, and hangs up once the last one that it holds is settled. */
  retire(): void {
    this.#retired = true;
    if (this.#waiting || !this.connection.established) this.connection.hangUp();
    else this.#closeIfDone();
  }

  #closeIfDone(): void {
    if (this.#retired && this.empty) void this.connection.close();
  }
}
