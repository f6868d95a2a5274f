import type { Connection, StoredJob } from '../../beanstalk/connection.js';
import { isServerError } from '../../beanstalk/errors.js';
import { outboxTimings } from '../../common/timings.js';
import { rest } from '../../common/waiting.js';
import {
  FIRST_TOKEN,
  messageOf,
  READ_WAIT_SECONDS,
  readReport,
  type Report,
  type Server,
  TubeReader,
} from '../../jobs/internal/index.js';
import { writeDropped, writeResult } from '../table/format.js';
import { firstPage } from '../table/large-cells.js';
import { BATCH_SIZE } from '../table/table.js';
import { type Ending, type EndingOf, mostAttempts, type RecordEndings } from './endings.js';
import type { Lease } from './lease.js';
import { HINT, reportTubeOf } from './servers.js';

/** Well within MariaDB's default limit for a statement. */
const MAX_RESULT_LENGTH = 4 * 2 ** 20;
/** The most that the reports of one round can take. They are buffers, and are read a page at a time. */
const MAX_ROUND_BYTES = 32 * 2 ** 20;
/** As ASCII, and in the copies on its way to the table, a report can take this many times its size. */
const GROWTH = 6;
/** After a round with this many endings, which nothing waited for, a pause lets more of them share each statement. */
const BUSY = { least: 8, most: 400, pauseMs: 10 };
const HINT_BYTES = Buffer.from(HINT);

/** A result that cannot be stored is left out, so that it does not keep its job from ending. */
function storedResult(value: unknown): string | undefined {
  try {
    const text = writeResult(value);
    return (text?.length ?? 0) <= MAX_RESULT_LENGTH
      ? text
      : writeDropped('It is over the limit of 4 MiB for the table.');
  } catch (error) {
    return writeDropped(messageOf(error));
  }
}

const rowFor = (request: number): EndingOf => (request >= FIRST_TOKEN ? { token: request } : { seq: request });

function endingOf(report: Report): Ending[] {
  const reported = { attempts: report.attempts, at: report.at };
  const row = { ...rowFor(report.request), reported };
  switch (report.kind) {
    case 'value':
    case 'attempt':
      return [];
    case 'failed':
      return [{ ...row, outcome: 'failed', result: writeResult(report.error) }];
    case 'cancelled':
    case 'retry':
      return [{ ...row, outcome: report.kind }];
    case 'later':
      return [{ ...row, outcome: 'later', reported: { ...reported, delay: report.delay } }];
    case 'result':
      return [{ ...row, outcome: 'completed', result: storedResult(report.value) }];
    case 'end':
      if ('dropped' in report) return [{ ...row, outcome: 'completed', result: writeDropped(report.dropped) }];
      return [report.request, ...(report.also ?? [])].map((each) => ({
        ...rowFor(each),
        reported,
        outcome: 'completed',
      }));
  }
}

/** Writes what the reports say of jobs that go on: the last value of each, and its last attempt. */
async function recordProgress(lease: Lease, reports: readonly Report[]): Promise<void> {
  const news = new Map<number, { token: number; progress?: string; attempts?: number | undefined; result?: string }>();
  for (const report of reports) {
    if (report.kind !== 'value' && report.kind !== 'attempt') continue;
    const item = news.get(report.request) ?? { token: report.request };
    news.set(report.request, item);
    if (report.kind === 'value') item.progress = storedResult(report.value) ?? '';
    if (report.kind === 'attempt')
      Object.assign(item, { attempts: report.attempts }, report.error && { result: writeResult(report.error) });
  }
  if (news.size === 0) return;
  const { table } = lease;
  const rows = await table.selectByTokens(news.keys(), 't.seq, t.token');
  await lease.update(
    rows.map(({ seq, token }) => ({ ...news.get(Number(token)), seq: Number(seq) })),
    {
      columns: { token: 'integer', progress: 'text', attempts: 'integer', result: 'text' },
      set: {
        progress: "NULLIF(COALESCE(b.progress, t.progress), '')",
        attempts: mostAttempts(table),
        result: 'COALESCE(b.result, t.result)',
        version: 'COALESCE(t.version, 0) + 1',
      },
      // The sum keeps PostgreSQL from going by the index of tokens.
      where: 't.token + 0 = b.token AND t.outcome IS NULL',
    },
  );
  await lease.confirm();
}

