import type { Connection } from '../../beanstalk/connection.js';
import { isServerError, orServerError, type ServerError, ServerReplyError } from '../../beanstalk/errors.js';
import { invalid } from '../../common/checks.js';
import { performance, sleep } from '../../common/real-time.js';
import { adminTimings } from '../../common/timings.js';
import { type Codec, STATES } from '../model/index.js';
import {
  errorText,
  isAmong,
  isCount,
  type JobView,
  type ServerPool,
  TextSearch,
  viewServer,
} from '../protocol/index.js';
import { FailureRecords } from './failure-records.js';
import type { JobFilter } from './job-filter.js';
import { describeJobs, MAX_PAGE_BYTES, type PeekedJob, peekJob, recordsOf } from './job-info.js';
import { JobScan, MAX_EARLY, MAX_STEP } from './job-scan.js';
import { isTopIdGuessed, type ScanPosition } from './scan-start.js';
import type { PageQuery } from './selection.js';
import type { JobInfo, JobPage, JobQuery } from './types.js';

/** From this many jobs a second, workers may need all the time that the server's one thread has. */
const BUSY_RATE = 1000;
const REST_FACTOR = 5;

/** Does `work`. If workers were keeping the server busy meanwhile, it then leaves the server to them for a while. */
async function sparingWorkers(connection: Connection, work: () => Promise<void>): Promise<void> {
  const deletes = async (): Promise<number> => (await viewServer(connection)).deletes;
  const startedAt = performance.now();
  const [before] = await Promise.all([deletes(), work()]);
  const [after, ms] = [await deletes(), performance.now() - startedAt];
  if ((after - before) * 1000 >= BUSY_RATE * ms) await sleep(Math.min(adminTimings.restMs, REST_FACTOR * ms));
}

/** How far each server's scan has come, by the server's label. One that has yet to answer is missing. */
type JobCursor = ReadonlyMap<string, ScanPosition>;

const MAX_LENGTH_PER_SERVER = 4096;

/** A scan's counts hold only for its own tube and states. */
const nameOf = ({ tube, states }: JobFilter): string => `${tube ?? ''} ${states.length === 1 ? states.join() : ''}`;

function writeJobCursor(filter: JobFilter, cursor: JobCursor): string {
  const parts = [...cursor].map(([server, { instance, top, next, left, wanted, early }]) => {
    return [server, instance, top, next, Math.min(left, top), Math.min(wanted, top), ...early];
  });
  return Buffer.from(JSON.stringify([nameOf(filter), ...parts])).toString('base64url');
}

function parse(text: string): unknown[] {
  try {
    const json: unknown = JSON.parse(Buffer.from(text, 'base64url').toString());
    return Array.isArray(json) ? json : [];
  } catch {
    return [];
  }
}

/** Refuses anything but what `writeJobCursor` wrote for this filter and pool. */
function readJobCursor(text: unknown, filter: JobFilter, pool: readonly string[]): JobCursor {
  const refuse = (): never => {
    throw invalid('after', 'the "next" of an earlier page with the same servers, tube and state', text);
  };
  const fits = typeof text === 'string' && text.length <= pool.length * MAX_LENGTH_PER_SERVER;
  const [name, ...parts] = fits ? parse(text) : [];
  if (name !== nameOf(filter)) refuse();

  const readPart = (part: unknown): [string, ScanPosition] => {
    const [server, instance, ...numbers] = Array.isArray(part) ? (part as unknown[]) : [];
    if (typeof server !== 'string' || !pool.includes(server) || typeof instance !== 'string') return refuse();
    if (numbers.length < 4 || numbers.length > 4 + MAX_EARLY || !numbers.every(isCount)) return refuse();
    const [top = 0, next = 0, left = 0, wanted = 0, ...early] = numbers;
    return next <= top ? [server, { instance, top, next, left, wanted, early }] : refuse();
  };
  return new Map(parts.map(readPart));
}

/** About how many bytes of bodies are asked for at a time. */
const PEEK_BYTES = 16 * 2 ** 20;
/** How many are asked for where the server allows huge ones: at first, and once they have proved small. */
const PEEKS = { first: 4, most: 64 };

