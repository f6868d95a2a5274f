// A copy of the database has the outbox's id and a lease of its own, so only the servers can show that two relays work
// at once. A working relay keeps a flag paused there, each time for less than its lease lasts.
import type { Connection } from '../../beanstalk/connection.js';
import type { Connector } from '../../beanstalk/connector.js';
import { performance } from '../../common/real-time.js';
import { leaseTimings } from '../../common/timings.js';
import { relayFlag } from '../../jobs/format/internal-tubes.js';
import type { Lease } from './lease.js';
import { rest } from './waiting.js';

const claimSeconds = (): number => Math.ceil((2 * leaseTimings.renewMs) / 1000);

export class Claim {
  readonly #lease: Lease;
  readonly #servers: readonly Connector[];
  readonly #flag: string;
  readonly #watching = new WeakSet<Connection>();

  constructor(lease: Lease, servers: readonly Connector[]) {
    this.#lease = lease;
    this.#servers = servers;
    this.#flag = relayFlag(lease.outboxId);
  }

  /** Whether another relay keeps renewing its claim, which one whose lease has ended cannot. */
  async isContested(signal: AbortSignal): Promise<boolean> {
    const isClaimed = async (server: Connector): Promise<boolean> =>
      ((await server.connection().statsTube(this.#flag))?.number('pause') ?? 0) > 0;
    const sureAt = performance.now() + claimSeconds() * 1000 + leaseTimings.renewMs / 2;
    while ((await Promise.all(this.#servers.map((server) => isClaimed(server).catch(() => false)))).includes(true)) {
      if (performance.now() > sureAt) return true;
      await rest(leaseTimings.standByMs, signal);
      if (signal.aborted) break;
      await this.#lease.renew();
    }
    return false;
  }

  /** Call it each time that the lease has been renewed. It waits for no server. */
  renew(): void {
    this.#lease.check();
    for (const server of this.#servers) {
      const connection = server.connection();
      if (!this.#watching.has(connection)) connection.watch(this.#flag);
      this.#watching.add(connection);
      connection.pauseTube(this.#flag, claimSeconds()).catch(() => undefined);
    }
  }
}
