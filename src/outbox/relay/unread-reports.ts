// Before the audit judges a job, it must know what the job's worker has reported. A relay that was frozen may have that
// report reserved, and beanstalkd often misses the deadline of a silent connection. Such a report is read by its id.
import type { Connection } from '../../beanstalk/connection.js';
import { isServerError, orServerError } from '../../beanstalk/errors.js';
import { performance } from '../../common/real-time.js';
import { outboxTimings } from '../../common/timings.js';
import { rest } from '../../common/waiting.js';
import { jobsIn, viewJobs, viewTube } from '../../jobs/internal/index.js';
import type { RecordEndings } from './endings.js';
import type { Lease } from './lease.js';
import { recordReports } from './report-reader.js';
import { HINT, reportTubeOf } from './servers.js';

const LOOK_AGAIN_MS = 20;
const SCAN_PAGE = 1000;

/**
 * Resolves once every report that the server has now is in the table, or else is held by a relay that should have given
 * it back. It resolves to how many may be held, or to undefined if `signal` aborts first.
 */
export async function untilReportsRead(
  connection: Connection,
  lease: Lease,
  signal: AbortSignal,
): Promise<number | undefined> {
  const tube = reportTubeOf(lease);
  const askedAt = performance.now();
  let deletesNeeded: number | undefined;
  for (let looks = 1; ; looks++) {
    const reports = await viewTube(connection, tube);
    const [left, deleted] = [jobsIn(reports), reports.deleted];
    const isLate = performance.now() - askedAt > outboxTimings.reportReturnMs;
    // Reports are read in order, so they can be counted off. That fails while an earlier relay may be holding some.
    deletesNeeded = reports.watchers <= 1 || isLate ? (deletesNeeded ?? deleted + left) : undefined;
    if (left === (isLate ? reports.running : 0) || deleted >= (deletesNeeded ?? Infinity))
      return isLate ? reports.running : 0;
    await rest(Math.min(looks, LOOK_AGAIN_MS), signal);
    if (signal.aborted) return undefined;
  }
}

/** Records up to `count` reports that are reserved, of those that came after the job `afterId`. They stay on the server. */
export async function recordHeldReports(
  connection: Connection,
  lease: Lease,
  record: RecordEndings,
  { count, afterId }: { readonly count: number; readonly afterId: number },
): Promise<void> {
  const tube = reportTubeOf(lease);
  // Only a put tells the newest id.
  const newest = await orServerError(connection.put({ tube, pri: 0, delay: 0, ttr: 1, body: HINT }));
  if (isServerError(newest)) return;
  const held: number[] = [];
  for (let last = newest - 1; last > afterId && held.length < count; last -= SCAN_PAGE) {
    lease.check();
    const ids = Array.from({ length: Math.min(SCAN_PAGE, last - afterId) }, (_, index) => last - index);
    for (const job of await viewJobs(connection, ids))
      if (job.tube === tube && job.state === 'running') held.push(job.id);
  }
  for (const id of held.reverse()) {
    const report = await connection.peek(id);
    if (report) await recordReports(lease, connection, record, [report]);
  }
}
