import { exhaustMap, filter, first, lastValueFrom, type Observable, pairwise, takeUntil, timer } from 'rxjs';
import { isServerError, type ServerError } from '../../beanstalk/errors.js';
import { Link } from '../../beanstalk/link.js';
import { UnreachableError } from '../errors.js';
import type { ReserveSettings } from '../streams/reserve-options.js';
import type { Slots } from '../streams/slots.js';

const LOOK_EVERY_MS = 20;

/** Whether the server has a job that could be reserved now. */
async function hasReady(link: Link, tubes: readonly string[]): Promise<boolean> {
  const connection = link.connection();
  const all = await Promise.all(tubes.map((tube) => connection.statsTube(tube)));
  return all.some((stats) => stats && stats.number('current-jobs-ready') > 0 && stats.number('pause') === 0);
}

/** Fails for a server that cannot be reached only once the others have nothing left. */
async function anyReady(links: readonly Link[], tubes: readonly string[]): Promise<boolean> {
  const errors: ServerError[] = [];
  const ask = (link: Link): Promise<boolean> =>
    hasReady(link, tubes).catch((error: unknown) => {
      if (!isServerError(error)) throw error;
      errors.push(error);
      return false;
    });
  const answers = await Promise.all(links.map(ask));
  if (answers.includes(true)) return true;
  if (errors.length > 0) throw new UnreachableError(errors);
  return false;
}

/** Resolves once no job is ready on any server and none is running here, or once `stopping` emits. */
export async function drained(settings: ReserveSettings, slots: Slots, stopping: Observable<unknown>): Promise<void> {
  const links = settings.servers.map((address) => new Link(address, settings.heartbeatMs));
  // A job on its way from a server to this worker is neither ready nor running, so one quiet look proves nothing. Two
  // in a row, with no job started since the first began, do.
  const quiet = timer(0, LOOK_EVERY_MS).pipe(
    filter(() => slots.idle),
    exhaustMap(async () => {
      const { started } = slots;
      return { started, ready: await anyReady(links, settings.tubes) };
    }),
    pairwise(),
    first(([earlier, later]) => !earlier.ready && !later.ready && slots.idle && slots.started === earlier.started),
  );
  try {
    await lastValueFrom(quiet.pipe(takeUntil(stopping)), { defaultValue: undefined });
  } finally {
    await Promise.all(links.map((link) => link.close()));
  }
}
