import type { Connection } from '../../beanstalk/connection.js';
import { ServerReplyError } from '../../beanstalk/errors.js';
import { PROBE_TUBE } from '../format/internal-tubes.js';
import { countOf, headsOf, STATES, statsOf } from './job-filter.js';
import { tubesOf } from './tube-stats.js';

/** Room in an estimate for the ids that no counter shows, such as those of puts that were cut short. */
const MARGIN = 10_000;

/** Resolves to an id that no job of the server is above. The command that decides it is sent at once. */
export type ReadTopId = () => Promise<number>;

/** Stores an empty job to see which id it gets. One that a killed admin has left is deleted with it. */
async function probe(connection: Connection): Promise<number> {
  const put = { tube: PROBE_TUBE, pri: 0, delay: 0, ttr: 1, body: '' };
  const answers = Promise.all([connection.peekReady(PROBE_TUBE), connection.put(put)]);
  connection.leaveTube();
  const [left, id] = await answers;
  await Promise.all([connection.delete(id), left && connection.delete(left.id)]);
  return id - 1;
}

/** Where the ids of a server with a binlog may have started from. It goes by the jobs that the server shows. */
async function estimateFirstId(connection: Connection): Promise<number> {
  const tubes = await tubesOf(connection);
  const heads = await headsOf(connection, tubes, STATES);
  return heads.reduce((highest, id) => Math.max(highest, id), 0) + countOf(tubes, STATES);
}

/** Finds a way to learn this server's highest id, for which the protocol has no command. */
export async function topIdReader(connection: Connection): Promise<ReadTopId> {
  const stats = await connection.stats();
  const [stored, hasBinlog] = [stats.number('total-jobs'), stats.number('binlog-current-index') > 0];
  // The ids started at 1, and each put has got one.
  if (!hasBinlog && stored === stats.number('cmd-put')) return async () => (await connection.stats()).number('cmd-put');
  return () =>
    probe(connection).catch(async (error: unknown) => {
      // It is draining or full, which is just when someone wants to look.
      if (!(error instanceof ServerReplyError)) throw error;
      return (hasBinlog ? await estimateFirstId(connection) : 0) + stored + MARGIN;
    });
}

/**
 * Whether the highest id is only a guess. That is so on a server that refuses the probe, unless it shows a job that was
 * put since it started: the ids that it has given since then are counted.
 */
export async function isTopIdGuessed(connection: Connection): Promise<boolean> {
  const server = await connection.stats();
  if (server.text('draining') !== 'true' || server.number('binlog-current-index') === 0) return false;
  const heads = await statsOf(connection, await headsOf(connection, await tubesOf(connection), STATES));
  return !heads.some((job) => job.number('age') < server.number('uptime'));
}

export const topId = async (connection: Connection): Promise<number> => (await topIdReader(connection))();
