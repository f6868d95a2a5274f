import type { Connector } from '../beanstalk/connector.js';
import { isServerError } from '../beanstalk/errors.js';
import { StateError, UnreachableError } from '../jobs/errors.js';
import { findJob } from '../jobs/find-job.js';
import { cancelJob } from '../jobs/producer/cancel.js';
import { cancelDependants, dependantsOf } from './descendants.js';
import { readJob } from './table/format.js';
import { findJobRow, markCancelled, markCancelling } from './table/job-rows.js';
import { identityOf, type SentJob, serverOf } from './table/sent-job.js';
import type { Table } from './table/table.js';

/** The relay may move a job on between the look and the write, but only so often. */
const MAX_LOOKS = 10;

/** Resolves to false if the job has ended by itself. One that its server has lost has not. */
async function withdraw(sent: SentJob, tube: string, servers: readonly Connector[]): Promise<boolean> {
  const server = await serverOf(sent, servers);
  if (!server) throw new StateError(`The job went to ${sent.server}, which is not among this outbox's servers.`);
  const identity = identityOf(sent, tube);
  if (await cancelJob(server, identity)) return true;
  const connection = server.connection();
  return !(await findJob(connection, identity)) && connection.instance !== sent.instance;
}

async function cancelOne(table: Table, id: string, servers: readonly Connector[]): Promise<boolean> {
  let which: string | number = id;
  for (let looks = 0; looks < MAX_LOOKS; looks++) {
    const row = await findJobRow(table, which);
    if (!row || row.outcome) return looks > 0 && (row?.outcome ?? 'cancelled') === 'cancelled';
    const { seq, sent } = row;
    which = seq;
    if (sent) {
      await markCancelling(table, seq, true);
      // An earlier call's mark stays, since that call may have deleted the job and then failed.
      const unmark = (): Promise<void> | undefined => (row.cancelling ? undefined : markCancelling(table, seq, false));
      const withdrawn = await withdraw(sent, readJob(row.job).tube, servers).catch(async (error: unknown) => {
        // After any other error, the server may have deleted the job before it went silent.
        if (error instanceof StateError) await unmark();
        throw isServerError(error) ? new UnreachableError([error]) : error;
      });
      if (!withdrawn) {
        await unmark();
        return false;
      }
    }
    await markCancelled(table, seq, sent);
  }
  throw new StateError('The job cannot be cancelled, since the database does not show what was written to it.');
}

/** Resolves to whether it cancelled the job with this stored id. It needs no relay. */
export async function cancelRow(table: Table, id: string, servers: readonly Connector[]): Promise<boolean> {
  const dependants = await dependantsOf(table, id);
  if (!(await cancelOne(table, id, servers))) return false;
  await cancelDependants(table, dependants);
  return true;
}
