import type { Connection } from '../../beanstalk/connection.js';
import { ConnectionError, isServerError, orServerError } from '../../beanstalk/errors.js';
import type { Log } from '../../common/log-entry.js';
import { performance } from '../../common/real-time.js';
import { limitTimings } from '../../common/timings.js';
import { type ClientSettings, extendPause, LIMITS_FLAG, type Server, ServerPool } from '../protocol/index.js';

/** A worker's connections for its shared limits. It makes none until they are needed. */
export class LimitServers {
  readonly #pool: ServerPool;
  readonly #log: Log;
  readonly #prepared = new WeakSet<Connection>();
  /** When each server that is down last failed, by `performance.now()`. */
  readonly #failedAt = new Map<Server, number>();
  /** The connections on which a refusal has been logged. */
  readonly #refused = new WeakSet<Connection>();
  /** For each tube that is held, until when the worker may still have jobs that it reserved before. */
  readonly #heldUntil = new Map<string, number>();
  readonly #hasTickets: boolean;
  #holding = 0;
  #isClosed = false;

  /** Unless it `hasTickets`, it hangs up whenever it is done. */
  constructor(settings: ClientSettings, hasTickets: boolean) {
    this.#hasTickets = hasTickets;
    this.#pool = new ServerPool({ servers: settings.servers }, { poolSilenceMs: limitTimings.poolSilenceMs });
    this.#log = settings.log;
  }

  get connected(): Connection[] {
    return this.#pool.servers.flatMap(({ established }) => established ?? []);
  }

  /** Connects where it must. It waits for each server that is not known to be down, so that none is left out. */
  async reach(): Promise<Connection[]> {
    const missing = this.#pool.servers.filter(({ established }) => !established && !this.#isClosed);
    await Promise.all(missing.map((server) => this.#connect(server)));
    return this.connected;
  }

  /** Does `work` on each of these connections, and gives the answers of those that did not fail. */
  async each<T>(connections: readonly Connection[], work: (connection: Connection) => Promise<T>): Promise<T[]> {
    const on = async (connection: Connection): Promise<T[]> => {
      const answer = await orServerError(work(connection));
      if (!isServerError(answer)) return [answer];
      this.#noteFault(connection, answer);
      return [];
    };
    const answers = Promise.all(connections.map(on));
    this.#pool.keepOpenFor(answers);
    return (await answers).flat();
  }

  /** Keeps all workers from the tube for `seconds`. Resolves once every server that answers does so. */
  async hold(tube: string, seconds: number): Promise<void> {
    this.#heldUntil.set(tube, Infinity);
    this.#holding++;
    const held = this.reach().then((all) => this.each(all, (connection) => extendPause(connection, tube, seconds)));
    this.#pool.keepOpenFor(held);
    await held;
    this.#heldUntil.set(tube, performance.now() + limitTimings.heldJobsMs);
    if (--this.#holding > 0 || this.#hasTickets) return;
    for (const connection of this.connected) void connection.close();
  }

  /** Whether a job of this tube that the worker has must go back unstarted. */
  isHeld(tube: string): boolean {
    if (this.#heldUntil.size === 0) return false;
    if (performance.now() > (this.#heldUntil.get(tube) ?? Infinity)) this.#heldUntil.delete(tube);
    return this.#heldUntil.has(tube);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#pool.close();
  }

  async #connect(server: Server): Promise<void> {
    const failedAt = this.#failedAt.get(server);
    if (performance.now() - (failedAt ?? -Infinity) < limitTimings.reconnectMs) return;
    const connection = server.connection();
    if (!this.#prepared.has(connection)) {
      this.#prepared.add(connection);
      // Its reserves are for tickets, and must not take the jobs of `default`.
      connection.watchOnly([LIMITS_FLAG]).then(
        () => this.#failedAt.delete(server),
        () => this.#failedAt.set(server, performance.now()),
      );
    }
    if (failedAt === undefined) await orServerError(connection.ready);
  }

  /** The worker logs a server that it cannot reach. */
  #noteFault(connection: Connection, error: Error): void {
    const label = connection.server;
    const server = this.#pool.find(label);
    if (error instanceof ConnectionError) {
      if (server) this.#failedAt.set(server, performance.now());
    } else if (!this.#refused.has(connection)) {
      this.#refused.add(connection);
      const message = `Cannot count a shared limit on ${error.message}. Its jobs wait unless another server does.`;
      this.#log(message, { code: 'LIMIT_REFUSED', server: label, error });
    }
  }
}
