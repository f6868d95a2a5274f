// A caller's cancel ends the jobs that wait for its job before it resolves, so that their ids are free too. The planner
// does the same for a cancel that it hears of, and for whatever a caller that dies has left.
import { isServerError } from '../beanstalk/errors.js';
import { performance, sleep } from '../common/real-time.js';
import { outboxTimings } from '../common/timings.js';
import { cancelJob, findJob, type ServerPool, StateError, UnreachableError } from '../jobs/internal/index.js';
import { readJob } from './table/format.js';
import { findJobRow, markCancelled, markCancelling } from './table/job-rows.js';
import { type Dependant, dependantsOf } from './table/parents.js';
import { sentIdentity, type SentJob, serverOf } from './table/sent-job.js';
import type { Table } from './table/table.js';

/** Cancels these jobs, and theirs in turn. */
export async function cancelDependants(table: Table, first: readonly Dependant[]): Promise<void> {
  const queue = new Map(first.map(({ seq, id }) => [seq, id]));
  for (const [seq, id] of queue) {
    for (const next of await dependantsOf(table, id)) queue.set(next.seq, next.id);
    await markCancelled(table, seq);
  }
}

/** The relay may move a job on between the look and the write, but only so often. */
const MAX_LOOKS = 10;
const LOOK_AGAIN_MS = 20;

/** Resolves to false if the job has ended by itself. One that its server has lost has not. */
async function withdraw(sent: SentJob, tube: string, pool: ServerPool): Promise<boolean> {
  const server = await serverOf(sent, pool);
  if (!server) throw new StateError(`The job went to ${sent.server}, which is not among this outbox's servers.`);
  const identity = sentIdentity(sent, tube);
  if (await cancelJob(server, identity)) return true;
  const connection = server.connection();
  return !(await findJob(connection, identity)) && connection.instance !== sent.instance;
}

/** A tenant's job also leaves its server to wait for a retry. Only its report tells that from its end. */
async function endingRecorded(table: Table, { seq, id }: SentJob): Promise<void> {
  const giveUpAt = performance.now() + outboxTimings.endingMs;
  while ((await findJobRow(table, seq))?.sent?.id === id) {
    if (performance.now() > giveUpAt) {
      throw new StateError('The job has left its server, and no relay has said whether it ended. Start a relay first.');
    }
    await sleep(LOOK_AGAIN_MS);
  }
}

async function cancelOne(table: Table, id: string, pool: ServerPool): Promise<boolean> {
  let which: string | number = id;
  let hasMarked = false;
  for (let looks = 0; looks < MAX_LOOKS; looks++) {
    const row = await findJobRow(table, which);
    if (!row || row.outcome) return hasMarked && (row?.outcome ?? 'cancelled') === 'cancelled';
    const { seq, sent } = row;
    which = seq;
    if (sent) {
      await markCancelling(table, seq, true);
      // An earlier call's mark stays, since that call may have deleted the job and then failed.
      const unmark = (): Promise<void> | undefined => (row.cancelling ? undefined : markCancelling(table, seq, false));
      const withdrawn = await withdraw(sent, readJob(row.job).tube, pool).catch(async (error: unknown) => {
        // After any other error, the server may have deleted the job before it went silent.
        if (error instanceof StateError) await unmark();
        throw isServerError(error) ? new UnreachableError([error]) : error;
      });
      if (!withdrawn) {
        await unmark();
        if (!row.hasTenant) return false;
        await endingRecorded(table, sent);
        continue;
      }
    }
    await markCancelled(table, seq, sent);
    hasMarked = true;
  }
  throw new StateError('The job cannot be cancelled, since the database does not show what was written to it.');
}

/** Resolves to whether it cancelled the job with this stored id. It needs no relay. */
export async function cancelRow(table: Table, id: string, pool: ServerPool): Promise<boolean> {
  const dependants = await dependantsOf(table, id);
  if (!(await cancelOne(table, id, pool))) return false;
  await cancelDependants(table, dependants);
  return true;
}
