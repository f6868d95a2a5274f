import type { Connection } from '../../beanstalk/connection.js';
import { isServerError } from '../../beanstalk/errors.js';
import { connectionTimings, failoverTimings } from '../../common/timings.js';
import { OUTBOX_PREFIX, PoolServer } from '../../jobs/internal/index.js';
import type { Lease } from './lease.js';
import type { RelaySettings } from './settings.js';

/** The tube in which workers put the outbox's reports. */
export const reportTubeOf = ({ outboxId }: Lease): string => `${OUTBOX_PREFIX}${outboxId}`;

export function relayServers({ servers, timeoutMs, log }: RelaySettings): PoolServer[] {
  // Giving up on a slow server risks no duplicate here, so in a pool the relay soon does.
  const silenceMs = timeoutMs ?? (servers.length > 1 ? failoverTimings.overdueMs : connectionTimings.silenceMs);
  return servers.map((address) => new PoolServer(address, silenceMs, log));
}

/** Does `work` on a server. If the server fails, it is logged and rested, and this resolves to undefined. */
export async function tryOn<T>(
  server: PoolServer,
  lease: Lease,
  work: (connection: Connection) => Promise<T>,
): Promise<T | undefined> {
  try {
    const connection = server.connection();
    await connection.ready;
    return await work(connection);
  } catch (error) {
    lease.signal.throwIfAborted();
    if (!isServerError(error)) throw error;
    server.failed(error.message, error);
    return undefined;
  }
}
