import type { Connection } from '../beanstalk/connection.js';
import type { Stats } from '../beanstalk/stats-reader.js';
import { sleep } from '../common/real-time.js';
import { isInternalTube } from './format/internal-tubes.js';
import type { JobIdentity, Stamp } from './format/receipt.js';

/**
 * By how many seconds a job's age may differ from its stamp: both are rounded, and two clocks and a reply lie between.
 */
const MAX_YOUNGER = 3;
const MAX_OLDER = 10;
/** A worker hands a job back by burying and kicking it, which takes far less than this. */
const HAND_BACK_MS = 100;

/** Whether `job` is the stamped one, which a binlog has brought through a restart. */
function outlivedRestart(job: Stats, server: Stats, { tube, second }: Stamp): boolean {
  const [age, uptime, file] = [job.number('age'), server.number('uptime'), job.number('file')];
  // Each start of the server begins a new file of the binlog, which decides where whole seconds cannot.
  const olderThanProcess = age > uptime || (age === uptime && file > 0 && file < server.number('binlog-current-index'));
  const excess = age - (Date.now() / 1000 - second);
  return olderThanProcess && job.text('tube') === tube && excess >= -MAX_YOUNGER && excess <= MAX_OLDER;
}

/** A job's stats. Undefined if the job is gone, even if another job has its id by now. */
export async function findJob(connection: Connection, { id, stamp }: JobIdentity): Promise<Stats | undefined> {
  if (!connection.established) await connection.ready;
  const restarted = stamp !== undefined && stamp.instance !== connection.instance;
  const [server, job] = await Promise.all([restarted ? connection.stats() : undefined, connection.statsJob(id)]);
  if (!job || isInternalTube(job.text('tube'))) return undefined;
  return server && stamp && !outlivedRestart(job, server, stamp) ? undefined : job;
}

/** `findJob` for a job that has yet to end. One that is buried has ended, unless it is only being handed back. */
export async function findUnfinishedJob(connection: Connection, job: JobIdentity): Promise<Stats | undefined> {
  for (let buries: number | undefined; ;) {
    const stats = await findJob(connection, job);
    if (stats?.text('state') !== 'buried') return stats;
    if (stats.number('buries') === buries) return undefined;
    buries = stats.number('buries');
    await sleep(HAND_BACK_MS);
  }
}
