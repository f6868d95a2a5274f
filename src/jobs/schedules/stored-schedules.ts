import type { Connection, Put } from '../../beanstalk/connection.js';
import { isTubeName } from '../../beanstalk/tube-name.js';
import { MAX_UINT32 } from '../../common/limits.js';
import { sleep } from '../../common/real-time.js';
import { scheduleTimings } from '../../common/timings.js';
import {
  declaredFlag,
  type Fields,
  isCount,
  isInternalTube,
  isTime,
  jobsIn,
  MarkerLock,
  SCHEDULE_PREFIX,
  scheduleTube,
  versioned,
  watchersIn,
} from '../protocol/index.js';

/** The job that a schedule makes, ready for an `Admin` that has never seen the code. */
export interface MarkerJob {
  readonly name: string;
  readonly tube: string;
  readonly pri: number;
  readonly ttr: number;
  /** In base64. */
  readonly body: string;
}

/** A tick that has fired, and the job that it made. */
export interface LastTick {
  /** Milliseconds since 1970. */
  readonly at: number;
  readonly id: number;
  /** As in a receipt. */
  readonly stamp: string;
}

/** A schedule's state, which workers share as a job. This is a stored format: `docs/formats.md` describes it. */
export interface Marker {
  readonly id: string;
  /** Rises with each change. Of several markers, the highest counts. */
  readonly revision: number;
  /** A hash of all that the code declared. */
  readonly fingerprint: string;
  readonly cron: string;
  readonly timeZone: string;
  readonly job: MarkerJob;
  /** The first tick that has been neither fired nor skipped, in milliseconds since 1970. */
  readonly next: number;
  readonly last?: LastTick | undefined;
}

/** Seconds for which a worker that froze while it held a marker keeps the schedule from the others. */
export const MARKER_TTR = 30;

export function writeMarker(marker: Marker): Put {
  const body = JSON.stringify({ version: 1, ...marker });
  return { tube: scheduleTube(marker.id), pri: MAX_UINT32, delay: 0, ttr: MARKER_TTR, body };
}

/** The most that a marker grows by with its `revision` and `last`, beside the name of its job's tube. */
const MAX_GROWTH_BYTES = 150;

/** The size that a schedule's marker may reach. */
export const largestMarkerSize = (marker: Marker): number =>
  Buffer.byteLength(writeMarker({ ...marker, last: undefined }).body) + marker.job.tube.length + MAX_GROWTH_BYTES;

const areTexts = (...values: unknown[]): boolean => values.every((value) => typeof value === 'string');

function isJob(value: unknown): value is MarkerJob {
  const { name, tube, pri, ttr, body } = Object(value) as Fields;
  const isJobTube = typeof tube === 'string' && isTubeName(tube) && !isInternalTube(tube);
  return areTexts(name, body) && isJobTube && [pri, ttr].every((each) => isCount(each) && each <= MAX_UINT32);
}

function isLastTick(value: unknown): value is LastTick {
  const { at, id, stamp } = Object(value) as Fields;
  return isTime(at) && isCount(id) && areTexts(stamp);
}

/** Returns undefined for a body that is no marker. */
export function readMarker(body: Buffer): Marker | undefined {
  let fields: Fields | undefined;
  try {
    fields = versioned(JSON.parse(body.toString()));
  } catch {
    return undefined;
  }
  const { id, revision, fingerprint, cron, timeZone, job, next, last } = fields ?? {};
  const valid =
    areTexts(id, fingerprint, cron, timeZone) &&
    /^\w{1,64}$/.test(fingerprint as string) &&
    isCount(revision) &&
    isJob(job) &&
    isTime(next) &&
    (last === undefined || isLastTick(last));
  return valid ? ({ id, revision, fingerprint, cron, timeZone, job, next, last } as Marker) : undefined;
}

/** A marker cannot be read while a worker has it, which takes a few round trips. */
const RETRY_MS = 20;
const MAX_TRIES = 100;

/** A schedule's marker, and how many running workers declare the schedule so. */
export interface StoredSchedule {
  readonly marker: Marker;
  readonly workers: number;
}

async function peekMarker(connection: Connection, tube: string): Promise<Marker | undefined> {
  for (let tries = 1; ; tries++) {
    const [job, stats] = await Promise.all([connection.peekReady(tube), connection.statsTube(tube)]);
    if (job || jobsIn(stats) === 0 || tries === MAX_TRIES) return job && readMarker(job.body);
    await sleep(RETRY_MS);
  }
}

/** Undefined if the tube has no marker that can be read. */
export async function readSchedule(connection: Connection, tube: string): Promise<StoredSchedule | undefined> {
  const marker = await peekMarker(connection, tube);
  connection.leaveTube();
  return marker && { marker, workers: watchersIn(await connection.statsTube(declaredFlag(marker.fingerprint))) };
}

/** The schedules of one server. Those that no code has declared for a long time are deleted. */
export async function listSchedules(connection: Connection): Promise<StoredSchedule[]> {
  const keep = async (tube: string): Promise<StoredSchedule[]> => {
    const stored = await readSchedule(connection, tube);
    if (!stored) return [];
    if (stored.workers > 0 || Date.now() - stored.marker.next < scheduleTimings.forgetMs) return [stored];
    await MarkerLock.with([connection], tube, async (lock) => {
      if (Date.now() - (lock.marker?.next ?? 0) >= scheduleTimings.forgetMs) await lock.remove();
    });
    connection.leaveTube();
    return [];
  };
  const tubes = (await connection.listTubes()).filter((tube) => tube.startsWith(SCHEDULE_PREFIX));
  return (await Promise.all(tubes.map(keep))).flat();
}
