// beanstalkd lists no jobs, but it describes any job whose id is asked for. So a scan asks for each id, from the
// highest down. That changes nothing, and the server serves other clients between any two questions.
import type { Connection } from '../../beanstalk/connection.js';
import { STATES } from '../model/index.js';
import { type JobView, type Server, viewJobs } from '../protocol/index.js';
import { countOf, headsOf, idOf, idRange, inTubes, isWanted, type JobFilter, wasAlwaysWanted } from './job-filter.js';
import { findFewJobs, MAX_FEW, type Search } from './scan-shortcut.js';
import { firstPosition, type ScanPosition } from './scan-start.js';
import { countTubes, tubesOf } from './stats.js';
import type { TubeStats } from './types.js';

/** The most ids that are asked for at a time. */
export const MAX_STEP = 1024;
/** The most running jobs that are given out of order, since a cursor has to name them. */
export const MAX_EARLY = 100;
/** The tubes are counted again once this many ids have been asked for, for each of them. */
const IDS_PER_COUNT = 8;
const MAX_IDS_BETWEEN_SHORTCUTS = 64 * MAX_STEP;

/** Gets the next wanted jobs, and resolves to how many of the first it has dealt with. The others come again. */
export type TakeJobs = (jobs: JobView[]) => Promise<number>;

/** Finds each job of one server that is wanted from the scan's start to its end, once. */
export class JobScan implements Search {
  /** How many jobs the server had in the wanted states when this object was made. */
  readonly total: number;
  readonly seen: number[] = [];
  position: ScanPosition;
  tubes: readonly TubeStats[];
  /** The only ids that are worth asking for, once those are known. */
  #known: number[] | undefined;
  #asked = 0;
  #countedAt = 0;
  #shortcutAt = MAX_STEP;

  private constructor(
    readonly server: Server,
    readonly connection: Connection,
    readonly filter: JobFilter,
    position: ScanPosition,
    tubes: readonly TubeStats[],
  ) {
    this.total = countOf(tubes, filter.states);
    this.position = position;
    // A tube that is empty now has no job that was there all along.
    this.tubes = tubes.filter((tube) => countOf([tube], STATES) > 0);
  }

  /** Starts with the newest job, or goes on `from` where an earlier scan has stopped. */
  static async open(server: Server, filter: JobFilter, from?: ScanPosition): Promise<JobScan> {
    const connection = server.connection();
    const start = from ?? (await firstPosition(connection, filter));
    const tubes = await tubesOf(connection, filter.tube);
    const { instance } = connection;
    // After a restart, new jobs may have ids that are yet to come, so the counts start again.
    const position = start.instance === instance ? start : { ...start, instance, left: Infinity, wanted: Infinity };
    return new JobScan(server, connection, filter, position, tubes);
  }

  get done(): boolean {
    return this.position.next === 0;
  }

  /** Asks for up to `size` ids. If it rejects, the position stays as it was. */
  async step(size: number, take: TakeJobs): Promise<void> {
    const { next, left, wanted, early } = this.position;
    const isFew = Math.min(left, wanted) <= MAX_FEW;
    if (!this.#known && isFew && this.#asked >= this.#shortcutAt && next > MAX_STEP) return this.#tryShortcut(take);

    const known = this.#known?.filter((id) => id <= next);
    const ids = known?.slice(0, size) ?? idRange(next, Math.max(1, next - size + 1));
    // The counts come first, so that every job which is found is one that they include.
    const [, found] = await Promise.all([this.#countIfDue(), viewJobs(this.connection, ids)]);
    const jobs = found.filter((job) => inTubes(this.filter, job));
    const offered = jobs.filter((job) => isWanted(this.filter, job) && !early.includes(job.id));
    const untaken = offered[await take(offered)];

    const afterIds = known ? (known[ids.length] ?? 0) : next - ids.length;
    this.#asked += ids.length;
    this.#pass(jobs, untaken ? untaken.id : afterIds);
    await this.#endIfNoneLeft();
  }

  async #countIfDue(): Promise<void> {
    if (this.#asked - this.#countedAt < IDS_PER_COUNT * this.tubes.length) return;
    this.#countedAt = this.#asked;
    this.tubes = await countTubes(
      this.connection,
      this.tubes.map(({ name }) => name),
    );
  }

  /** Moves on to `next`, past those of `jobs` that are above it. */
  #pass(jobs: readonly JobView[], next: number): void {
    const { filter, position, tubes } = this;
    const passed = jobs.filter((job) => job.id > next);
    const matches = passed.filter((job) => isWanted(filter, job));
    if (this.seen.length < MAX_FEW) this.seen.push(...matches.map(idOf));
    // A job that has only just come into a wanted state is not in the counts, and must not stand in for one that is.
    const counted = matches.filter((job) => wasAlwaysWanted(filter, job)).length;
    const left = Math.max(0, Math.min(position.left, countOf(tubes, STATES)) - passed.length);
    const wanted = Math.max(0, Math.min(position.wanted, countOf(tubes, filter.states)) - counted);
    this.position = { ...position, next, left, wanted };
  }

  /**
   * A job that was still being uploaded had its id but was not counted, so it may have stood in for the oldest job. The
   * heads of the tubes would show that.
   */
  async #endIfNoneLeft(): Promise<void> {
    const { next, left, wanted } = this.position;
    if (next === 0 || Math.min(left, wanted) > 0) return;
    const heads = await headsOf(this.connection, this.tubes, this.filter.states);
    const goesOn = heads.some((id) => id <= next);
    this.position = { ...this.position, ...(goesOn ? { left: left || 1, wanted: wanted || 1 } : { next: 0 }) };
  }

  async #tryShortcut(take: TakeJobs): Promise<void> {
    this.#shortcutAt += Math.min(3 * this.#shortcutAt, MAX_IDS_BETWEEN_SHORTCUTS);
    const { next, early } = this.position;
    const { jobs, whole } = await findFewJobs(this);
    const ahead = jobs.filter((job) => job.id <= next);
    if (whole) {
      this.#known = ahead.map(idOf);
      this.position = { ...this.position, wanted: Math.min(this.position.wanted, ahead.length) };
    } else if (early.length === 0 && this.filter.states.every((state) => state === 'running')) {
      // They change too fast to be counted, and would be gone before the scan had passed the backlog behind them.
      const some = ahead.slice(0, MAX_EARLY);
      this.position = { ...this.position, early: some.slice(0, await take(some)).map(idOf) };
    }
  }
}
