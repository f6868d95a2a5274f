import { exhaustMap, filter, first, lastValueFrom, Observable, takeUntil } from 'rxjs';
import { isServerError, type ServerError } from '../../beanstalk/errors.js';
import { clearInterval, clearTimeout, setInterval, setTimeout } from '../../common/real-time.js';
import { UnreachableError } from '../model/index.js';
import { Connector, hasReadyJob } from '../protocol/index.js';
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

/** What a consumer has under way. */
interface Activity {
  readonly reserver: PoolReserver;
  /** Whether an error hook is running, which may yet enqueue a job. */
  inErrorHook(): boolean;
}

/** Fails for a server that cannot be reached only once the others have nothing left. */
async function anyReady(connectors: readonly Connector[], tubes: readonly string[]): Promise<boolean> {
  const errors: ServerError[] = [];
  const ask = (connector: Connector): Promise<boolean> =>
    hasReadyJob(connector.connection(), tubes).catch((error: unknown) => {
      if (!isServerError(error)) throw error;
      errors.push(error);
      return false;
    });
  const answers = await Promise.all(connectors.map(ask));
  if (answers.includes(true)) return true;
  if (errors.length > 0) throw new UnreachableError(errors);
  return false;
}

/**
 * A job on its way between a server and this worker is neither ready nor running, however long that way takes. So the
 * servers are asked once they have every release, and believed once every reserve from before their answer is back.
 */
async function isDrained(
  activity: Activity,
  connectors: readonly Connector[],
  tubes: readonly string[],
): Promise<boolean> {
  const { reserver } = activity;
  const { received } = reserver;
  const settled = (await reserver.answered()) && !activity.inErrorHook();
  return (
    !(await anyReady(connectors, tubes)) && settled && (await reserver.answered()) && reserver.received === received
  );
}

/** Resolves once no job is ready on any server and none is running here, or once `stopping` emits. */
export async function drained(
  settings: ReserveSettings,
  activity: Activity,
  stopping: Observable<unknown>,
): Promise<void> {
  const connectors = settings.servers.map((address) => new Connector(address, settings.heartbeatMs));
  const done = looks.pipe(
    filter(() => activity.reserver.idle),
    exhaustMap(() => isDrained(activity, connectors, settings.tubes)),
    first(Boolean),
  );
  try {
    await lastValueFrom(done.pipe(takeUntil(stopping)), { defaultValue: undefined });
  } finally {
    await Promise.all(connectors.map((connector) => connector.close()));
  }
}
