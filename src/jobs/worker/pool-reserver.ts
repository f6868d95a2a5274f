import { Observable, tap } from 'rxjs';
import { clearTimeout, setTimeout } from '../../common/real-time.js';
import { connectionTimings } from '../../common/timings.js';
import { Permits } from '../limits/index.js';
import { messageOf } from '../model/index.js';
import { limitsFlag } from '../protocol/index.js';
import { ReplySweeper } from '../reports/index.js';
import { Capacity } from './capacity.js';
import { Limits } from './limits.js';
import type { Reservation } from './reservation.js';
import type { ReservingConnection, Source } from './reserving-connection.js';
import { ServerConnections } from './server-connections.js';
import { ServerReserver } from './server-reserver.js';
import type { NameLimits, ReserveSettings } from './settings.js';

function limitsOf(tube: string, { concurrency, rateLimit, shared }: NameLimits, capacity: Capacity): Limits {
  const limits = new Limits(concurrency, rateLimit, () => capacity.offer());
  limits.permits = shared && new Permits(capacity.limitServers, tube, shared, () => limits.claimed);
  limits.permits?.mayAskAgain.connect(() => capacity.offer());
  return limits;
}

/** A source on each server for each tube that has limits of its own, and one for all the other tubes. */
function sourcesOf({ servers, tubes, limitsByTube }: ReserveSettings, capacity: Capacity): Source[] {
  const limited = [...(limitsByTube ?? [])].map(([tube, own]) => ({
    tubes: [tube],
    flags: own.shared ? [limitsFlag(tube, own.shared)] : [],
    limits: limitsOf(tube, own, capacity),
  }));
  const others = tubes.filter((tube) => !limitsByTube?.has(tube));
  const groups = others.length > 0 ? [{ tubes: others, flags: [], limits: undefined }, ...limited] : limited;
  return servers.flatMap((server) => {
    const sweeper = new ReplySweeper(server);
    return groups.map((group) => ({ server, sweeper, capacity, ...group }));
  });
}

/**
 * Reserves from the servers of a pool, for one subscriber. It owns their connections and the capacity that they share.
 * `pipeline.ts` retries and merges its streams.
 */
export class PoolReserver {
  readonly sources: readonly Source[];
  readonly capacity: Capacity;
  readonly #settings: ReserveSettings;
  readonly #bySource: ServerConnections[] = [];
  /** The servers whose present outage has been logged. */
  readonly #down = new Set<string>();
  readonly #firstTries: Promise<void>[] = [];

  constructor(settings: ReserveSettings) {
    this.capacity = new Capacity(settings);
    this.sources = sourcesOf(settings, this.capacity);
    this.#settings = settings;
  }

  /**
   * The answer to each reserve of one source: a job, for which a place is claimed, or undefined. It fails when a
   * connection does, and may then be subscribed to again. Each outage is logged once. Call it once for each source.
   */
  reserveFrom(source: Source): Observable<Reservation | undefined> {
    const connections = new ServerConnections(source, this.#settings);
    this.#bySource.push(connections);
    let onTried: () => void;
    this.#firstTries.push(new Promise((resolve) => (onTried = resolve)));
    const { label } = source.server;

    return new Observable<Reservation | undefined>((subscriber) => {
      const reserver = new ServerReserver(connections, subscriber);
      reserver.ready.then(onTried, () => undefined);
      return () => reserver.stop();
    }).pipe(
      tap({
        next: () => {
          if (this.#down.size === 0 || !this.#down.delete(label)) return;
          this.#settings.log(`Reserving from ${label} again.`, { code: 'RESERVE_RESUMED', server: label });
        },
        error: (error: unknown) => {
          if (this.#down.has(label)) return;
          this.#down.add(label);
          this.#settings.log(`Cannot reserve from ${messageOf(error)}. Reconnecting until it is back.`, {
            code: 'RESERVE_INTERRUPTED',
            server: label,
            error,
          });
        },
        finalize: () => onTried(),
      }),
    );
  }

  /** Resolves once each server has been tried once, or reserving has stopped. */
  async tried(): Promise<void> {
    await Promise.all(this.#firstTries);
  }

  get reachesServer(): boolean {
    return this.#connections().some(({ connection }) => connection.open && connection.established);
  }

  /** Whether no job is running or waiting to run. One may still be on its way from a server. */
  get idle(): boolean {
    return this.capacity.running === 0 && !this.#connections().some(({ hasJobs }) => hasJobs);
  }

  /**
   * Resolves once every command so far has been answered and every settled job has its outcome, to false if a
   * connection failed first.
   */
  async answered(): Promise<boolean> {
    const busy = this.#connections().filter(({ connection }) => !connection.idle);
    const answers = await Promise.all(busy.map(({ connection }) => connection.ping()));
    await Promise.all(this.#connections().map(({ outcomes }) => outcomes));
    return answers.every(Boolean);
  }

  /** After reserving has stopped: resolves once no socket is left, which a silent server can delay for 5 seconds. */
  async close(): Promise<void> {
    const giveUp = (): void => this.#connections().forEach(({ connection }) => connection.destroy());
    const deadline = setTimeout(giveUp, connectionTimings.silenceMs);
    await Promise.all(this.#connections().map(({ closed }) => closed));
    clearTimeout(deadline);
    await Promise.all(
      [...new Set(this.sources.map(({ limits }) => limits?.permits))].map(async (each) => each?.close()),
    );
    await this.capacity.limitServers.close();
    await Promise.all([...new Set(this.sources.map(({ sweeper }) => sweeper))].map((sweeper) => sweeper.stop()));
  }

  #connections(): ReservingConnection[] {
    return this.#bySource.flatMap((connections) => connections.all());
  }
}