/** The newest first. Times are rough, so they only decide between servers, and each server's jobs keep their order. */
function inOrder(jobs: readonly JobInfo[]): JobInfo[] {
  const times = new Map<string, number>();
  const timed = [...jobs]
    .sort((a, b) => b.id - a.id)
    .map((job) => {
      const time = Math.min(times.get(job.server) ?? Infinity, job.enqueuedAt.getTime());
      times.set(job.server, time);
      return { job, time };
    });
  return timed.sort((a, b) => b.time - a.time).map(({ job }) => job);
}

/** The jobs that have the text in their body, or in their error if they have failed. */
async function findAmong(
  peeked: readonly (PeekedJob | undefined)[],
  search: TextSearch,
  records: FailureRecords,
): Promise<Set<PeekedJob>> {
  const jobs = peeked.filter((job) => job !== undefined);
  const failures = await recordsOf(records, jobs);
  return new Set(
    jobs.filter(({ body, view }) => {
      const error = failures.get(view.id)?.error;
      return search.findIn(body.toString(), error && errorText(error));
    }),
  );
}

/** One page, as the servers fill it. */
class JobPageBuilder {
  readonly #jobs: JobInfo[] = [];
  readonly #deadline = performance.now() + adminTimings.pageBudgetMs;
  #bytes = 0;
  #largestBody: number | undefined;

  constructor(
    readonly limit: number,
    readonly search: TextSearch | undefined,
    readonly codec: Codec,
  ) {}

  get jobs(): JobInfo[] {
    return inOrder(this.#jobs);
  }

  /** How many more jobs it takes. */
  get room(): number {
    return this.#isTooBig || this.#isLate ? 0 : this.limit - this.#jobs.length;
  }

  get #isLate(): boolean {
    return performance.now() > this.#deadline;
  }

  get #isTooBig(): boolean {
    return this.#bytes > MAX_PAGE_BYTES;
  }

  /** Adds up to `share` of these jobs, or none if it rejects. Resolves to how many it has dealt with. */
  async take({ server, connection, filter }: JobScan, jobs: readonly JobView[], share: number): Promise<number> {
    const matches: PeekedJob[] = [];
    let dealtWith = 0;
    const isFull = (): boolean => matches.length === share || this.#isTooBig;
    while (dealtWith < jobs.length && !isFull() && !(dealtWith > 0 && this.#isLate)) {
      const count = Math.min(this.#peeksAtOnce(connection.maxJobSize), this.search ? Infinity : share - matches.length);
      const peeks = jobs.slice(dealtWith, dealtWith + count).map((job) => peekJob(connection, job));
      const peeked = await Promise.all(peeks);
      const found = this.search && (await findAmong(peeked, this.search, FailureRecords.of(server, connection)));
      for (const job of peeked) {
        this.#largestBody = Math.max(this.#largestBody ?? 1, job?.cut ? Infinity : (job?.body.length ?? 0));
        if (job && (!found || found.has(job))) {
          if (!isFull()) this.#bytes += job.body.length;
          if (isFull()) break;
          matches.push(job);
        }
        dealtWith++;
      }
    }
    const described = await describeJobs(server, connection, matches, this.codec);
    this.#jobs.push(...described.filter(({ state }) => filter.states.includes(state)));
    return dealtWith;
  }

  #peeksAtOnce(maxJobSize: number): number {
    const bySeen = Math.min(PEEKS.most, PEEK_BYTES / (this.#largestBody ?? Infinity));
    return Math.floor(Math.max(PEEKS.first, bySeen, PEEK_BYTES / maxJobSize));
  }
}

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
      const fault = await orServerError(ids > SMALL_STEP ? sparingWorkers(scan.connection, work) : work());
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

function progressOf(positions: readonly ScanPosition[]): number {
  const sum = (key: 'top' | 'next'): number => positions.reduce((total, position) => total + position[key], 0);
  return 1 - sum('next') / sum('top');
}

/** A page of the pool's jobs. */
export async function listJobs(pool: ServerPool, query: PageQuery & JobQuery, codec: Codec): Promise<JobPage> {
  const filter = checkFilter(query.tube, query.state);
  const search = TextSearch.of(query.search);
  const cursor = new Map(query.after === undefined ? [] : readJobCursor(query.after, filter, pool.labels));

  const { answers: scans, unreachable } = await pool.ask((server) =>
    JobScan.open(server, filter, cursor.get(server.label)),
  );
  const page = new JobPageBuilder(query.limit, search, codec);
  unreachable.push(...(await fill(page, scans)));
  pool.requireAnswer(unreachable);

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
