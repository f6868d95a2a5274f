import type { Connection } from '../../beanstalk/connection.js';
import { DEFAULT_TUBE } from '../../beanstalk/limits.js';
import { readGroup } from '../events/index.js';
import {
  GROUP_PREFIX,
  hashOf,
  isHiddenTube,
  type JobView,
  listPauses,
  readLimitsFlag,
  type StoredPause,
  type TubeView,
  viewJob,
  viewJobs,
  viewServer,
  viewTube,
  viewTubes,
} from '../protocol/index.js';
import { isWanted } from './job-filter.js';
import type { ServerStats, TubeStats } from './types.js';

const TRIES = 3;
/** How far behind a job to look for others of its tube: near at first, then up to some 4,000 ids away. */
const DISTANCES = Array.from({ length: 64 }, (_, index) => (index + 1) ** 2);

/** A kick may have cut the delay short, and the server does not say when. So the whole age counts then. */
const secondsWaited = (job: JobView): number => Math.max(0, job.age - (job.kicks > 0 ? 0 : job.delay));

/** Busy workers finish the next job before it can be looked at. One behind it has waited about as long. */
async function jobAtOrBehind(connection: Connection, tube: string, id: number): Promise<JobView | undefined> {
  const job = await viewJob(connection, id);
  if (job) return job;
  const behind = await viewJobs(
    connection,
    DISTANCES.map((distance) => id + distance),
  );
  return behind.find((each) => isWanted({ tube, states: ['ready', 'running'] }, each));
}

async function withWait(connection: Connection, tube: TubeStats): Promise<TubeStats> {
  if (tube.ready === 0) return tube;
  for (let tries = 0; tries < TRIES; tries++) {
    const next = await connection.peekReady(tube.name);
    if (!next) break;
    const job = await jobAtOrBehind(connection, tube.name, next.id);
    if (job) return { ...tube, waitSeconds: secondsWaited(job) };
  }
  // The jobs go as fast as they come.
  return { ...tube, waitSeconds: 0 };
}

/** Adds to each tube that has ready jobs how long the next of them has waited. */
async function withWaits(connection: Connection, tubes: readonly TubeStats[]): Promise<TubeStats[]> {
  const all = await Promise.all(tubes.map((tube) => withWait(connection, tube)));
  connection.leaveTube();
  return all;
}

const byName = (a: TubeStats, b: TubeStats): number => (a.name < b.name ? -1 : 1);

function toTubeStats(view: TubeView): TubeStats {
  const { name, ready, running, delayed, failed, added, deleted, watchers, pausedSeconds } = view;
  return { name, ready, running, delayed, failed, added, deleted, watchers, pausedSeconds };
}

/** Every server has `default`, so it is shown only once it has been used. */
const inUse = ({ name, added, ready, running, delayed, failed, pausedSeconds }: TubeStats): boolean =>
  name !== DEFAULT_TUBE || added + ready + running + delayed + failed + pausedSeconds > 0;

/** The counts of those of the named tubes that exist. They are all asked for in one write. */
export async function countTubes(connection: Connection, names: readonly string[]): Promise<TubeStats[]> {
  return (await viewTubes(connection, names)).filter(({ exists }) => exists).map(toTubeStats);
}

/** The tubes of jobs on one server, or only `tube`, sorted by name. */
export async function tubesOf(connection: Connection, tube?: string): Promise<TubeStats[]> {
  return tubesAmong(connection, tube === undefined ? await connection.listTubes() : [tube]);
}

async function tubesAmong(connection: Connection, names: readonly string[]): Promise<TubeStats[]> {
  const ofJobs = names.filter((name) => !isHiddenTube(name));
  return (await countTubes(connection, ofJobs)).filter(inUse).sort(byName);
}

const NO_JOBS = { ready: 0, running: 0, delayed: 0, failed: 0, added: 0, deleted: 0, watchers: 0, pausedSeconds: 0 };

/** What a server keeps about a tube elsewhere. */
type TubeFact = Pick<TubeStats, 'name'> & Partial<TubeStats>;

