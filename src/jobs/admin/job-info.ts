import type { Connection } from '../../beanstalk/connection.js';
import { type Codec, UnreachableError } from '../model/index.js';
import {
  digestOf,
  type FailureRecord,
  findJob,
  type JobView,
  orUnreachable,
  readHeaders,
  type Server,
  type ServerPool,
  stampOf,
  tryDecode,
} from '../protocol/index.js';
import { FailureRecords, type RecordEntry } from './failure-records.js';
import { locate, type SelectedJob } from './selection.js';
import type { JobInfo } from './types.js';

/** A larger body is not read. It is listed by its first `CUT_BYTES`, so that no one job can break a listing. */
const MAX_BODY_BYTES = 32 * 2 ** 20;
const CUT_BYTES = 1024;
/** A page ends early rather than have bodies of more than this. A full page of beanstalkd's usual largest fits. */
export const MAX_PAGE_BYTES = 64 * 2 ** 20;

/** A body as a listing keeps it. */
export interface ListedBody {
  readonly body: Buffer;
  /** Whether `body` is only the start. */
  readonly cut: boolean;
}

export function listedBody(body: Buffer): ListedBody {
  const cut = body.length > MAX_BODY_BYTES;
  return { cut, body: cut ? Buffer.from(body.subarray(0, CUT_BYTES)) : body };
}

/** What is shown of a body. One that cannot be read has the name of its tube, and no arguments. */
export function readBody(
  { body, cut }: ListedBody,
  tube: string,
  codec: Codec,
): ReturnType<Codec['decode']> & { body: string } {
  const text = body.toString() + (cut ? '…' : '');
  return { ...((cut ? undefined : tryDecode(codec, body)) ?? { name: tube, args: undefined }), body: text };
}

/** A job with its body. */
export interface PeekedJob extends ListedBody {
  readonly view: JobView;
  /** When `view` was read, in milliseconds since 1970. */
  readonly time: number;
  /** Only a buried job has one. */
  readonly digest: string | undefined;
}

/** Undefined if the job has gone meanwhile. */
export async function peekJob(connection: Connection, view: JobView): Promise<PeekedJob | undefined> {
  const time = Date.now();
  const job = await connection.peek(view.id);
  if (!job) return undefined;
  const digest = view.state === 'failed' ? digestOf(view.tube, job.body) : undefined;
  return { view, time, digest, ...listedBody(job.body) };
}

function toJobInfo(connection: Connection, job: PeekedJob, record: FailureRecord | undefined, codec: Codec): JobInfo {
  const { view, time } = job;
  const { tube, state } = view;
  const { name, args, body, headers } = readBody(job, tube, codec);
  const { scheduledAt, eventId, pastAttempts = 0 } = readHeaders(headers) ?? {};
  // The server rounds down, so up to a second more is left than it says.
  const deadline = new Date(time + (view.timeLeft + 1) * 1000);
  return {
    id: view.id,
    server: connection.server,
    stamp: stampOf(connection, tube, view.age),
    ...{ tube, name, args, body, state },
    attempt: record?.attempts ?? view.attempt + pastAttempts,
    pri: view.pri,
    ttr: view.ttr,
    enqueuedAt: new Date(time - view.age * 1000),
    ...(state === 'delayed' && { readyAt: deadline }),
    ...(state === 'running' && { expiresAt: deadline }),
    ...(scheduledAt !== undefined && { scheduledAt: new Date(scheduledAt) }),
    ...(eventId !== undefined && { eventId }),
    ...(record && { failedAt: new Date(record.time), error: record.error }),
  };
}

/** The failure records by their jobs' ids. A job that another tool buried has none. */
export async function recordsOf(
  records: FailureRecords,
  jobs: readonly PeekedJob[],
): Promise<Map<number, FailureRecord | undefined>> {
  const missing = new Map(jobs.filter(({ digest }) => digest !== undefined).map((job) => [job.view.id, job]));
  const isMissing = (entry: RecordEntry): boolean => {
    const job = missing.get(entry.id);
    return job?.digest === entry.digest && job.view.reserves === entry.reserves;
  };
  const newest: RecordEntry[] = [];
  // After a restart, a burial may have two records.
  for (let count = missing.size; count > 0; count = missing.size) {
    const entries = await records.find(isMissing, count);
    newest.push(...entries.filter(({ id }) => missing.delete(id)));
    if (entries.length < count) break;
  }
  return new Map(await Promise.all(newest.map(async (entry) => [entry.id, await records.read(entry)] as const)));
}

/** Adds the reasons of those that have failed. */
export async function describeJobs(
  server: Server,
  connection: Connection,
  jobs: readonly PeekedJob[],
  codec: Codec,
): Promise<JobInfo[]> {
  const found = await recordsOf(FailureRecords.of(server, connection), jobs);
  return jobs.map((job) => toJobInfo(connection, job, found.get(job.view.id), codec));
}

async function lookUpOn(server: Server, job: SelectedJob, codec: Codec): Promise<JobInfo | undefined> {
  const connection = server.connection();
  const view = await findJob(connection, job);
  const peeked = view && (await peekJob(connection, view));
  return peeked && (await describeJobs(server, connection, [peeked], codec))[0];
}

/** One job of the pool. It rejects rather than say that there is none while a server that may have it is down. */
export async function lookUpJob(pool: ServerPool, job: SelectedJob, codec: Codec): Promise<JobInfo | undefined> {
  const { answers, unreachable } = await locate(pool, [job], (connection) => findJob(connection, job), false);
  const server = pool.find(answers[0]?.server ?? '');
  if (!server && unreachable.length > 0) throw new UnreachableError(unreachable);
  return server && orUnreachable(lookUpOn(server, job, codec));
}
