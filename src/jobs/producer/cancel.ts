import { parseAddress } from '../../beanstalk/address.js';
import type { Connection } from '../../beanstalk/connection.js';
import { checkInteger, invalid } from '../../common/checks.js';
import { performance, sleep } from '../../common/real-time.js';
import { workerTimings } from '../../common/timings.js';
import { type Codec, type Receipt, StateError } from '../model/index.js';
import {
  cancelFlag,
  CANCELLING_FLAG,
  checkStamp,
  findUnfinishedJob,
  type JobIdentity,
  type JobView,
  orUnreachable,
  type Server,
  type ServerPool,
  viewTube,
} from '../protocol/index.js';
import { prepareRemovalReport } from '../reports/index.js';

const LEAST_POLL_MS = 5;

/** Checks a receipt that may have been stored as JSON. */
export function checkReceipt(receipt: Receipt): JobIdentity & Pick<Receipt, 'server'> {
  const { id, server, stamp } = Object(receipt) as Partial<Record<keyof Receipt, unknown>>;
  if (typeof server !== 'string')
    throw invalid('receipt', 'what enqueue() resolved to, with its id, server and stamp', receipt);
  return {
    id: checkInteger('receipt.id', id, 0, Number.MAX_SAFE_INTEGER),
    server,
    stamp: checkStamp('receipt.stamp', stamp),
  };
}

/** The server that a receipt names. A receipt may come from outside, so it must not lead to any other. */
export function serverNamedBy(receipt: Pick<Receipt, 'server'>, pool: ServerPool): Server {
  const server = pool.find(parseAddress('receipt.server', receipt.server).label);
  if (server) return server;
  throw invalid('receipt.server', `one of the pool (${pool.labels.join(', ')})`, receipt.server);
}

/** Resolves to false if a worker has the job, even one that has only just reserved it. */
export async function deleteWaiting(connection: Connection, job: JobView, codec: Codec | undefined): Promise<boolean> {
  if (job.state === 'running') return false;
  const report = codec && (await prepareRemovalReport(connection, job, codec));
  const { id } = job;
  if (!report) return connection.delete(id);
  // A listener fails a job that is gone with no report, so the report must not follow the delete. Nor may it tell of a
  // job that a worker then gets. Reserving the job settles both, and a crash leaves the job to be run.
  const held = await connection.tryReserveJob(id);
  if (held === false) return false;
  if (held === true) return (await Promise.all([report(), connection.delete(id)]))[1];
  return (await connection.delete(id)) && report().then(() => true);
}

/** Only a job's own worker can delete it while it runs. So this raises a flag for that worker, and waits. */
export async function cancelRunning(
  connection: Connection,
  job: JobIdentity,
  codec: Codec | undefined,
): Promise<boolean> {
  const flags = [cancelFlag(job.id), CANCELLING_FLAG] as const;
  const startedAt = performance.now();
  for (const flag of flags) connection.watch(flag);
  try {
    for (;;) {
      // Often at first, since a job that was only prefetched is about to be handed back.
      await sleep(Math.min(workerTimings.cancelPollMs, LEAST_POLL_MS + (performance.now() - startedAt) / 10));
      const late = performance.now() - startedAt > workerTimings.cancelMs;
      const found = await findUnfinishedJob(connection, job);
      // A worker that obeys the flag pauses its tube, which the server counts. Otherwise the job ended by itself.
      if (!found) return (await viewTube(connection, flags[0])).pauses > 0;
      if (await deleteWaiting(connection, found, codec)) return true;
      if (late) break;
    }
  } finally {
    for (const flag of flags) connection.unwatch(flag);
  }
  throw new StateError(
    `Job ${job.id}@${connection.server} was not cancelled: ` +
      `its worker did not respond in ${workerTimings.cancelMs / 1000} s. ` +
      'That worker may be blocked, or be an older signalstalk or another client, which cannot cancel a running job.',
  );
}

async function cancelOn(server: Server, job: JobIdentity, codec: Codec | undefined): Promise<boolean> {
  let connection = server.connection();
  // A connection that lay idle may have died unnoticed.
  if (connection.established && !(await connection.ping())) connection = server.connection();
  const found = await findUnfinishedJob(connection, job);
  if (!found) return false;
  if (await deleteWaiting(connection, found, codec)) return true;
  return cancelRunning(connection, job, codec);
}

/**
 * Resolves to whether the job was cancelled, or to false if it had ended. Given the `codec`, it also tells the job's
 * listener, if the job has one that keeps its ending.
 */
export function cancelJob(server: Server, job: JobIdentity, codec?: Codec): Promise<boolean> {
  return orUnreachable(cancelOn(server, job, codec));
}
