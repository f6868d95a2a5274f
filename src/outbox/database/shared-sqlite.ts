import { sleep } from '../../common/real-time.js';
import { outboxTimings } from '../../common/timings.js';
import { untilAborted } from '../../common/waiting.js';
import { StateError } from '../../jobs/internal/index.js';
import type { Driver, Run } from './drivers.js';
import { isError } from './errors.js';

const LOOK_AGAIN_MS = 5;

/** SQLite refuses this pragma inside a transaction. Outside of one it changes nothing, since it is for `temp`. */
const inTransaction = (run: Run): Promise<boolean> =>
  run('PRAGMA temp.synchronous = OFF', []).then(
    () => false,
    (error: unknown) => isError(error, 'inTransaction'),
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
      // A pool of one connection keeps this waiting for as long as a transaction has that.
      if (await untilAborted(signal, () => inTransaction(run))) continue;
      try {
        const result = await run(sql, values);
        if (!(await inTransaction(run))) return result;
      } catch (error) {
        if (!isError(error, 'locked')) throw error;
      }
    }
  };
}

/** Runs a caller's write in no transaction. On SQLite's one connection, someone else's rollback would undo it. */
export function writingAlone({ dialect, runAlone }: Driver, advice: string): Run {
  if (dialect !== 'sqlite') return runAlone;
  return (sql, values) => {
    const signal = AbortSignal.timeout(outboxTimings.sqliteWaitMs);
    return betweenTransactions(runAlone, signal)(sql, values).catch((error: unknown) => {
      if (error !== signal.reason) throw error;
      throw new StateError(
        `The database stayed in a transaction for ${outboxTimings.sqliteWaitMs / 1000} s. ${advice}`,
      );
    });
  };
}
