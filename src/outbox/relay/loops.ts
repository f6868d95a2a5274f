import { setMaxListeners } from 'node:events';
import { nextTurn, performance } from '../../common/real-time.js';
import { outboxTimings } from '../../common/timings.js';
import { oneAtATime, rest } from '../../common/waiting.js';
import type { ServerPool } from '../../jobs/internal/index.js';
import { integerOf } from '../database/results.js';
import { Auditor } from './auditor.js';
import { Claim } from './claim.js';
import { type RecordEndings, recordEndings } from './endings.js';
import type { Lease } from './lease.js';
import { Planner } from './planner.js';
import { purge } from './purge.js';
import { readReports } from './report-reader.js';
import { Sender } from './sender.js';
import type { RelaySettings } from './settings.js';

const COPIED =
  "The outbox's table is a copy, or has one: its database has a new name, or another table's relay uses its id. " +
  'It now has an id of its own. The jobs that it had sent are left to the other table, and have failed in this one.';

/** For this long after a hint the relay looks without a pause, since most commits follow their INSERT at once. */
const EAGER_MS = 3;

/** Whether there is a row for the planner, and how soon one is due. It is the one statement of an idle poll. */
async function findWork({ uncheckedTable: table }: Lease): Promise<{ toPlan: boolean; dueInMs: number }> {
  const first = (state: string): string =>
    `(SELECT t.due FROM ${table.as('t', 'due')} WHERE t.state = '${state}' ORDER BY t.due, t.seq LIMIT 1)`;
  const [row] = await table.select(`SELECT ${first('new')} AS fresh, ${first('waiting')} - ${table.sql.now} AS ms`);
  return { toPlan: integerOf(row?.fresh) !== undefined, dueInMs: integerOf(row?.ms) ?? Infinity };
}

/** A loop's pause, which other loops can cut short. A `wake` between two pauses ends the next at once. */
class Pause {
  #woken = new AbortController();

  constructor(readonly ending: AbortSignal) {
    ending.addEventListener('abort', () => this.wake());
  }

  wake(): void {
    this.#woken.abort(null);
  }

  async take(ms: number): Promise<void> {
    // With a driver that never waits, a backlog would otherwise block the event loop.
    await (ms === 0 || this.#woken.signal.aborted ? nextTurn() : rest(ms, this.#woken.signal));
    if (this.#woken.signal.aborted && !this.ending.aborted) this.#woken = new AbortController();
  }
}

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
  const ending = new AbortController();
  const { signal } = ending;
  setMaxListeners(0, signal);
  const end = (): void => ending.abort();
  for (const cause of [stopping, lease.signal]) cause.addEventListener('abort', end, { signal });
  if (stopping.aborted) end();

  // A job must not end between the planner's look at it and the planner's note that another waits for it.
  const inTurn = oneAtATime();
  const [sendPause, auditPause] = [new Pause(signal), new Pause(signal)];
  /** When a writer last said that it has a row, and when a row was last sent, by `performance.now()`. */
  let [hintedAt, sentAt] = [-Infinity, performance.now()];
  const onHint = (): void => {
    hintedAt = performance.now();
    sendPause.wake();
  };
  const isIdle = (): boolean => performance.now() - sentAt > outboxTimings.idleAuditPauseMs;
  const record: RecordEndings = (endings) =>
    inTurn(async () => {
      const awaited = await recordEndings(lease, endings);
      if (awaited) sendPause.wake();
      return awaited;
    });
  const hangUp = (): Promise<unknown> => pool.close();
  lease.signal.addEventListener('abort', () => void hangUp());
  const planner = new Planner(lease, settings.log);
  const sender = new Sender(lease, settings, pool, record);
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
    await sender.settleLeftovers();
    const { toPlan, dueInMs } = await findWork(lease);
    if (!toPlan) planner.foundNothing();
    const planned = toPlan && (await inTurn(() => planner.plan()));
    const sent = (dueInMs <= 0 || planned) && (await sender.send());
    if (sent && isIdle()) auditPause.wake();
    if (sent) sentAt = performance.now();
    // The hinted row may not be committed yet. The longer that takes, the less often the relay looks.
    const sinceHint = performance.now() - hintedAt;
    const pollMs = Math.min(settings.pollMs, sinceHint < EAGER_MS ? 0 : sinceHint / 2);
    // A row that is due and was not sent waits for a server.
    await sendPause.take(planned || sent ? 0 : Math.min(pollMs, dueInMs > 0 ? dueInMs : outboxTimings.retryMs));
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
    ...pool.servers.map((server) => () => readReports(lease, server, record, onHint, signal)),
    async () => auditPause.take(Math.max(await auditor.audit(), isIdle() ? outboxTimings.idleAuditPauseMs : 0)),
    async () => rest((await purge(lease, planner.caughtUpAt)) ? 0 : outboxTimings.purgeMs, signal),
  ];
  const repeat = async (step: () => Promise<void>): Promise<void> => {
    while (!signal.aborted) await step();
  };
  await Promise.all(steps.map((step) => repeat(step).catch((error: unknown) => lease.end(error))));
  await hangUp();
  lease.signal.throwIfAborted();
}
