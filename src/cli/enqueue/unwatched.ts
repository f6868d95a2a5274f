import { exhaustMap, filter, merge, Observable, take, timer } from 'rxjs';
import type { Address } from '../../beanstalk/address.js';
import { Connection } from '../../beanstalk/connection.js';
import { DEFAULT_TUBE } from '../../beanstalk/limits.js';
import { commandTimings, connectionTimings } from '../../common/timings.js';
import { viewTube } from '../../jobs/internal/index.js';
import { warn } from '../output.js';

const MAX_NAMED = 5;

/** A server that does not answer is left out. */
async function hasUnwatchedJobs(connection: Connection, tube: string): Promise<boolean> {
  const view = await viewTube(connection, tube).catch(() => undefined);
  if (!view || view.running > 0) return false;
  // Every connection starts by watching the default tube, and so do this one and the producer's.
  const own = tube === DEFAULT_TUBE ? 2 : 0;
  return view.ready + view.delayed > 0 && view.watchers <= own;
}

function lookAt(address: Address, tube: string): Observable<boolean> {
  return new Observable((subscriber) => {
    const connection = new Connection(address, { timeoutMs: connectionTimings.silenceMs });
    subscriber.add(() => connection.destroy());
    return timer(commandTimings.firstLookMs, commandTimings.lookEveryMs)
      .pipe(exhaustMap(() => hasUnwatchedJobs(connection, tube)))
      .subscribe(subscriber);
  });
}

/**
 * Emits once, when a server has jobs in `tube` and no worker for them. A request tells neither where nor when its job
 * was stored, so this keeps looking at every server.
 */
export function whenUnwatched(tube: string, servers: readonly Address[]): Observable<unknown> {
  const looks = servers.map((address) => lookAt(address, tube));
  return merge(...looks).pipe(filter(Boolean), take(1));
}

/** Warns once of all these tubes, and names the first few. */
export function warnOfUnwatched(tubes: readonly string[]): void {
  if (tubes.length === 0) return;
  const more = tubes.length > MAX_NAMED ? ` and ${tubes.length - MAX_NAMED} more` : '';
  const named = `${tubes.length === 1 ? 'tube' : 'tubes'} ${tubes.slice(0, MAX_NAMED).join(', ')}${more}`;
  warn(`No worker watches the ${named}. Jobs wait there until one does.`);
}
