import { setMaxListeners } from 'node:events';
import { outboxTimings } from '../../common/timings.js';
import { oneAtATime, Pause, rest } from '../../common/waiting.js';
import type { ServerPool } from '../../jobs/internal/index.js';
import { Auditor } from './auditor.js';
import { Claim } from './claim.js';
import { type RecordEndings, recordEndings } from './endings.js';
import { FanOut } from './fan-out.js';
import type { Lease } from './lease.js';
import { Planner } from './planner.js';
import { purge } from './purge.js';
import { readReports } from './report-reader.js';
import { Sender } from './sender.js';
import type { RelaySettings } from './settings.js';
import { TablePoller } from './table-poller.js';
import { Arrivals } from './tenants.js';
import { Ticks } from './ticks.js';

const COPIED =
  "The outbox's table is a copy, or has one: its database has a new name, or another table's relay uses its id. " +
  'It now has an id of its own. The jobs that it had sent are left to the other table, and have failed in this one.';

/**
 * What the relay does while it has the lease. Resolves once each loop has finished its step, after `stopping` has
 * aborted or no server has answered for a while. It rejects with the first failure of the database, which ends the
 * lease.
 */
export async function workUnder(
  lease: Lease,
  settings: RelaySettings,
  pool: ServerPool,
  stopping: AbortSignal,
  onHealthy: () => void,
): Promise<void> {
  const groups = await lease.readGroups();
  const ending = new AbortController();
  const { signal } = ending;
  setMaxListeners(0, signal);
  const end = (): void => ending.abort();
  for (const cause of [stopping, lease.signal]) cause.addEventListener('abort', end, { signal });
  if (stopping.aborted || lease.signal.aborted) end();

  // A job must not end between the planner's look at it and the planner's note that another waits for it.
  const inTurn = oneAtATime();
  const record: RecordEndings = (endings) =>
    inTurn(async () => {
      const awaited = await recordEndings(lease, endings);
      if (awaited) poller.wake();
      return awaited;
    });
  const hangUp = (): Promise<unknown> => pool.close();
  lease.signal.addEventListener('abort', () => void hangUp());
  const planner = new Planner(lease, settings.log);
  const sender = new Sender(lease, settings, pool, record);
  const fanOut = new FanOut(lease, pool, settings.log, groups);
  const forRows = { fanOut, ticks: new Ticks(lease, settings), planner, arrivals: new Arrivals(lease), sender };
  const poller = new TablePoller(lease, settings.pollMs, forRows, inTurn, signal);
  const auditPause = new Pause(signal);
  poller.resumed.subscribe(() => auditPause.wake());
  const auditor = new Auditor(lease, settings, pool, record, signal);

  const claim = new Claim(lease, pool);
  if (lease.hasMoved || (await claim.isContested(signal))) {
    await auditor.disown();
    if (!signal.aborted) {
      await lease.renameOutbox();
      settings.log(COPIED, { code: 'OUTBOX_COPIED' });
    }
    end();
  }
  // After a rival has shown, the next lease finds out whether it stays.
  if (!signal.aborted) claim.renew(end);

  async function planAndSend(): Promise<void> {
    await poller.turn();
    if (sender.isCutOff) end();
  }

  async function renew(): Promise<void> {
    await rest(lease.renewInMs, signal);
    if (signal.aborted) return;
    await lease.renew();
    claim.renew(end);
    onHealthy();
  }

  const steps = [
    renew,
    planAndSend,
    ...pool.servers.map((server) => () => readReports(lease, server, record, () => poller.hint(), signal)),
    async () => auditPause.take(Math.max(await auditor.audit(), poller.isIdle ? outboxTimings.idleAuditPauseMs : 0)),
    async () => rest((await purge(lease, planner.caughtUpAt)) ? 0 : outboxTimings.purgeMs, signal),
  ];
  const repeat = async (step: () => Promise<void>): Promise<void> => {
    while (!signal.aborted) await step();
  };
  await Promise.all(steps.map((step) => repeat(step).catch((error: unknown) => lease.end(error))));
  await hangUp();
  lease.signal.throwIfAborted();
}
