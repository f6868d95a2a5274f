import type { Connection } from '../../beanstalk/connection.js';
import type { Stats } from '../../beanstalk/stats-reader.js';
import { findJob } from '../../jobs/find-job.js';
import { isStaged } from '../../jobs/format/staged.js';
import { textOf } from '../database/results.js';
import { readJob, writeResult } from '../table/format.js';
import { identityOf, type SentJob } from '../table/sent-job.js';
import { STATE } from '../table/table.js';
import type { Ending, RecordEndings } from './endings.js';
import type { Lease } from './lease.js';
import { reportsRecorded } from './report-reader.js';

/** The error of a job that was found buried. */
const UNREPORTED = writeResult({
  name: 'Error',
  message: 'The job was buried by a worker that sent no report. Admin lists the reason, if that worker stored one.',
  code: 'JOB_BURIED',
}) as string;

export interface AuditedJob extends SentJob {
  /** That of its row. */
  readonly state: 'sent' | 'buried';
  readonly cancelling: boolean;
}

const isBuried = (stats: Stats | undefined): boolean => stats?.text('state') === 'buried';

const endingOf = ({ seq, state, id }: AuditedJob, outcome: Ending['outcome'], result?: string): Ending => ({
  seq,
  outcome,
  result,
  seen: { state, id },
});

/** Those of `jobs` that are there at a second look, and pass the test. */
async function still(
  connection: Connection,
  jobs: readonly AuditedJob[],
  test: (stats: Stats, job: AuditedJob) => boolean,
): Promise<AuditedJob[]> {
  const found = await Promise.all(jobs.map(({ id }) => connection.statsJob(id)));
  return jobs.filter((job, index) => found[index] && test(found[index], job));
}

/** Compares rows with what their server has, and puts the table right. */
export class JobCheck {
  readonly #lease: Lease;
  readonly #record: RecordEndings;
  readonly #signal: AbortSignal;

  constructor(lease: Lease, record: RecordEndings, signal: AbortSignal) {
    this.#lease = lease;
    this.#record = record;
    this.#signal = signal;
  }

  /** Checks jobs that were sent to one process of this server. Resolves to whether anything was amiss. */
  async on(connection: Connection, jobs: readonly AuditedJob[]): Promise<boolean> {
    const restarted = jobs[0]?.instance !== connection.instance;
    const found = await (restarted
      ? this.#findAfterRestart(connection, jobs)
      : Promise.all(jobs.map(({ id }) => connection.statsJob(id))));
    const where = (test: (stats: Stats | undefined, job: AuditedJob) => boolean): AuditedJob[] =>
      jobs.filter((job, index) => test(found[index], job));
    const missing = where((stats) => !stats);
    const buried = where((stats, { state }) => state === 'sent' && isBuried(stats));
    const retried = where((stats, { state }) => state === 'buried' && !!stats && !isBuried(stats));

    await Promise.all(where((stats) => !!stats && isStaged(stats)).map(({ id }) => connection.kickJob(id)));
    if (restarted) await this.#moveTo(connection.instance, where(Boolean));
    if (missing.length + buried.length + retried.length === 0) return restarted;
    // A report is put before its job is deleted or buried, and says more than the relay can find out.
    if (!(await reportsRecorded(connection, this.#lease, this.#signal))) return false;

    const buries = new Map(jobs.map((job, index) => [job, found[index]?.number('buries')]));
    const failed = await still(
      connection,
      buried,
      (stats, job) => isBuried(stats) && stats.number('buries') === buries.get(job),
    );
    await this.#record(failed.map((job) => endingOf(job, 'failed', UNREPORTED)));
    await this.#reopen(await still(connection, retried, (stats) => !isBuried(stats)));
    await (restarted ? this.lost(missing) : this.#gone(connection, missing));
    return true;
  }

  /** Sends again the jobs that their server no longer has. A failed one stays failed, and can no longer be retried. */
  async lost(jobs: readonly AuditedJob[]): Promise<void> {
    const isOver = ({ state, cancelling }: AuditedJob): boolean => state === 'buried' || cancelling;
    // Even with no endings, this lets the reports that were read before the loss be recorded first.
    await this.#record(jobs.filter(isOver).map((job) => endingOf(job, 'cancelled')));
    await this.#change(
      jobs.filter((job) => !isOver(job)),
      'sent',
      { state: "'waiting'", jobid: 'NULL', cancelling: 'NULL' },
    );
  }

  /**
   * A job that has left a running server with no report was finished by a worker that sends none. But if a worker has
   * reported its failure, then its workers do send reports, so it was deleted by another tool and stays failed. So
   * does a failed job on a draining server, which would have refused the report of its removal.
   */
  async #gone(connection: Connection, jobs: readonly AuditedJob[]): Promise<void> {
    const errors = await this.#read(
      'result',
      jobs.filter(({ state }) => state === 'buried'),
    );
    const draining = errors.size > 0 && (await connection.stats()).text('draining') === 'true';
    const wasRemoved = ({ state, seq }: AuditedJob): boolean =>
      state === 'buried' && (draining || errors.get(seq) !== UNREPORTED);
    await this.#record(jobs.map((job) => endingOf(job, wasRemoved(job) ? 'cancelled' : 'gone')));
  }

  /** A binlog may have brought a job through, or another job may have its id now. */
  async #findAfterRestart(connection: Connection, jobs: readonly AuditedJob[]): Promise<(Stats | undefined)[]> {
    const texts = await this.#read('job', jobs);
    const find = (job: AuditedJob): Promise<Stats | undefined> | undefined => {
      try {
        return findJob(connection, identityOf(job, readJob(texts.get(job.seq) ?? '').tube));
      } catch {
        return undefined;
      }
    };
    return Promise.all(jobs.map(async (job) => find(job)));
  }

  /** Notes that jobs have outlived a restart, so that they do not pass for lost when they are finished. */
  #moveTo(instance: string, jobs: readonly AuditedJob[]): Promise<void> {
    const items = jobs.map(({ seq, id }) => ({ seq, instance, jobid: id }));
    const columns = { instance: 'text', jobid: 'integer' } as const;
    return this.#lease.update(items, { columns, set: { instance: 'b.instance' }, where: 't.jobid = b.jobid' });
  }

  /** A failed job that someone has retried is under way again, and the jobs of its key wait for it again. */
  #reopen(jobs: readonly AuditedJob[]): Promise<void> {
    const due = this.#lease.table.sql.now;
    const turn = 'CASE WHEN t.jobkey IS NOT NULL THEN 0 END';
    return this.#change(jobs, 'buried', { state: "'sent'", outcome: 'NULL', result: 'NULL', due, turn });
  }

  #change(jobs: readonly AuditedJob[], state: AuditedJob['state'], set: Record<string, string>): Promise<void> {
    const items = jobs.map(({ seq, id }) => ({ seq, jobid: id }));
    const where = `${STATE} = '${state}' AND t.jobid = b.jobid`;
    return this.#lease.update(items, { columns: { jobid: 'integer' }, set, where });
  }

  async #read(column: 'job' | 'result', jobs: readonly AuditedJob[]): Promise<Map<number, string | undefined>> {
    const { table } = this.#lease;
    const rows = await table.selectFor(
      jobs.map(({ seq }) => ({ seq })),
      `SELECT t.seq, t.${column} FROM ${table.lookUp({ seq: 'integer' }, undefined, 't.seq = b.seq')}`,
    );
    return new Map(rows.map((row) => [Number(row.seq), textOf(row[column])]));
  }
}
