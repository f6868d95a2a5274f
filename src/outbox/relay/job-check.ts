import type { Connection } from '../../beanstalk/connection.js';
import type { Log } from '../../common/log-entry.js';
import { outboxTimings } from '../../common/timings.js';
import { rest } from '../../common/waiting.js';
import { type JobView, viewJob, viewServer } from '../../jobs/internal/index.js';
import { textOf } from '../database/results.js';
import { unescapeName, writeError } from '../table/format.js';
import { findSent, type SentJob } from '../table/sent-job.js';
import { STATE } from '../table/table.js';
import type { Ending, RecordEndings } from './endings.js';
import type { Lease } from './lease.js';
import { recordHeldReports, untilReportsRead } from './unread-reports.js';

/** The error of a job that was found buried. */
const BURIED = writeError(
  'JOB_BURIED',
  'The job was buried by a worker that sent no report. Admin lists the reason, if that worker stored one.',
);
const NO_REPORT_MESSAGE =
  'The job left its server with no report, so it may or may not have run. If its workers send none, give it reports: false.';
const NO_REPORT = writeError('NO_REPORT', NO_REPORT_MESSAGE);

export interface AuditedJob extends SentJob {
  /** That of its row. */
  readonly state: 'sent' | 'buried';
  readonly cancelling: boolean;
  /** Whether only a report can complete it. */
  readonly needsReport: boolean;
  /** The machine whose own server it went to, if its address means another server on each machine. */
  readonly host: string | undefined;
}

const hasFailed = (view: JobView | undefined): boolean => view?.state === 'failed';

function endingOf({ seq, state, id }: AuditedJob, outcome: Ending['outcome'], result?: string, isGone = true): Ending {
  return { seq, seen: { state, id }, outcome, result, isGone };
}

/** Those of `jobs` that are there at a second look, and pass the test. */
async function still(
  connection: Connection,
  jobs: readonly AuditedJob[],
  test: (view: JobView, job: AuditedJob) => boolean,
): Promise<AuditedJob[]> {
  const found = await Promise.all(jobs.map(({ id }) => viewJob(connection, id)));
  return jobs.filter((job, index) => found[index] && test(found[index], job));
}

/** Compares rows with what their server has, and puts the table right. */
export class JobCheck {
  readonly #lease: Lease;
  readonly #record: RecordEndings;
  readonly #log: Log;
  readonly #signal: AbortSignal;

  constructor(lease: Lease, record: RecordEndings, log: Log, signal: AbortSignal) {
    this.#lease = lease;
    this.#record = record;
    this.#log = log;
    this.#signal = signal;
  }

  /** Checks jobs that were sent to one process of this server. Resolves to whether anything was amiss. */
  async on(connection: Connection, jobs: readonly AuditedJob[]): Promise<boolean> {
    const restarted = jobs[0]?.instance !== connection.instance;
    const found = await findSent(this.#lease.table, connection, jobs);
    const where = (test: (view: JobView | undefined, job: AuditedJob) => boolean): AuditedJob[] =>
      jobs.filter((job, index) => test(found[index], job));
    const missing = where((view) => !view);
    const buried = where((view, { state }) => state === 'sent' && hasFailed(view));
    const kicked = where((view, { state }) => state === 'buried' && !!view && !hasFailed(view));

    await Promise.all(where((view) => !!view && view.hasStagedDelay).map(({ id }) => connection.kickJob(id)));
    if (restarted) await this.#moveTo(connection.instance, where(Boolean));
    if (missing.length + buried.length + kicked.length === 0) return restarted;
    // A report is put before its job is deleted or buried, and says more than the relay can find out.
    if (!(await this.#reportsRecorded(connection, [...missing, ...buried]))) return false;

    const buries = new Map(jobs.map((job, index) => [job, found[index]?.buries]));
    const isSameBurial = (view: JobView, job: AuditedJob): boolean =>
      hasFailed(view) && view.buries === buries.get(job);
    await this.#buried(connection, await still(connection, await this.#unended(buried), isSameBurial));
    await this.#reopen(await still(connection, kicked, (view) => !hasFailed(view)));
    await (restarted ? this.lost(missing) : this.#gone(connection, missing));
    return true;
  }

  /** Sends again the jobs that their server no longer has. A failed one stays failed. */
  async lost(jobs: readonly AuditedJob[]): Promise<void> {
    const isOver = ({ state, cancelling }: AuditedJob): boolean => state === 'buried' || cancelling;
    // Even with no endings, this lets the reports that were read before the loss be recorded first.
    await this.#record(
      jobs.filter(isOver).map((job) => endingOf(job, job.state === 'buried' ? 'failed' : 'cancelled')),
    );
    const set = { state: "'waiting'", jobid: 'NULL', cancelling: 'NULL' };
    await this.#change(
      jobs.filter((job) => !isOver(job)),
      'sent',
      set,
    );
  }

  /** Fails the jobs whose ending nobody will report. A report that comes after all still counts. */
  async unknown(jobs: readonly AuditedJob[]): Promise<void> {
    await this.#record(jobs.map((job) => endingOf(job, 'failed', job.state === 'sent' ? NO_REPORT : undefined)));
  }

  /** Resolves to true once the table has all that has been reported of these jobs, or to false if the relay stops first. */
  async #reportsRecorded(connection: Connection, jobs: readonly AuditedJob[]): Promise<boolean> {
    const count = await untilReportsRead(connection, this.#lease, this.#signal);
    const waiting = count ? await this.#unended(jobs) : [];
    const afterId = Math.min(...waiting.map(({ id }) => id));
    if (count && waiting.length > 0) await recordHeldReports(connection, this.#lease, this.#record, { count, afterId });
    return count !== undefined;
  }

  /** A job whose body the server has torn was buried unread. The table has the body. */
  async #buried(connection: Connection, jobs: readonly AuditedJob[]): Promise<void> {
    const torn = new Set<AuditedJob>();
    for (const job of jobs) if ((await connection.peek(job.id))?.torn) torn.add(job);
    await this.lost([...torn]);
    await Promise.all([...torn].map(({ id }) => connection.delete(id)));
    await this.#record(jobs.filter((job) => !torn.has(job)).map((job) => endingOf(job, 'failed', BURIED, false)));
  }

  /** Jobs that have left a running server. */
  async #gone(connection: Connection, jobs: readonly AuditedJob[]): Promise<void> {
    const [sent, failed] = [
      jobs.filter(({ state }) => state === 'sent'),
      jobs.filter(({ state }) => state === 'buried'),
    ];
    const finished = await this.#finishedSinceFailure(connection, failed);
    await this.#record([
      ...failed.map((job) => endingOf(job, finished.has(job.seq) ? 'completed' : 'failed')),
      ...sent
        .filter((job) => job.cancelling || !job.needsReport)
        .map((job) => endingOf(job, job.cancelling ? 'cancelled' : 'completed')),
    ]);

