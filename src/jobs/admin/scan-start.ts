import type { Connection } from '../../beanstalk/connection.js';
import { ServerReplyError } from '../../beanstalk/errors.js';
import { STATES } from '../model/index.js';
import { isHiddenTube, PROBE_TUBE, viewJobs, viewServer } from '../protocol/index.js';
import { countOf, headsOf, type JobFilter } from './job-filter.js';
import { countTubes, tubesOf } from './stats.js';
import type { TubeStats } from './types.js';

/** Room in an estimate for the ids that no counter shows, such as those of puts that were cut short. */
const MARGIN = 10_000;

/** Resolves to an id that no job of the server is above. The command that decides it is sent at once. */
type ReadTopId = () => Promise<number>;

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
async function topIdReader(connection: Connection): Promise<ReadTopId> {
  const { added: stored, puts, binlogFile } = await viewServer(connection);
  const hasBinlog = binlogFile > 0;
  // The ids started at 1, and each put has got one.
  if (!hasBinlog && stored === puts) return async () => (await viewServer(connection)).puts;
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
  const server = await viewServer(connection);
  if (!server.draining || server.binlogFile === 0) return false;
  const heads = await viewJobs(connection, await headsOf(connection, await tubesOf(connection), STATES));
  return !heads.some((job) => job.age < server.uptime);
}

export const topId = async (connection: Connection): Promise<number> => (await topIdReader(connection))();

const TRIES = 6;
/** Counting very many tubes takes so long that no try would find a quiet moment. */
const MAX_TUBES_TO_TRY_AGAIN = 200;

/** How far a scan has come. It ends early once one of its counts shows that nothing is left to find. */
export interface ScanPosition {
  /** The server's process. */
  readonly instance: string;
  /** The id that it began with. */
  readonly top: number;
  /** The id that it goes on with, or 0 at its end. */
  readonly next: number;
  /** At most this many jobs of the tubes are left to find, in any state. */
  readonly left: number;
  /** At most this many are left that have been in a wanted state all along. */
  readonly wanted: number;
  /** The ids that it has given out of order. */
  readonly early: readonly number[];
}

const addedTo = (tubes: readonly TubeStats[]): number => tubes.reduce((sum, { added }) => sum + added, 0);

/**
 * Where a scan starts. A job that is counted but lies above the top would never be found, and would keep the scan from
 * ending early. So the top is read between two counts, and again if a job has come between them.
 */
export async function firstPosition(connection: Connection, { tube, states }: JobFilter): Promise<ScanPosition> {
  const listTubes = async (): Promise<string[]> =>
    tube === undefined ? (await connection.listTubes()).filter((name) => !isHiddenTube(name)) : [tube];
  const [readTop, firstNames] = await Promise.all([topIdReader(connection), listTubes()]);
  for (let tries = 1, names = firstNames; ; tries++) {
    const [before, top, after, namesNow] = await Promise.all([
      countTubes(connection, names),
      readTop(),
      countTubes(connection, names),
      listTubes(),
    ]);
    const counted = new Set(names);
    const growth = addedTo(after) - addedTo(before);
    const unsure = growth >= 0 && namesNow.every((name) => counted.has(name)) ? growth : Infinity;
    if (unsure === 0 || tries === TRIES || names.length > MAX_TUBES_TO_TRY_AGAIN) {
      const [left, wanted] = [countOf(before, STATES) + unsure, countOf(before, states) + unsure];
      return { instance: connection.instance, top, next: top, left, wanted, early: [] };
    }
    names = namesNow;
  }
}
