import type { Connection } from '../../beanstalk/connection.js';
import { invalid, show } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import { performance, sleep } from '../../common/real-time.js';
import { markerTimings } from '../../common/timings.js';
import { type Codec, type Receipt, StateError, UnreachableError } from '../model/index.js';
import { type MarkerLock, orUnreachable, type ServerPool, viewServer } from '../protocol/index.js';
import {
  currentState,
  fireTick,
  listSchedules,
  markerOf,
  type ScheduleState,
  type StoredSchedule,
  tickJob,
} from '../schedules/index.js';
import type { ScheduleInfo, ScheduleList } from './types.js';

const RETRY_MS = 20;

function toScheduleInfo({ state, workers }: StoredSchedule, server: string): ScheduleInfo {
  const { id, job, cron, timeZone, next, last } = state;
  return {
    id,
    name: job.name,
    tube: job.tube,
    cron,
    timeZone,
    server,
    workers,
    next: workers > 0 ? new Date(next) : undefined,
    last: last && new Date(last.at),
  };
}

/** Each schedule once, sorted by id. Every server has a copy, but one that was away may have an old one. */
function currentSchedules(all: readonly (StoredSchedule & { server: string })[]): ScheduleInfo[] {
  const ids = [...new Set(all.map(({ state }) => state.id))].sort();
  return ids.flatMap((id) => {
    const copies = all.filter(({ state }) => state.id === id);
    const state = currentState(copies.map((copy) => copy.state));
    const alike = copies.filter((copy) => copy.state.fingerprint === state?.fingerprint);
    const workers = Math.max(...alike.map((copy) => copy.workers));
    return state && alike[0] ? toScheduleInfo({ state, workers }, alike[0].server) : [];
  });
}

export async function listPoolSchedules(pool: ServerPool): Promise<ScheduleList> {
  const { answers, unreachable } = await pool.ask(async (server) => {
    const stored = await listSchedules(server.connection());
    return stored.map((each) => ({ ...each, server: server.label }));
  });
  return { schedules: currentSchedules(answers.flat()), unreachable };
}

/** Fires a schedule now, and leaves its next tick as it is. Undefined if no server has such a schedule. */
async function triggerOn(connections: readonly Connection[], id: string, codec: Codec): Promise<Receipt | undefined> {
  const fire = async (lock: MarkerLock<ScheduleState>): Promise<Receipt | undefined> => {
    if (!lock.state) return undefined;
    const now = Date.now();
    const { receipt, last } = await fireTick(connections, tickJob(lock.state.job, now, codec), now);
    await lock.replace({ ...lock.state, last });
    return receipt;
  };
  for (const giveUpAt = performance.now() + markerTimings.abandonedMs; performance.now() < giveUpAt;) {
    const result = await markerOf(id).lock(connections, fire);
    for (const connection of connections) connection.leaveTube();
    if (result !== 'taken') return result === 'no marker' ? undefined : result;
    await sleep(RETRY_MS * (0.5 + Math.random()));
  }
  throw new StateError(`The schedule ${show(id)} was not fired, since another client keeps its marker reserved.`);
}

/** Fires a schedule, by the servers that answer. */
export async function trigger(pool: ServerPool, id: unknown, codec: Codec): Promise<Receipt> {
  if (typeof id !== 'string') throw invalid('id', "a schedule's id", id);
  const { answers, unreachable } = await pool.ask(async (server) => {
    const connection = server.connection();
    await viewServer(connection);
    return connection;
  });
  const receipt = await orUnreachable(triggerOn(answers, id, codec));
  if (receipt) return receipt;
  if (unreachable.length > 0) throw new UnreachableError(unreachable);
  throw new InvalidInputError('id', `There is no schedule ${show(id)}. A worker that declares it must have started.`);
}
