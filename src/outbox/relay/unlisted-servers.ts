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
  readonly #elsewhere = new Set<string>();

  constructor(log: Log) {
    this.#log = log;
  }

  /** Logs, once, that jobs went to a server that only another machine can reach. They are left as they are. */
  isElsewhere({ server, host }: { server: string; host: string | undefined }): false {
    const place = `${server} of the machine ${host}`;
    if (this.#elsewhere.has(place)) return false;
    this.#elsewhere.add(place);
    const fix = 'Run the relay there, or give every relay an address that means the same server on each machine.';
    this.#log(`The outbox has jobs on ${place}. ${fix}`, { code: 'OUTBOX_SERVER_UNLISTED', server });
    return false;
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
