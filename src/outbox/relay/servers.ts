import type { Connection } from '../../beanstalk/connection.js';
import { isServerError } from '../../beanstalk/errors.js';
import { failoverTimings } from '../../common/timings.js';
import { KEPT_REPORTS_PREFIX, type Server, ServerPool } from '../../jobs/internal/index.js';
import type { Lease } from './lease.js';
import type { RelaySettings } from './settings.js';

/**
 * What a writer puts among the reports, to wake the relay. This is a stored format: `docs/contributing/formats.md`
 * describes it.
 */
export const HINT = '{"version":1,"kind":"hint"}';

/** The tube in which workers put the outbox's reports. */
export const reportTubeOf = ({ outboxId }: Pick<Lease, 'outboxId'>): string => `${KEPT_REPORTS_PREFIX}${outboxId}`;

/** Giving up on a slow server risks no duplicate here, so in a pool the relay soon does. */
export const relayPool = (settings: RelaySettings): ServerPool =>
  new ServerPool(settings, { timeoutMs: settings.timeoutMs, poolSilenceMs: failoverTimings.overdueMs });

/** Does `work` on a server. If the server fails, it is logged and rested, and this resolves to undefined. */
export async function tryOn<T>(
  server: Server,
  lease: Lease,
  work: (connection: Connection) => Promise<T>,
): Promise<T | undefined> {
  const result = await server.whenConnected(work);
  if (!isServerError(result)) return result;
  lease.signal.throwIfAborted();
  server.failed(result.message, result);
  return undefined;
}