/** A stored pause comes into force only when a worker connects. */
const pauseFact = ({ tube, seconds }: StoredPause): TubeFact => ({ name: tube, pausedSeconds: seconds });

async function groupFacts(connection: Connection, names: readonly string[]): Promise<TubeFact[]> {
  const factOf = async (markerTube: string): Promise<TubeFact[]> => {
    const group = await readGroup(connection, markerTube);
    if (!group) return [];
    const [flag, tube] = await Promise.all([viewTube(connection, group.flag), viewTube(connection, group.tube)]);
    // A worker in another language raises no flag.
    const workers = Math.max(flag.watchers, Math.min(1, tube.watchers));
    return [{ name: group.tube, subscription: { event: group.event, group: group.name, workers } }];
  };
  return (await Promise.all(names.filter((name) => name.startsWith(GROUP_PREFIX)).map(factOf))).flat();
}

function limitFacts(tubes: readonly TubeStats[], names: readonly string[]): TubeFact[] {
  const flags = names.toSorted().flatMap((name) => readLimitsFlag(name) ?? []);
  return (flags.length > 0 ? tubes : []).flatMap(({ name }) => {
    const hash = hashOf(name);
    const shared = flags.filter((flag) => flag.hash === hash).map(({ limits }) => limits);
    return shared.length > 0 ? { name, shared } : [];
  });
}

/** The tube of a fact need not exist. */
function withFacts(tubes: readonly TubeStats[], facts: readonly TubeFact[]): TubeStats[] {
  const all = new Map(tubes.map((tube) => [tube.name, tube]));
  for (const fact of facts) all.set(fact.name, { ...NO_JOBS, ...all.get(fact.name), ...fact });
  return [...all.values()].sort(byName);
}

export async function serverStats(connection: Connection): Promise<ServerStats> {
  const [view, names] = await Promise.all([viewServer(connection), connection.listTubes()]);
  const [counted, pauses, groups] = await Promise.all([
    tubesAmong(connection, names),
    listPauses(connection, names),
    groupFacts(connection, names),
  ]);
  const tubes = await withWaits(
    connection,
    withFacts(counted, [...pauses.map(pauseFact), ...groups, ...limitFacts(counted, names)]),
  );
  return {
    server: connection.server,
    up: true,
    version: view.version,
    uptimeSeconds: view.uptime,
    connections: view.connections,
    draining: view.draining,
    tubes,
  };
}

/** A worker serves its group on every server that it reaches. */
const withMoreWorkers = (a: TubeStats, b: TubeStats): TubeStats['subscription'] =>
  (b.subscription?.workers ?? -1) > (a.subscription?.workers ?? -1) ? b.subscription : a.subscription;

const add = (a: TubeStats, b: TubeStats): TubeStats => ({
  name: a.name,
  ready: a.ready + b.ready,
  running: a.running + b.running,
  delayed: a.delayed + b.delayed,
  failed: a.failed + b.failed,
  added: a.added + b.added,
  deleted: a.deleted + b.deleted,
  watchers: a.watchers + b.watchers,
  pausedSeconds: Math.max(a.pausedSeconds, b.pausedSeconds),
  ...((a.waitSeconds ?? b.waitSeconds) !== undefined && {
    waitSeconds: Math.max(a.waitSeconds ?? 0, b.waitSeconds ?? 0),
  }),
  ...((a.subscription ?? b.subscription) && { subscription: withMoreWorkers(a, b) }),
  ...((a.shared ?? b.shared) && { shared: (a.shared?.length ?? 0) < (b.shared?.length ?? 0) ? b.shared : a.shared }),
});

/** Each tube once, over all servers. */
export function sumTubes(servers: readonly ServerStats[]): TubeStats[] {
  const sums = new Map<string, TubeStats>();
  for (const tube of servers.flatMap((server) => (server.up ? server.tubes : []))) {
    const sum = sums.get(tube.name);
    sums.set(tube.name, sum ? add(sum, tube) : tube);
  }
  return [...sums.values()].sort(byName);
}
