// A server that has run for long has millions of ids and few jobs. Those can often be found without a scan.
import type { Connection } from '../../beanstalk/connection.js';
import { STATES } from '../model/index.js';
import { type JobView, type Server, viewJobs, viewServer } from '../protocol/index.js';
import { FailureRecords, type RecordEntry } from './failure-records.js';
import { countOf, headsOf, idOf, idRange, inTubes, isWanted, type JobFilter, wasAlwaysWanted } from './job-filter.js';
import { type ScanPosition, topId } from './scan-start.js';
import { countTubes } from './stats.js';
import type { TubeStats } from './types.js';

/** With more jobs to find than this, looking for all of them would cost each page too much. */
export const MAX_FEW = 2000;
/** How many ids are tried in each kind of place. */
const MAX_GUESSES = 4096;
/** The looks that are to agree with a count ask for about this many ids in all. */
const MAX_LOOKS = 4096;
/** How many of the jobs that come next, and of the ids that come next, are watched for becoming wanted meanwhile. */
const UPCOMING = 32;

/** What a scan knows so far. */
export interface Search {
  readonly server: Server;
  readonly connection: Connection;
  readonly filter: JobFilter;
  readonly position: ScanPosition;
  readonly tubes: readonly TubeStats[];
  /** Wanted jobs that it has passed. */
  readonly seen: readonly number[];
}

/** Wanted jobs, the highest id first. */
export interface FewJobs {
  readonly jobs: JobView[];
  /** Whether the scan would find no others. */
  readonly whole: boolean;
}

const highestFirst = (ids: readonly number[]): number[] => [...new Set(ids)].sort((a, b) => b - a);

/** Jobs come in bursts, and the running ones are just ahead of the next ready one. */
async function idsNearHeads({ connection, filter, tubes }: Search): Promise<number[]> {
  const holders = tubes.filter((tube) => countOf([tube], filter.states) > 0);
  const heads = await headsOf(connection, holders, STATES);
  const reach = Math.min(64 + 4 * countOf(holders, filter.states), Math.floor(MAX_GUESSES / heads.length));
  return heads.flatMap((id) => idRange(Math.max(1, id - reach), id + reach));
}

async function recordedIds({ server, connection, filter, tubes }: Search): Promise<number[]> {
  if (!filter.states.includes('failed') || countOf(tubes, ['failed']) === 0) return [];
  const isInTube = ({ tube }: RecordEntry): boolean => (filter.tube ?? tube) === tube;
  return (await FailureRecords.of(server, connection).tryFind(isInTube, MAX_GUESSES)).map(({ id }) => id);
}

/** Whether the scan's own counts allow for no other job ahead of it than these. */
function coversTheRest({ filter, position }: Search, found: readonly JobView[]): boolean {
  const ahead = found.filter((job) => job.id <= position.next);
  const alwaysWanted = ahead.filter((job) => wasAlwaysWanted(filter, job));
  return ahead.length >= position.left || alwaysWanted.length >= position.wanted;
}

/**
 * Counts the tubes between two looks at `found` and at the newest ids, until the looks account for every wanted job.
 */
async function matchCounts({ connection, filter, tubes }: Search, found: JobView[], top: number): Promise<FewJobs> {
  const names = tubes.map(({ name }) => name);
  let [current, from, to] = [found, top, await topId(connection)];
  let [jobs, puts] = [found.filter((job) => isWanted(filter, job)), NaN];
  for (let asked = 0; asked < MAX_LOOKS;) {
    const upcoming = current.filter((job) => job.state === 'ready').slice(-UPCOMING);
    const watched = [...current.filter((job) => isWanted(filter, job)), ...upcoming].map(idOf);
    const ids = highestFirst([...watched, ...idRange(Math.max(from + 1, to - MAX_GUESSES), to + UPCOMING)]);
    const [server, before, counts, after] = await Promise.all([
      viewServer(connection),
      viewJobs(connection, ids.toReversed()),
      countTubes(connection, names),
      viewJobs(connection, ids),
    ]);
    const earlier = new Map(before.map((job) => [job.id, job]));
    const wasWantedBetween = (job: JobView, then = earlier.get(job.id)): boolean =>
      then !== undefined &&
      (wasAlwaysWanted(filter, job) || (then.state === job.state && then.reserves === job.reserves));
    current = after.filter((job) => inTubes(filter, job));
    jobs = current.filter((job) => isWanted(filter, job) && wasWantedBetween(job));
    const count = countOf(counts, filter.states);
    if (jobs.length >= count) return { jobs, whole: true };

    const growth = server.added - puts;
    // Where nothing moves, another try would show the same.
    if (growth === 0 && jobs.length === before.filter((job) => isWanted(filter, job)).length) break;
    [from, to, puts] = [to, to + (growth || 0), server.added];
    asked += ids.length + names.length;
  }
  return { jobs, whole: false };
}

/** Looks for the wanted jobs where they are likely to be, and checks whether those are all. */
export async function findFewJobs(search: Search): Promise<FewJobs> {
  const { connection, filter, position, seen } = search;
  const guesses = highestFirst([...seen, ...(await recordedIds(search)), ...(await idsNearHeads(search))]);
  const found = (await viewJobs(connection, guesses)).filter((job) => inTubes(filter, job));
  const jobs = found.filter((job) => isWanted(filter, job));
  const whole = coversTheRest(search, found);
  if (whole || countOf(search.tubes, filter.states) > MAX_FEW) return { jobs, whole };
  return matchCounts(search, found, position.top);
}
