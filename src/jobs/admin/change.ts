import type { Connection } from '../../beanstalk/connection.js';
import { isServerError, orServerError } from '../../beanstalk/errors.js';
import type { JobState } from '../model/index.js';
import { findJob, isAmong, type JobView, type Server, type ServerPool, viewJobs } from '../protocol/index.js';
import { headsOf, idRange, isWanted, type JobFilter } from './job-filter.js';
import { JobScan, MAX_STEP } from './job-scan.js';
import { topId } from './scan-start.js';
import { locate, type SelectedJob, type Selection } from './selection.js';
import { tubesOf } from './stats.js';
import type { AdminResult, TubeStats } from './types.js';

/** A retry, removal, cancellation or promotion on one server. */
export interface ServerChange {
  /** How many jobs it has changed so far. */
  readonly count: number;
  /** Whether it has changed this one of the ids that it was given. */
  hasChanged(id: number): boolean;
  applyToIds(ids: readonly number[]): Promise<void>;
  /** Without a tube, it takes every tube. */
  applyToTube(tube: string | undefined): Promise<void>;
  /** What it does once every server has got that far. */
  finish?(): Promise<void>;
}

/** A kind of change. */
export interface Change {
  /** Whether it cannot be undone, so that an id must leave no doubt. */
  readonly final: boolean;
  /** Resolves to something truthy if the server has a job with this id that the change is for. */
  readonly fits: (connection: Connection, id: number) => Promise<unknown>;
  readonly on: (server: Server) => ServerChange;
}

/** The ids of `jobs`, less those whose stamp shows that another job has the id by now. */
async function currentIds(connection: Connection, jobs: readonly SelectedJob[]): Promise<number[]> {
  const current = await Promise.all(jobs.map(async (job) => !job.stamp || findJob(connection, job)));
  return jobs.filter((_job, index) => current[index]).map(({ id }) => id);
}

/** Makes a change on every server, and sums up what it did. */
export async function changePool(pool: ServerPool, selection: Selection, change: Change): Promise<AdminResult> {
  const jobs = Array.isArray(selection) ? (await locate(pool, selection, change.fits, change.final)).answers : [];
  const changes = new Map<string | undefined, ServerChange>();

  const { unreachable } = await pool.ask(async (server) => {
    const connection = server.connection();
    const onServer = change.on(server);
    changes.set(connection.server, onServer);
    if (!Array.isArray(selection)) return onServer.applyToTube(selection.tube);
    const own = jobs.filter(({ server }) => server === connection.server);
    return onServer.applyToIds(await currentIds(connection, own));
  });

  const answered = [...changes].filter(([label]) => !isAmong(unreachable, label));
  const ends = await Promise.all(answered.map(async ([, each]) => each.finish && orServerError(each.finish())));
  unreachable.push(...ends.filter((end) => isServerError(end)));
  pool.requireAnswer(unreachable);

  const missing = jobs.filter(
    ({ id, server }) => !changes.get(server)?.hasChanged(id) && !isAmong(unreachable, server),
  );
  const count = [...changes.values()].reduce((sum, each) => sum + each.count, 0);
  return { count, missing: missing.map(({ given }) => given), unreachable };
}

/** Wide enough to reach a tube's next job among those of many other tubes. */
const FIRST_STEP = 128;
const TUBES_AT_ONCE = 32;

/** What takes jobs out of their state, or notes them for later. */
export interface Sweeper {
  /** Whether it has had this job before. */
  knows(id: number): boolean;
  take(jobs: JobView[]): Promise<unknown>;
}

/** Gives a sweeper each wanted job that one server has at the start. */
export class TubeSweep {
  readonly #connection: Connection;
  #top = 0;

  constructor(
    readonly server: Server,
    readonly filter: JobFilter,
    readonly sweeper: Sweeper,
  ) {
    this.#connection = server.connection();
  }

  /** The first part. It goes by the heads of the tubes, which costs the same however far apart the ids are. */
  async heads(): Promise<void> {
    this.#top = await topId(this.#connection);
    const tubes = await tubesOf(this.#connection, this.filter.tube);
    while (tubes.length > 0) {
      const some = tubes.splice(0, TUBES_AT_ONCE);
      for (const state of this.filter.states) await Promise.all(some.map((tube) => this.#sweepHead(tube, state)));
    }
  }

  /** The second part. A scan finds the running jobs, and those behind a job that has to stay. */
  async rest(): Promise<void> {
    const scan = await JobScan.open(this.server, this.filter);
    const take = (jobs: JobView[]): Promise<number> => this.sweeper.take(this.#due(jobs)).then(() => jobs.length);
    while (!scan.done) await scan.step(MAX_STEP, take);
  }

  #due(jobs: JobView[]): JobView[] {
    return jobs.filter((job) => job.id <= this.#top && !job.isStaged && !this.sweeper.knows(job.id));
  }

  /** Takes the job that comes next, with its neighbours, until none of those is due. */
  async #sweepHead(tube: TubeStats, state: JobState): Promise<void> {
    const filter = { tube: tube.name, states: [state] };
    for (let size = tube[state] > 1 ? FIRST_STEP : 1; ;) {
      const [head] = await headsOf(this.#connection, [tube], [state]);
      if (head === undefined) return;
      const near = await viewJobs(this.#connection, idRange(head, head + size - 1));
      const due = this.#due(near.filter((job) => isWanted(filter, job)));
      if (due.length === 0) return;
      await this.sweeper.take(due);
      size = due.length > 1 ? Math.min(MAX_STEP, size * 2) : Math.min(size, FIRST_STEP);
    }
  }
}
