import type { Connection } from '../../beanstalk/connection.js';
import type { Stats } from '../../beanstalk/stats-reader.js';
import { sleep } from '../../common/real-time.js';
import { isInternalTube } from './hidden-tubes.js';
import type { JobIdentity, Stamp } from './receipt.js';

/** What the server's counters say of a job's past. They hold across workers, and need no storage of their own. */
export interface JobCounts {
  /** The attempt that comes next, is running or has failed. 1 for the first. */
  readonly attempt: number;
  /** How many reservations ended with no word from their worker. A binlog can make this too low. */
  readonly stalls: number;
  /** Whether it was kicked out of its first delay, so that its next release would pass for a hand-back. */
  readonly hasSpareKick: boolean;
}

/**
 * A failed attempt is a release. A hand-back is a release and a kick, and the retry of a failed job a bury and a kick.
 */
export function countsOf(job: Stats): JobCounts {
  const [state, releases, buries] = [job.text('state'), job.number('releases'), job.number('buries')];
  const kicks = Math.max(0, job.number('kicks') - buries + Number(state === 'buried'));
  return {
    attempt: 1 + Math.max(0, releases - kicks),
    stalls: job.number('reserves') - Number(state === 'reserved') - releases - buries,
    hasSpareKick: kicks > releases,
  };
}

/** An outbox's relay puts a job with a delay from this many seconds on, and kicks it once its table knows the job. */
export const STAGED_DELAY = 4_000_000_000;
/** How many different delays it uses, which tell its batches apart. */
export const STAGED_DELAY_VARIANTS = 200_000_000;

/** Whether the job waits out such a delay. A client that releases a job with the delay that it had makes it do so. */
export function hasStagedDelay(job: Stats): boolean {
  const variant = job.number('delay') - STAGED_DELAY;
  return variant >= 0 && variant < STAGED_DELAY_VARIANTS && job.text('state') === 'delayed';
}

/** Whether a relay has yet to kick this job. Nobody else may run or delete it. */
export const isStaged = (job: Stats): boolean => hasStagedDelay(job) && job.number('reserves') === 0;

/**
 * By how many seconds a job's age may differ from its stamp: both are rounded, and two clocks and a reply lie between.
 */
const MAX_YOUNGER = 3;
const MAX_OLDER = 10;
/** Less than a server takes to restart. */
const LOOK_MS = 5;
const MAX_LOOKS = 1000 / LOOK_MS;

function fitsStamp(job: Stats, { tube, second }: Stamp): boolean {
  const excess = job.number('age') - (Date.now() / 1000 - second);
  return job.text('tube') === tube && excess >= -MAX_YOUNGER && excess <= MAX_OLDER;
}

/** Undefined if whole seconds cannot tell. */
function isOlderThanProcess(job: Stats, server: Stats): boolean | undefined {
  const [age, uptime, file] = [job.number('age'), server.number('uptime'), job.number('file')];
  if (age !== uptime) return age > uptime;
  if (file === 0) return false;
  // Each start of the server begins a new file of the binlog. But the server also moves old jobs into that file.
  return file < server.number('binlog-current-index') ? true : undefined;
}

/** The stamped job, if a binlog has brought it through a restart. */
async function findSurvivor(connection: Connection, id: number, stamp: Stamp): Promise<Stats | undefined> {
  // Of a job and a process with the same age in seconds, the older is the first to reach the next second.
  for (let looks = 0; looks <= MAX_LOOKS; looks++) {
    const [server, job] = await Promise.all([connection.stats(), connection.statsJob(id)]);
    if (!job || !fitsStamp(job, stamp)) break;
    const isOlder = isOlderThanProcess(job, server);
    if (isOlder !== undefined) return isOlder ? job : undefined;
    await sleep(LOOK_MS);
  }
  return undefined;
}

/** A job's stats. Undefined if the job is gone, even if another job has its id by now. */
export async function findJob(connection: Connection, { id, stamp }: JobIdentity): Promise<Stats | undefined> {
  if (!connection.established) await connection.ready;
  const restarted = stamp !== undefined && stamp.instance !== connection.instance;
  const job = await (restarted ? findSurvivor(connection, id, stamp) : connection.statsJob(id));
  return job && !isInternalTube(job.text('tube')) ? job : undefined;
}

/** `findJob` for a job that has yet to end. One that is buried has failed. */
export async function findUnfinishedJob(connection: Connection, job: JobIdentity): Promise<Stats | undefined> {
  const stats = await findJob(connection, job);
  if (stats?.text('state') !== 'buried') return stats;
  // Another client may bury and kick in one write. No two looks fit between those.
  const again = await connection.statsJob(job.id);
  return again?.text('state') === 'buried' ? undefined : again;
}
