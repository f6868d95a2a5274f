import type { Connection } from '../../beanstalk/connection.js';
import { type JobView, laravelCopy, type Server, viewJobs } from '../protocol/index.js';
import { type Change, type ServerChange, type Sweeper, TubeSweep } from './change.js';
import { isWanted } from './job-filter.js';

const DELAYED = { tube: undefined, states: ['delayed'] } as const;

/** Those of the jobs with these ids that can be promoted. */
async function delayedJobs(connection: Connection, ids: readonly number[]): Promise<JobView[]> {
  return (await viewJobs(connection, ids)).filter((job) => isWanted(DELAYED, job) && !job.isStaged);
}

/**
 * A bare kick after a failed attempt would pass for a hand-back, and give that attempt back. So such a job is reserved
 * and handed back, unless it is Laravel's, for which that reserve would use a try.
 */
async function promote(connection: Connection, job: JobView): Promise<boolean> {
  const id = job.id;
  const stored = job.attempt > 1 ? await connection.peek(id) : undefined;
  if (!stored || laravelCopy(stored.body, 0)) return connection.kickJob(id);
  const steps = [connection.tryReserveJob(id), connection.release(id, job.pri, 1), connection.kickJob(id)];
  return (await Promise.all(steps)).at(-1) === true;
}

/** Makes delayed jobs ready on one server. */
class Promotion implements ServerChange, Sweeper {
  /** A job that fails at once is delayed again, and must not lose another attempt to the same call. */
  readonly #promoted = new Set<number>();
  readonly #server: Server;
  readonly #connection: Connection;

  constructor(server: Server) {
    this.#server = server;
    this.#connection = server.connection();
  }

  get count(): number {
    return this.#promoted.size;
  }

  hasChanged(id: number): boolean {
    return this.#promoted.has(id);
  }

  knows(id: number): boolean {
    return this.#promoted.has(id);
  }

  async applyToIds(ids: readonly number[]): Promise<void> {
    await this.#connection.ready;
    await this.take(await delayedJobs(this.#connection, [...new Set(ids)]));
  }

  async applyToTube(tube: string | undefined): Promise<void> {
    const sweep = new TubeSweep(this.#server, { ...DELAYED, tube }, this);
    await sweep.heads();
    await sweep.rest();
  }

  take(jobs: JobView[]): Promise<unknown> {
    const promoteOne = async (job: JobView): Promise<void> => {
      if (await promote(this.#connection, job)) this.#promoted.add(job.id);
    };
    return Promise.all(jobs.map(promoteOne));
  }
}

export const PROMOTION: Change = {
  final: false,
  fits: async (connection, id) => (await delayedJobs(connection, [id]))[0],
  on: (server) => new Promotion(server),
};
