import { Observable, tap } from 'rxjs';
import type { Address } from '../../beanstalk/address.js';
import { MAX_SILENCE_MS } from '../../beanstalk/limits.js';
import { clearTimeout, setTimeout } from '../../common/real-time.js';
import { messageOf } from '../errors.js';
import { Capacity } from './capacity.js';
import type { Reservation } from './reservation.js';
import type { ReserveSettings } from './reserve-options.js';
import type { ReservingConnection } from './reserving-connection.js';
import { ServerConnections } from './server-connections.js';
import { ServerReserver, type ServerReserverOwner } from './server-reserver.js';

/** Reserves from the servers of a pool, for one subscriber. It owns their connections and the capacity that they share. */
export class PoolReserver implements ServerReserverOwner {
  readonly servers: readonly Address[];
  readonly capacity: Capacity;
  mayWait = true;
  /** How many jobs the servers have handed over so far, whether or not they were run. */
  received = 0;
  readonly #settings: ReserveSettings;
  readonly #byServer: ServerConnections[] = [];
  readonly #firstTries: Promise<void>[] = [];

  constructor(settings: ReserveSettings) {
    this.servers = settings.servers;
    this.capacity = new Capacity(settings.concurrency, settings.rateLimit);
    this.#settings = settings;
  }

  /**
   * The answer to each reserve on one server: a job, for which a place is claimed, or undefined. It fails when a
   * connection does, and may then be subscribed to again. Each outage is logged once. Call it once for each server.
   */
  reserveFrom(server: Address): Observable<Reservation | undefined> {
    const connections = new ServerConnections(server, this.#settings, () => this.received++);
    this.#byServer.push(connections);
    let onTried: () => void;
    this.#firstTries.push(new Promise((resolve) => (onTried = resolve)));
    let down = false;

    return new Observable<Reservation | undefined>((subscriber) => {
      const reserver = new ServerReserver(connections, this, subscriber);
      reserver.ready.then(onTried, () => undefined);
      return () => reserver.stop();
    }).pipe(
      tap({
        next: () => (down = false),
        error: (error: unknown) => {
          if (!down) this.#settings.log(`Cannot reserve from ${messageOf(error)}. Reconnecting until it is back.`);
          down = true;
        },
        finalize: () => onTried(),
      }),
    );
  }

  /** Resolves once each server has been tried once, or reserving has stopped. */
  async tried(): Promise<void> {
    await Promise.all(this.#firstTries);
  }

  /** Whether no job is running or waiting to run. One may still be on its way from a server. */
  get idle(): boolean {
    return this.capacity.running === 0 && !this.#connections().some(({ hasJobs }) => hasJobs);
  }

  /** Resolves once every command so far has been answered, to false if a connection failed first. */
  async answered(): Promise<boolean> {
    const busy = this.#connections().filter(({ connection }) => !connection.idle);
    return (await Promise.all(busy.map(({ connection }) => connection.ping()))).every(Boolean);
  }

  /** After reserving has stopped: resolves once no socket is left, which a silent server can delay for 5 seconds. */
  async close(): Promise<void> {
    const giveUp = (): void => this.#connections().forEach(({ connection }) => connection.destroy());
    const deadline = setTimeout(giveUp, MAX_SILENCE_MS);
    await Promise.all(this.#connections().map(({ closed }) => closed));
    clearTimeout(deadline);
  }

  #connections(): ReservingConnection[] {
    return this.#byServer.flatMap((connections) => connections.all());
  }
}
