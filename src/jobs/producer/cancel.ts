import type { Connection } from '../../beanstalk/connection.js';
import { isServerError } from '../../beanstalk/errors.js';
import type { Stats } from '../../beanstalk/stats-reader.js';
import { checkInteger, invalid } from '../../common/checks.js';
import { performance, sleep } from '../../common/real-time.js';
import { workerTimings } from '../../common/timings.js';
import { type Codec, type Receipt, StateError, UnreachableError } from '../model/index.js';
import {
  cancelFlag,
  CANCELLING_FLAG,
  checkStamp,
  type Connector,
  findUnfinishedJob,
  type JobIdentity,
} from '../protocol/index.js';
import { prepareRemovalReport } from '../reports/index.js';

const FIRST_POLL_MS = 10;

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

/** Resolves to false if a worker has the job, even one that has only just reserved it. */
export async function deleteWaiting(connection: Connection, job: Stats, codec: Codec | undefined): Promise<boolean> {
  if (job.text('state') === 'reserved') return false;
  const report = codec && (await prepareRemovalReport(connection, job, codec));
  const id = job.number('id');
  if (!report) return connection.delete(id);
  // An outbox fails a job that is gone with no report, so the report must not follow the delete. Nor may it tell of a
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
  const giveUpAt = performance.now() + workerTimings.cancelMs;
  for (const flag of flags) connection.watch(flag);
  try {
    for (let ms = FIRST_POLL_MS; ; ms = Math.min(workerTimings.cancelPollMs, ms * 2)) {
      await sleep(ms);
      const late = performance.now() > giveUpAt;
      const stats = await findUnfinishedJob(connection, job);
      // A worker that obeys the flag pauses its tube, which the server counts. Otherwise the job ended by itself.
      if (!stats) return ((await connection.statsTube(flags[0]))?.number('cmd-pause-tube') ?? 0) > 0;
      if (await deleteWaiting(connection, stats, codec)) return true;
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

async function cancelOn(connector: Connector, job: JobIdentity, codec: Codec | undefined): Promise<boolean> {
  let connection = connector.connection();
  // A connection that lay idle may have died unnoticed.
  if (connection.established && !(await connection.ping())) connection = connector.connection();
  const stats = await findUnfinishedJob(connection, job);
  if (!stats) return false;
  if (await deleteWaiting(connection, stats, codec)) return true;
  return cancelRunning(connection, job, codec);
}

/**
 * Resolves to whether the job was cancelled, or to false if it had ended. Given the `codec`, it also tells the job's
 * outbox, if the job came from one.
 */
export function cancelJob(connector: Connector, job: JobIdentity, codec?: Codec): Promise<boolean> {
  return cancelOn(connector, job, codec).catch((error: unknown) => {
    throw isServerError(error) ? new UnreachableError([error]) : error;
  });
}
