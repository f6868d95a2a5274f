import { parseAddress } from '../../beanstalk/address.js';
import { Connection } from '../../beanstalk/connection.js';
import { performance } from '../../common/real-time.js';
import { connectionTimings, outboxTimings } from '../../common/timings.js';
import type { Log } from '../../jobs/log.js';

async function answers(server: string): Promise<boolean> {
  let connection: Connection | undefined;
  try {
    connection = new Connection(parseAddress('server', server), { timeoutMs: connectionTimings.silenceMs });
    await connection.ready;
    return true;
  } catch {
    return false;
  } finally {
    connection?.destroy();
  }
}

/**
 * Servers that have jobs of the outbox, but are not among this relay's. During a deploy, other processes may well be
 * using such a server. So its jobs count as lost only once it does not answer.
 */
export class UnlistedServers {
  readonly #log: Log;
  readonly #known = new Map<string, { readonly up: boolean; readonly at: number }>();

  constructor(log: Log) {
    this.#log = log;
  }

  async isGone(server: string): Promise<boolean> {
    const last = this.#known.get(server);
    if (last && performance.now() - last.at < outboxTimings.unlistedMs) return !last.up;
    const up = await answers(server);
    this.#known.set(server, { up, at: performance.now() });
    if (up && !last?.up) {
      this.#log(
        `The outbox has jobs on ${server}, which is not in servers. Add it, or stop it to have them sent again.`,
        { code: 'OUTBOX_SERVER_UNLISTED', server },
      );
    }
    return !up;
  }
}
