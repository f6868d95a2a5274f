import type { Connection } from '../../beanstalk/connection.js';
import { isTubeName } from '../../beanstalk/tube-name.js';
import { MAX_UINT32 } from '../../common/limits.js';
import { scheduleTimings } from '../../common/timings.js';
import type { Fields } from '../model/index.js';
import {
  declaredFlag,
  isCount,
  isHiddenTube,
  isTime,
  Marker,
  type MarkerFormat,
  type Revised,
  SCHEDULE_PREFIX,
  scheduleTube,
  tubesUnder,
  versioned,
  viewTube,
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

/**
 * A schedule's state, which workers share as a marker. This is a stored format: `docs/contributing/formats.md`
 * describes it.
 */
export interface ScheduleState extends Revised {
  readonly id: string;
  /** A hash of all that the code declared. */
  readonly fingerprint: string;
  readonly cron: string;
  readonly timeZone: string;
  readonly job: MarkerJob;
  /** The first tick that has been neither fired nor skipped, in milliseconds since 1970. */
  readonly next: number;
  readonly last?: LastTick | undefined;
}

const writeState = (state: ScheduleState): string => JSON.stringify({ version: 1, ...state });

/** The most that a marker grows by with its `revision` and `last`, beside the name of its job's tube. */
const MAX_GROWTH_BYTES = 150;

/** The size that a schedule's marker may reach. */
export const largestMarkerSize = (marker: ScheduleState): number =>
  Buffer.byteLength(writeState({ ...marker, last: undefined })) + marker.job.tube.length + MAX_GROWTH_BYTES;

const areTexts = (...values: unknown[]): boolean => values.every((value) => typeof value === 'string');

function isJob(value: unknown): value is MarkerJob {
  const { name, tube, pri, ttr, body } = Object(value) as Fields;
  const isJobTube = typeof tube === 'string' && isTubeName(tube) && !isHiddenTube(tube);
  return areTexts(name, body) && isJobTube && [pri, ttr].every((each) => isCount(each) && each <= MAX_UINT32);
}

function isLastTick(value: unknown): value is LastTick {
  const { at, id, stamp } = Object(value) as Fields;
  return isTime(at) && isCount(id) && areTexts(stamp);
}

/** Returns undefined for a body that is no marker. */
export function readScheduleState(body: Buffer): ScheduleState | undefined {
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
  return valid ? ({ id, revision, fingerprint, cron, timeZone, job, next, last } as ScheduleState) : undefined;
}

/**
 * The state that some markers of one schedule add up to. The highest revision counts, and a marker that was put again
 * after a wipe has revision 0. But a server that was away has missed revisions, so the latest tick of any counts too.
 */
export function currentState(markers: readonly ScheduleState[]): ScheduleState | undefined {
  const [newest] = markers.toSorted((a, b) => b.revision - a.revision || b.next - a.next);
  if (!newest) return undefined;
  const alike = markers.filter(({ cron, timeZone }) => cron === newest.cron && timeZone === newest.timeZone);
  const furthest = alike.reduce((best, each) => (each.next > best.next ? each : best), newest);
  return furthest === newest ? newest : { ...newest, next: furthest.next, last: furthest.last };
}

const FORMAT: MarkerFormat<ScheduleState> = { read: readScheduleState, write: writeState, merge: currentState };

export const markerOf = (id: string): Marker<ScheduleState> => new Marker(scheduleTube(id), FORMAT);

/** A schedule's state on one server, and how many running workers declare the schedule so. */
export interface StoredSchedule {
  readonly state: ScheduleState;
  readonly workers: number;
}

/** The schedules of one server. Those that no code has declared for a long time are deleted. */
export async function listSchedules(connection: Connection): Promise<StoredSchedule[]> {
  const isOld = (state: ScheduleState | undefined): boolean =>
    Date.now() - (state?.next ?? 0) >= scheduleTimings.forgetMs;
  const keep = async (tube: string): Promise<StoredSchedule[]> => {
    const marker = new Marker(tube, FORMAT);
    const state = await marker.read(connection);
    connection.leaveTube();
    if (!state) return [];
    const { watchers } = await viewTube(connection, declaredFlag(state.fingerprint));
    if (watchers > 0 || !isOld(state)) return [{ state, workers: watchers }];
    await marker.lock([connection], async (lock) => isOld(lock.state) && lock.remove());
    connection.leaveTube();
    return [];
  };
  return (await Promise.all((await tubesUnder(connection, SCHEDULE_PREFIX)).map(keep))).flat();
}
