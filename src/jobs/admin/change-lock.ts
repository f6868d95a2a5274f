import type { Connection } from '../../beanstalk/connection.js';
import { performance, sleep } from '../../common/real-time.js';
import { adminTimings } from '../../common/timings.js';
import { CHANGING_FLAG, watchersIn } from '../format/internal-tubes.js';

/** The work that each connection had last. The server cannot tell its calls apart, so they take turns here. */
const lastWork = new WeakMap<Connection, Promise<unknown>>();

/** The server counts the watchers of a flag, and lets go for one that dies. One that is frozen is passed over. */
async function raiseAlone(connection: Connection): Promise<void> {
  const giveUpAt = performance.now() + adminTimings.changePatienceMs;
  for (let round = 1; ; round++) {
    connection.watch(CHANGING_FLAG);
    if (watchersIn(await connection.statsTube(CHANGING_FLAG)) === 1 || performance.now() > giveUpAt) return;
    connection.unwatch(CHANGING_FLAG);
    await sleep(Math.random() * Math.min(40, 4 * round));
  }
}

/** Does `work` while no other admin retries or removes jobs of this server. */
export function withChangeLock(connection: Connection, work: () => Promise<unknown>): Promise<void> {
  const locked = async (): Promise<void> => {
    await raiseAlone(connection);
    await work().finally(() => connection.unwatch(CHANGING_FLAG));
  };
  const done = (lastWork.get(connection) ?? Promise.resolve()).then(locked);
  lastWork.set(
    connection,
    done.catch(() => undefined),
  );
  return done;
}
