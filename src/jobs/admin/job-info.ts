import type { Connection } from '../../beanstalk/connection.js';
import type { Connector } from '../../beanstalk/connector.js';
import type { Stats } from '../../beanstalk/stats-reader.js';
import { UnreachableError } from '../errors.js';
import { findJob } from '../find-job.js';
import { countsOf } from '../format/counters.js';
import { digestOf, type FailureRecord } from '../format/failure-record.js';
import { readHeaders } from '../format/headers.js';
import { stampOf } from '../format/receipt.js';
import type { Codec } from '../types.js';
import type { AdminPool } from './admin-pool.js';
import { type ListedBody, listedBody, readBody } from './body.js';
import { stateOf } from './job-filter.js';
import { recordsOf } from './record-index.js';
import type { SelectedJob } from './selection.js';
import type { JobInfo } from './types.js';

/** A job with its body. */
export interface PeekedJob extends ListedBody {
  readonly stats: Stats;
  /** When `stats` was read, in milliseconds since 1970. */
  readonly time: number;
  /** Only a buried job has one. */
  readonly digest: string | undefined;
}

/** Undefined if the job has gone meanwhile. */
export async function peekJob(connection: Connection, stats: Stats): Promise<PeekedJob | undefined> {
  const time = Date.now();
  const job = await connection.peek(stats.number('id'));
  if (!job) return undefined;
  const digest = stateOf(stats) === 'failed' ? digestOf(stats.text('tube'), job.body) : undefined;
  return { stats, time, digest, ...listedBody(job.body) };
}

function toJobInfo(connection: Connection, job: PeekedJob, record: FailureRecord | undefined, codec: Codec): JobInfo {
  const { stats, time } = job;
  const [tube, state] = [stats.text('tube'), stateOf(stats)];
  const { name, args, body, headers } = readBody(job, tube, codec);
  const scheduledAt = readHeaders(headers)?.scheduledAt;
  // The server rounds down, so up to a second more is left than it says.
  const deadline = new Date(time + (stats.number('time-left') + 1) * 1000);
  return {
    id: stats.number('id'),
    server: connection.server,
    stamp: stampOf(connection, tube, stats.number('age')),
    ...{ tube, name, args, body, state },
    attempt: record?.attempts ?? countsOf(stats).attempt,
    pri: stats.number('pri'),
    ttr: stats.number('ttr'),
    enqueuedAt: new Date(time - stats.number('age') * 1000),
    ...(state === 'delayed' && { readyAt: deadline }),
    ...(state === 'running' && { expiresAt: deadline }),
    ...(scheduledAt !== undefined && { scheduledAt: new Date(scheduledAt) }),
    ...(record && { failedAt: new Date(record.time), error: record.error }),
  };
}

/** Adds the reasons of those that have failed. */
export async function describeJobs(
  connector: Connector,
  connection: Connection,
  jobs: readonly PeekedJob[],
  codec: Codec,
): Promise<JobInfo[]> {
  const keys = jobs.flatMap(({ stats, digest }) =>
    digest === undefined ? [] : { id: stats.number('id'), reserves: stats.number('reserves'), digest },
  );
  const records = new Map((await recordsOf(connector, connection, keys)).map((record) => [record?.id, record]));
  return jobs.map((job) => toJobInfo(connection, job, records.get(job.stats.number('id')), codec));
}

/** One job of the pool. It rejects rather than say that there is none while a server that may have it is down. */
export async function lookUpJob(pool: AdminPool, job: SelectedJob, codec: Codec): Promise<JobInfo | undefined> {
  const { answers, unreachable } = await pool.locate([job], (connection) => findJob(connection, job), false);
  const server = answers[0]?.server;
  if (server === undefined && unreachable.length > 0) throw new UnreachableError(unreachable);
  if (server === undefined) return undefined;
  return pool.askOne(server, async (connector) => {
    const connection = connector.connection();
    const stats = await findJob(connection, job);
    const peeked = stats && (await peekJob(connection, stats));
    return peeked && (await describeJobs(connector, connection, [peeked], codec))[0];
  });
}
