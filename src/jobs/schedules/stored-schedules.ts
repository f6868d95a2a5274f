import type { Connection } from '../../beanstalk/connection.js';
import { sleep } from '../../common/real-time.js';
import { scheduleTimings } from '../../common/timings.js';
import { declaredFlag, jobsIn, SCHEDULE_PREFIX, watchersIn } from '../format/internal-tubes.js';
import { type Marker, readMarker } from '../format/schedule-marker.js';
import { MarkerLock } from './marker-lock.js';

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
