import type { Connection } from '../../beanstalk/connection.js';
import { isServerError } from '../../beanstalk/errors.js';
import {
  findJob,
  type JobIdentity,
  type JobView,
  type Server,
  type ServerPool,
  viewJob,
} from '../../jobs/internal/index.js';
import { type Row, textOf } from '../database/results.js';
import { readJob, unescapeName } from './format.js';
import type { Table } from './table.js';

/** Where a row's job went. */
export interface SentJob {
  readonly seq: number;
  /** `host:port` or `unix:/path` */
  readonly server: string;
  /** The id of the server's process, which changes with each restart. */
  readonly instance: string;
  /** The job's id on that server. */
  readonly id: number;
  /** When it was sent, by this machine's clock, in milliseconds since 1970. */
  readonly sentAt: number;
}

/** What `readSentJob` reads. The database gives the job's age, so that no two clocks have to agree. */
export const sentColumns = ({ sql }: Table): string =>
  `t.seq, t.server, t.instance, t.jobid, ${sql.now} - t.sent AS age`;

export const readSentJob = (row: Row): SentJob => ({
  seq: Number(row.seq),
  server: unescapeName(textOf(row.server) ?? ''),
  instance: textOf(row.instance) ?? '',
  id: Number(row.jobid),
  sentAt: Date.now() - Number(row.age),
});

/** What tells the job from another that has its id after a restart of its server. */
export const sentIdentity = ({ id, instance, sentAt }: SentJob, tube: string): JobIdentity => ({
  id,
  stamp: { instance, tube, second: Math.floor(sentAt / 1000) },
});

async function tubeOf(table: Table, job: SentJob): Promise<string> {
  const [row] = await table.selectRows([job], 't.job');
  try {
    return readJob(textOf(row?.job) ?? '').tube;
  } catch {
    return '';
  }
}

/** What their server has of these jobs. A binlog may have brought one through a restart, or another may have its id. */
export async function findSent(
  table: Table,
  connection: Connection,
  jobs: readonly SentJob[],
): Promise<(JobView | undefined)[]> {
  const found = await Promise.all(jobs.map(({ id }) => viewJob(connection, id)));
  const doubtful = new Map<number, JobIdentity>();
  // One at a time, since the rows may be large.
  for (const [index, job] of jobs.entries()) {
    if (found[index] && job.instance !== connection.instance)
      doubtful.set(index, sentIdentity(job, await tubeOf(table, job)));
  }
  await Promise.all(
    [...doubtful].map(async ([index, identity]) => (found[index] = await findJob(connection, identity))),
  );
  return found;
}

/** Jobs by the process of the server that they went to. */
export function byProcess<Job extends SentJob>(jobs: readonly Job[]): [Job, ...Job[]][] {
  const groups = new Map<string, [Job, ...Job[]]>();
  for (const job of jobs) {
    const process = `${job.server} ${job.instance}`;
    if (!groups.get(process)?.push(job)) groups.set(process, [job]);
  }
  return [...groups.values()];
}

/**
 * The server that a job went to. Two processes may have different addresses for it, so its process counts too.
 * Undefined if it is none of these. It rejects if it could be one that does not answer.
 */
export async function serverOf({ server, instance }: SentJob, pool: ServerPool): Promise<Server | undefined> {
  const named = pool.find(server);
  if (named) return named;
  await Promise.all(pool.servers.map((each) => each.connection().ready));
  return pool.servers.find((each) => each.connection().instance === instance);
}

/** Finds what the servers still have of jobs that the table is about to end. */
export class SentJobFinder {
  readonly #table: Table;
  readonly #pool: ServerPool;
  /** The addresses that have failed in this call. */
  readonly #down = new Set<string>();

  constructor(table: Table, pool: ServerPool) {
    this.#table = table;
    this.#pool = pool;
  }

  /** Those that their servers have, and that can be reached. */
  async find(jobs: readonly SentJob[]): Promise<{ seq: number; isRunning: boolean; remove: () => Promise<unknown> }[]> {
    const found = byProcess(jobs).map(async (group) => {
      const server = this.#down.has(group[0].server) ? undefined : await serverOf(group[0], this.#pool);
      const connection = server?.connection();
      if (!connection) return [];
      await connection.ready;
      const views = await findSent(this.#table, connection, group);
      return group.flatMap(({ seq, id }, index) => {
        const isRunning = views[index]?.state === 'running';
        return views[index] ? { seq, isRunning, remove: () => connection.delete(id).catch(() => false) } : [];
      });
    });
    const skipDown = (error: unknown): [] => {
      if (!isServerError(error)) throw error;
      this.#down.add(error.server);
      return [];
    };
    return (await Promise.all(found.map((each) => each.catch(skipDown)))).flat();
  }
}
