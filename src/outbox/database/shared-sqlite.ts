import { sleep } from '../../common/real-time.js';
import type { Run } from './drivers.js';
import { errorSays } from './results.js';

const LOOK_AGAIN_MS = 5;

/** SQLite refuses this pragma inside a transaction. Outside of one it changes nothing, since it is for `temp`. */
const inTransaction = (run: Run): Promise<boolean> =>
  run('PRAGMA temp.synchronous = OFF', []).then(
    () => false,
    (error: unknown) => errorSays(error, /inside a transaction/),
  );

/**
 * With SQLite, the relay often shares the application's one connection. It would then see rows that are not committed,
 * and a rollback would take its own writes along. So this runs a statement only between transactions, and again if one
 * began meanwhile. It also waits while another connection has the file locked. It gives up once `signal` aborts.
 */
export function betweenTransactions(run: Run, signal: AbortSignal): Run {
  return async (sql, values) => {
    for (let tries = 0; ; tries++) {
      if (tries > 0) await sleep(LOOK_AGAIN_MS);
      signal.throwIfAborted();
      if (await inTransaction(run)) continue;
      try {
        const result = await run(sql, values);
        if (!(await inTransaction(run))) return result;
      } catch (error) {
        if (!errorSays(error, /database is locked/)) throw error;
      }
    }
  };
}
