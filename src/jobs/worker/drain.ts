import { exhaustMap, filter, first, lastValueFrom, Observable, takeUntil } from 'rxjs';
import { clearInterval, clearTimeout, setInterval, setTimeout } from '../../common/real-time.js';
import { UnreachableError } from '../model/index.js';
import { hasReadyJob, ServerPool } from '../protocol/index.js';
import type { PoolReserver } from './pool-reserver.js';
import type { ReserveSettings } from './settings.js';

const LOOK_EVERY_MS = 20;

/** Not RxJS's `timer`, which stands still under fake timers. */
const looks = new Observable<void>((subscriber) => {
  const look = (): void => subscriber.next();
  const timeout = setTimeout(look, 0);
  const interval = setInterval(look, LOOK_EVERY_MS);
  return () => {
    clearTimeout(timeout);
    clearInterval(interval);
  };
});

/** Fails for a server that cannot be reached only once the others have nothing left. */
async function anyReady(pool: ServerPool, tubes: readonly string[]): Promise<boolean> {
  const { answers, unreachable } = await pool.ask((server) => hasReadyJob(server.connection(), tubes));
  if (answers.includes(true)) return true;
  if (unreachable.length > 0) throw new UnreachableError(unreachable);
  return false;
}

/**
 * A job on its way between a server and this worker is neither ready nor running, however long that way takes. So the
 * servers are asked once they have every release, and believed once every reserve from before their answer is back.
 */
async function isDrained(
  reserver: PoolReserver,
  inErrorHook: () => boolean,
  pool: ServerPool,
  tubes: readonly string[],
): Promise<boolean> {
  const { capacity } = reserver;
  const { received } = capacity;
  const settled = (await reserver.answered()) && !inErrorHook();
  return !(await anyReady(pool, tubes)) && settled && (await reserver.answered()) && capacity.received === received;
}

/**
 * Resolves once no job is ready on any server and none is running here, or once `stopping` emits. It also waits while
 * the consumer is `inErrorHook`, since a hook may yet enqueue a job.
 */
export async function drained(
  { servers, heartbeatMs, tubes }: ReserveSettings,
  reserver: PoolReserver,
  inErrorHook: () => boolean,
  stopping: Observable<unknown>,
): Promise<void> {
  const pool = new ServerPool({ servers }, { timeoutMs: heartbeatMs });
  const done = looks.pipe(
    filter(() => reserver.idle),
    exhaustMap(() => isDrained(reserver, inErrorHook, pool, tubes)),
    first(Boolean),
  );
  try {
    await lastValueFrom(done.pipe(takeUntil(stopping)), { defaultValue: undefined });
  } finally {
    await pool.close();
  }
}
