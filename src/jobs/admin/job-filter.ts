import type { Connection } from '../../beanstalk/connection.js';
import type { Stats } from '../../beanstalk/stats-reader.js';
import { isInternalTube } from '../protocol/index.js';
import type { JobState, TubeStats } from './types.js';

export const STATES: readonly JobState[] = ['ready', 'delayed', 'running', 'failed'];

/** Which jobs are wanted. Without a tube, those of every tube are. */
export interface JobFilter {
  readonly tube: string | undefined;
  readonly states: readonly JobState[];
}

export function stateOf(job: Stats): JobState {
  const state = job.text('state');
  if (state === 'ready' || state === 'delayed') return state;
  return state === 'reserved' ? 'running' : 'failed';
}

export const idOf = (job: Stats): number => job.number('id');

export const inTubes = ({ tube }: JobFilter, job: Stats): boolean =>
  tube === undefined ? !isInternalTube(job.text('tube')) : job.text('tube') === tube;

export const isWanted = (filter: JobFilter, job: Stats): boolean =>
  filter.states.includes(stateOf(job)) && inTubes(filter, job);

/** Whether a job is sure to have been in a wanted state ever since it was put. */
export function wasAlwaysWanted({ states }: JobFilter, job: Stats): boolean {
  const mayHaveBeen = {
    failed: job.number('buries') > 0 || stateOf(job) === 'failed',
    running: job.number('reserves') > 0,
    delayed: job.number('delay') > 0 || job.number('releases') > 0,
    ready: stateOf(job) !== 'delayed' || job.number('reserves') > 0,
  };
  return STATES.every((state) => states.includes(state) || !mayHaveBeen[state]);
}

/** How many jobs these tubes have in these states. */
export const countOf = (tubes: readonly TubeStats[], states: readonly JobState[]): number =>
  tubes.reduce((sum, tube) => states.reduce((more, state) => more + tube[state], sum), 0);

/** The ids from `first` to `last`, in either direction. */
export const idRange = (first: number, last: number): number[] =>
  Array.from({ length: Math.abs(last - first) + 1 }, (_, step) => (last < first ? first - step : first + step));

/** Those of the jobs with these ids that exist, in the same order. They are all asked for in one write. */
export async function statsOf(connection: Connection, ids: readonly number[]): Promise<Stats[]> {
  return (await Promise.all(ids.map((id) => connection.statsJob(id)))).filter((job) => job !== undefined);
}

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
