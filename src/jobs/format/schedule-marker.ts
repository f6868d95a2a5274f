import type { Put } from '../../beanstalk/connection.js';
import { isTubeName } from '../../beanstalk/tube-name.js';
import { MAX_UINT32 } from '../../common/limits.js';
import { type Fields, isCount, isTime, versioned } from './fields.js';
import { isInternalTube, scheduleTube } from './internal-tubes.js';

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
