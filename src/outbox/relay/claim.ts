// A copy of the database has the outbox's id and a lease of its own. If it has the same name too, only the servers can
// show that two relays work at once. A working relay keeps a flag paused there, each time for less than its lease
// lasts.
import type { Connection } from '../../beanstalk/connection.js';
import { performance } from '../../common/real-time.js';
import { leaseTimings } from '../../common/timings.js';
import { rest } from '../../common/waiting.js';
import { type Server, type ServerPool, viewTube } from '../../jobs/internal/index.js';
import type { Lease } from './lease.js';

const relayFlag = (outboxId: string): string => `signalstalk.flag.relay.${outboxId}`;

const claimSeconds = (): number => Math.ceil((2 * leaseTimings.renewMs) / 1000);

export class Claim {
  readonly #lease: Lease;
  readonly #pool: ServerPool;
  readonly #flag: string;
  /** The server's count of the flag's pauses after this relay's last. */
  readonly #pauses = new WeakMap<Connection, number>();

  constructor(lease: Lease, pool: ServerPool) {
    this.#lease = lease;
    this.#pool = pool;
    this.#flag = relayFlag(lease.outboxId);
  }

  /** Whether another relay keeps renewing its claim, which one whose lease has ended cannot. */
  async isContested(signal: AbortSignal): Promise<boolean> {
    const isClaimed = async (server: Server): Promise<boolean> =>
      (await viewTube(server.connection(), this.#flag)).pausedSeconds > 0;
    const sureAt = performance.now() + claimSeconds() * 1000 + leaseTimings.renewMs / 2;
    while (
      (await Promise.all(this.#pool.servers.map((server) => isClaimed(server).catch(() => false)))).includes(true)
    ) {
      if (performance.now() > sureAt) return true;
      await rest(leaseTimings.standByMs, signal);
      if (signal.aborted) break;
      await this.#lease.renew();
    }
    return false;
  }

  /**
   * Call it each time that the lease has been renewed. It waits for no server, and calls `onRival` if someone else has
   * paused the flag since.
   */
  renew(onRival: () => void): void {
    this.#lease.check();
    for (const server of this.#pool.servers) this.#renewOn(server.connection(), onRival).catch(() => undefined);
  }

  async #renewOn(connection: Connection, onRival: () => void): Promise<void> {
    const last = this.#pauses.get(connection);
    if (last === undefined) connection.watch(this.#flag);
    this.#pauses.set(connection, (last ?? Infinity) + 1);
    const [{ pauses: count }] = await Promise.all([
      viewTube(connection, this.#flag),
      connection.pauseTube(this.#flag, claimSeconds()),
    ]);
    this.#pauses.set(connection, count + 1);
    if (count > (last ?? Infinity)) onRival();
  }
}
