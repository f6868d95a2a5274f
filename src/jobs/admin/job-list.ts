import { isServerError, type ServerError, ServerReplyError } from '../../beanstalk/errors.js';
import { invalid } from '../../common/checks.js';
import type { Codec } from '../types.js';
import { type AdminPool, isAmong, orServerError, requireAnswer } from './admin-pool.js';
import { givingWay } from './give-way.js';
import { readJobCursor, writeJobCursor } from './job-cursor.js';
import { type JobFilter, STATES } from './job-filter.js';
import { JobPageBuilder } from './job-page.js';
import { JobScan, MAX_STEP } from './job-scan.js';
import type { ScanPosition } from './scan-position.js';
import type { PageQuery } from './selection.js';
import { isTopIdGuessed } from './top-id.js';
import type { JobPage, JobQuery } from './types.js';

const MAX_SEARCH_LENGTH = 1000;
/** No worker notices a step of this many ids, which is all that most pages need. */
const SMALL_STEP = 256;

class HiddenJobsError extends ServerReplyError {
  constructor(server: string) {
    super(server, 'DRAINING');
    this.message = `${server}: its newest jobs cannot be found while it is draining`;
  }
}

/** Whether a scan has ended with jobs unaccounted for, having started from a guess. */
async function mayHaveMissed({ done, position, connection }: JobScan): Promise<boolean> {
  return done && Math.min(position.left, position.wanted) > 0 && isTopIdGuessed(connection).catch(() => false);
}

/** The servers share the page's room in rounds, so that none finds a job only to leave it for the next page. */
async function fill(page: JobPageBuilder, scans: readonly JobScan[]): Promise<ServerError[]> {
  const faults = new Map<JobScan, ServerError>();
  for (let size = 16, room = page.limit; room > 0; size *= 2, room = page.room) {
    const active = scans.filter((scan) => !scan.done && !faults.has(scan));
    if (active.length === 0) break;
    const step = async (scan: JobScan, index: number): Promise<void> => {
      const share = Math.floor((room + active.length - 1 - index) / active.length);
      if (share === 0) return;
      const ids = Math.min(MAX_STEP, share + size);
      const work = (): Promise<void> => scan.step(ids, (jobs) => page.take(scan, jobs, share));
      const fault = await orServerError(ids > SMALL_STEP ? givingWay(scan.connection, work) : work());
      if (isServerError(fault)) faults.set(scan, fault);
    };
    await Promise.all(active.map(step));
  }
  return [...faults.values()];
}

function checkFilter(tube: string | undefined, state: JobQuery['state']): JobFilter {
  if (state === undefined || STATES.includes(state)) return { tube, states: state ? [state] : STATES };
  throw invalid('state', '"ready", "delayed", "running" or "failed"', state);
}

function checkSearch(search: unknown = ''): string {
  if (typeof search === 'string' && search.length <= MAX_SEARCH_LENGTH) return search.toLowerCase();
  throw invalid('search', `a string of at most ${MAX_SEARCH_LENGTH} characters`, search);
}

function progressOf(positions: readonly ScanPosition[]): number {
  const sum = (key: 'top' | 'next'): number => positions.reduce((total, position) => total + position[key], 0);
  return 1 - sum('next') / sum('top');
}

/** A page of the pool's jobs. */
export async function listJobs(pool: AdminPool, query: PageQuery & JobQuery, codec: Codec): Promise<JobPage> {
  const filter = checkFilter(query.tube, query.state);
  const search = checkSearch(query.search);
  const cursor = new Map(query.after === undefined ? [] : readJobCursor(query.after, filter, pool.labels));

  const { answers: scans, unreachable } = await pool.ask((connector) =>
    JobScan.open(connector, filter, cursor.get(connector.address.label)),
  );
  const page = new JobPageBuilder(query.limit, search, codec);
  unreachable.push(...(await fill(page, scans)));
  requireAnswer(unreachable, pool.labels.length);

  for (const scan of scans)
    if (await mayHaveMissed(scan)) unreachable.push(new HiddenJobsError(scan.connection.server));
  for (const { connection, position } of scans) cursor.set(connection.server, position);
  // A server that stays down must not keep the listing from ending.
  const goesOn = scans.some(({ done, connection }) => !done && !isAmong(unreachable, connection.server));
  return {
    jobs: page.jobs,
    total: scans.reduce((sum, { total }) => sum + total, 0),
    next: goesOn ? writeJobCursor(filter, cursor) : undefined,
    progress: goesOn ? progressOf([...cursor.values()]) : 1,
    unreachable,
  };
}
