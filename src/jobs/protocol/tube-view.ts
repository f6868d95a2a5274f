import type { Connection } from '../../beanstalk/connection.js';

/** Whether the server has a job in `tubes` that could be reserved now. */
export async function hasReadyJob(connection: Connection, tubes: readonly string[]): Promise<boolean> {
  const all = await Promise.all(tubes.map((tube) => connection.statsTube(tube)));
  return all.some((stats) => stats && stats.number('current-jobs-ready') > 0 && stats.number('pause') === 0);
}
