import type { Connection } from '../../beanstalk/connection.js';
import { performance, sleep } from '../../common/real-time.js';
import { adminTimings } from '../../common/timings.js';

/** From this many jobs a second, workers may need all the time that the server's one thread has. */
const BUSY_RATE = 1000;
const REST_FACTOR = 5;

/** Does `work`. If workers were keeping the server busy meanwhile, it then leaves the server to them for a while. */
export async function givingWay(connection: Connection, work: () => Promise<void>): Promise<void> {
  const deletes = async (): Promise<number> => (await connection.stats()).number('cmd-delete');
  const startedAt = performance.now();
  const [before] = await Promise.all([deletes(), work()]);
  const [after, ms] = [await deletes(), performance.now() - startedAt];
  if ((after - before) * 1000 >= BUSY_RATE * ms) await sleep(Math.min(adminTimings.restMs, REST_FACTOR * ms));
}