/** The endings for removed jobs that are known only by their ids on the server. It is rare, and has no index. */
async function removalsOf({ table }: Lease, { instance }: Connection, reports: readonly Report[]): Promise<Ending[]> {
  const ids = reports.flatMap((report) => (report.kind === 'cancelled' && report.job ? { jobid: report.job } : []));
  if (ids.length === 0) return [];
  const rows = await table.select(
    `SELECT t.seq, t.token FROM ${table.as('t', 'due')} WHERE t.state IN ('new', 'sent', 'buried') AND t.instance = ? ` +
      `AND t.jobid IN (SELECT b.jobid FROM ${table.sql.batch({ jobid: 'integer' })})`,
    instance,
    JSON.stringify(ids),
  );
  return rows.map(({ seq, token }) => ({ ...rowFor(Number(token ?? seq)), outcome: 'cancelled' }));
}

/** Resolves to how many endings these reports have, and to whether other jobs may have been waiting for those. */
export async function recordReports(
  lease: Lease,
  connection: Connection,
  record: RecordEndings,
  stored: readonly StoredJob[],
): Promise<{ count: number; awaited: boolean }> {
  const reports = stored.flatMap(({ body }) => readReport(body) ?? []);
  await recordProgress(lease, reports);
  const endings = reports.flatMap(endingOf);
  const awaited = await record(endings);
  await record(await removalsOf(lease, connection, reports));
  return { count: endings.length, awaited };
}

/** Waits for one report, and takes more if they are there, up to a batch. */
async function reserveReports(reader: TubeReader, onHint: () => void): Promise<StoredJob[]> {
  const reserved: StoredJob[] = [];
  const most = Math.min(BATCH_SIZE, Math.ceil(MAX_ROUND_BYTES / reader.connection.maxJobSize));
  await reader.read(READ_WAIT_SECONDS, most, (job) => {
    if (job.body.equals(HINT_BYTES)) {
      reader.connection.delete(job.id).catch(() => undefined);
      onHint();
    } else {
      reserved.push(job);
    }
  });
  return reserved;
}

/**
 * Reads the reports on one server, until its connection fails or `signal` aborts. A report is deleted only once it is
 * in the table, so one that a relay dies with goes to the next.
 */
export async function readReports(
  lease: Lease,
  server: Server,
  record: RecordEndings,
  onHint: () => void,
  signal: AbortSignal,
): Promise<void> {
  const reader = new TubeReader(server, reportTubeOf(lease));
  const { connection } = reader;
  let recording = false;
  const stopWaiting = (): void => {
    if (!recording) connection.destroy();
  };
  signal.addEventListener('abort', stopWaiting);
  try {
    await reader.ready;
    while (!signal.aborted) {
      lease.check();
      const reserved = await reserveReports(reader, onHint);
      recording = true;
      let [awaited, count] = [false, 0];
      while (reserved.length > 0) {
        const page = reserved.splice(0, firstPage(reserved, ({ body }) => body.length * GROWTH).length);
        const recorded = await recordReports(lease, connection, record, page);
        awaited ||= recorded.awaited;
        count += recorded.count;
        await Promise.all(page.map(({ id }) => connection.delete(id)));
      }
      recording = false;
      if (!awaited && count >= BUSY.least && count < BUSY.most) await rest(BUSY.pauseMs, signal);
    }
  } catch (error) {
    // The sender logs the outages that matter.
    if (!isServerError(error)) throw error;
  } finally {
    signal.removeEventListener('abort', stopWaiting);
    connection.destroy();
  }
  await rest(outboxTimings.reconnectMs, signal);
}