    const silent = await this.#unended(sent);
    if (silent.length === 0) return;
    await rest(outboxTimings.lateReportMs, this.#signal);
    if (this.#signal.aborted || !(await this.#reportsRecorded(connection, silent))) return;
    const unknown = await this.#unended(silent);
    await this.unknown(unknown);
    for (const { id } of await this.#lease.table.selectRows(unknown, 't.id')) {
      const message = `The outbox's job ${JSON.stringify(unescapeName(textOf(id) ?? ''))} has failed. ${NO_REPORT_MESSAGE}`;
      this.#log(message, { code: 'OUTBOX_JOB_FAILED', server: connection.server });
    }
  }

  /**
   * Where workers send no reports, a buried job that is gone was kicked and finished, since Admin reports a removal.
   * But a draining server would have refused that report.
   */
  async #finishedSinceFailure(connection: Connection, jobs: readonly AuditedJob[]): Promise<Set<number>> {
    const rows = await this.#lease.table.selectRows(
      jobs.filter(({ needsReport }) => !needsReport),
      't.seq, t.result',
    );
    const seqs = rows.flatMap(({ seq, result }) => (textOf(result) === BURIED ? Number(seq) : []));
    return new Set(seqs.length > 0 && (await viewServer(connection)).draining ? [] : seqs);
  }

  /** Those whose rows still wait for this copy to end. */
  async #unended(jobs: readonly AuditedJob[]): Promise<AuditedJob[]> {
    const rows = await this.#lease.table.selectRows(jobs, 't.seq, t.state, t.jobid');
    const sent = new Map(
      rows.filter(({ state }) => textOf(state) === 'sent').map(({ seq, jobid }) => [Number(seq), Number(jobid)]),
    );
    return jobs.filter(({ seq, id }) => sent.get(seq) === id);
  }

  /** Notes that jobs have outlived a restart, so that they do not pass for lost when they are finished. */
  #moveTo(instance: string, jobs: readonly AuditedJob[]): Promise<unknown> {
    const items = jobs.map(({ seq, id }) => ({ seq, instance, jobid: id }));
    const columns = { instance: 'text', jobid: 'integer' } as const;
    return this.#lease.update(items, { columns, set: { instance: 'b.instance' }, where: 't.jobid = b.jobid' });
  }

  /** A failed job that another tool has kicked is under way again, and the jobs of its key wait for it again. */
  #reopen(jobs: readonly AuditedJob[]): Promise<unknown> {
    const due = this.#lease.table.sql.now;
    const turn = 'CASE WHEN t.jobkey IS NOT NULL THEN 0 END';
    return this.#change(jobs, 'buried', { state: "'sent'", outcome: 'NULL', result: 'NULL', ended: 'NULL', due, turn });
  }

  #change(jobs: readonly AuditedJob[], state: AuditedJob['state'], set: Record<string, string>): Promise<unknown> {
    const items = jobs.map(({ seq, id }) => ({ seq, jobid: id }));
    const where = `${STATE} = '${state}' AND t.jobid = b.jobid`;
    return this.#lease.update(items, { columns: { jobid: 'integer' }, set, where });
  }
}
