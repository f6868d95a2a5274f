import { checkEventName, Group, removeGroup } from '../events/index.js';
import type { Codec } from '../model/index.js';
import { isAmong, type ServerPool, setPause } from '../protocol/index.js';
import { cancelInPool } from './cancel.js';
import { changePool } from './change.js';
import { removal } from './retry-and-remove.js';
import { readSelection } from './selection.js';
import { serverStats, sumTubes } from './stats.js';
import type { AdminResult, GroupInfo, GroupList, TubeStats } from './types.js';

function groupOf({ name, subscription, ready, running, delayed, failed, waitSeconds }: TubeStats): GroupInfo[] {
  if (!subscription) return [];
  const counts = { ready, running, delayed, failed, ...(waitSeconds !== undefined && { waitSeconds }) };
  return [{ ...subscription, tube: name, ...counts }];
}

const sortKey = ({ event, group }: GroupInfo): string => `${event}\n${group}`;

export async function listGroups(pool: ServerPool): Promise<GroupList> {
  const { answers, unreachable } = await pool.ask((server) => serverStats(server.connection()));
  const groups = sumTubes(answers).flatMap(groupOf);
  return { groups: groups.sort((a, b) => (sortKey(a) < sortKey(b) ? -1 : 1)), unreachable };
}

/** The markers go first, on every server. A publisher that stores a copy after that takes it back itself. */
export async function unsubscribe(pool: ServerPool, event: unknown, name: unknown, codec: Codec): Promise<AdminResult> {
  const group = new Group(checkEventName('event', event), checkEventName('group', name));
  const selection = readSelection({ tube: group.tube }, pool.labels);
  const markers = await pool.ask((server) => removeGroup(server.connection(), group));
  const cancelled = await cancelInPool(pool, selection, codec);
  const removed = await changePool(pool, selection, removal(codec));
  const pauses = await pool.ask((server) => setPause(server.connection(), group.tube, 0));

  const faults = [markers, cancelled, removed, pauses].flatMap(({ unreachable }) => unreachable);
  const count = cancelled.count + removed.count;
  return {
    count,
    missing: count > 0 || markers.answers.includes(true) ? [] : [group.name],
    unreachable: faults.filter(({ server }, index) => !isAmong(faults.slice(0, index), server)),
  };
}
