import type { Connection } from '../../beanstalk/connection.js';
import { type JobState, STATES } from '../model/index.js';
import { isHiddenTube, type JobView } from '../protocol/index.js';
import type { TubeStats } from './types.js';

/** Which jobs are wanted. Without a tube, those of every tube are. */
export interface JobFilter {
  readonly tube: string | undefined;
  readonly states: readonly JobState[];
}

export const idOf = (job: JobView): number => job.id;

export const inTubes = ({ tube }: JobFilter, job: JobView): boolean =>
  tube === undefined ? !isHiddenTube(job.tube) : job.tube === tube;

export const isWanted = (filter: JobFilter, job: JobView): boolean =>
  filter.states.includes(job.state) && inTubes(filter, job);

/** Whether a job is sure to have been in a wanted state ever since it was put. */
export function wasAlwaysWanted({ states }: JobFilter, job: JobView): boolean {
  const mayHaveBeen = {
    failed: job.buries > 0 || job.state === 'failed',
    running: job.reserves > 0,
    delayed: job.delay > 0 || job.releases > 0,
    ready: job.state !== 'delayed' || job.reserves > 0,
  };
  return STATES.every((state) => states.includes(state) || !mayHaveBeen[state]);
}

/** How many jobs these tubes have in these states. */
export const countOf = (tubes: readonly TubeStats[], states: readonly JobState[]): number =>
  tubes.reduce((sum, tube) => states.reduce((more, state) => more + tube[state], sum), 0);

/** The ids from `first` to `last`, in either direction. */
export const idRange = (first: number, last: number): number[] =>
  Array.from({ length: Math.abs(last - first) + 1 }, (_, step) => (last < first ? first - step : first + step));

/** The id of the job that comes next in each of these states of each tube, as far as the server shows it. */
export async function headsOf(
  connection: Connection,
  tubes: readonly TubeStats[],
  states: readonly JobState[],
): Promise<number[]> {
  const peeks = tubes.flatMap(({ name, ready, delayed, failed }) => [
    ...(ready > 0 && states.includes('ready') ? [connection.peekReady(name)] : []),
    ...(delayed > 0 && states.includes('delayed') ? [connection.peekDelayed(name)] : []),
    ...(failed > 0 && states.includes('failed') ? [connection.peekBuried(name)] : []),
  ]);
  connection.leaveTube();
  return (await Promise.all(peeks.map(async (peek) => (await peek)?.id))).filter((id) => id !== undefined);
}
