import type { Connection } from '../../beanstalk/connection.js';
import { tubesOf } from './tubes.js';

/** Kicks or deletes a buried job. Resolves to false if it is gone. */
export type Action = (connection: Connection, id: number) => Promise<boolean>;

export async function isBuried(connection: Connection, id: number): Promise<boolean> {
  return (await connection.statsJob(id))?.text('state') === 'buried';
}

/**
 * Applies `action` to the jobs that are buried now in `tube`, or in every tube, the oldest first. It goes by id because
 * `kick` turns to the delayed jobs if another operator got to the buried ones first.
 */
export async function forEachBuried(
  connection: Connection,
  tube: string | undefined,
  action: Action,
  onDone: (id: number) => void,
): Promise<void> {
  for (const { name, failed } of await tubesOf(connection, tube)) {
    // The count bounds the loop, since a retried job may be buried again before it ends.
    let job = failed > 0 ? await connection.peekBuried(name) : undefined;
    for (let left = failed; job && left > 0; left--) {
      const [done, next] = await Promise.all([action(connection, job.id), connection.peekBuried(name)]);
      if (done) onDone(job.id);
      job = next;
    }
  }
}
