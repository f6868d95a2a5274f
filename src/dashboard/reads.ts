// What the routes under /api answer that only read. `Admin` and the outbox check the queries.
import { dashboardTimings } from '../common/timings.js';
import {
  type Admin,
  AmbiguousJobError,
  type JobInfo,
  type JobRef,
  richCodec,
  type ServerError,
} from '../jobs/index.js';
import { keepsEnding, readStamp, replyIn, TextSearch } from '../jobs/internal/index.js';
import type { InspectedJob } from '../outbox/history/inspector.js';
import type { OutboxStatus } from '../outbox/index.js';
import { HttpError } from './http-reply.js';
import { detailOf, factsOf, type KnownJob, rowOf, type ServerJob } from './job-views.js';
import { invalid } from './options.js';
import { type OutboxAccess, required } from './outbox-access.js';
import type { JobPageView, PageView, ScheduleView, ServerState, StampedJob, StatsView } from './views.js';

/** What the dashboard shows and changes. */
export interface Queue {
  readonly admin: Admin;
  readonly outbox: OutboxAccess | undefined;
}

type Query = Partial<Record<string, string>>;

export const serverNames = (errors: readonly ServerError[]): string[] => errors.map(({ server }) => server);

const pagingOf = ({ limit, after }: Query): { limit: number | undefined; after: string | undefined } => ({
  limit: limit === undefined ? undefined : Number(limit),
  after,
});

/** A damaged stamp must not pass for none, or the id would be taken at its word. */
export function isStamped(job: unknown): job is StampedJob {
  const { id, server, stamp } = Object(job) as Record<string, unknown>;
  return typeof id === 'number' && typeof server === 'string' && readStamp(stamp) !== undefined;
}

export async function statsView({ admin, outbox }: Queue, readOnly: boolean): Promise<StatsView> {
  // Taken first: the servers that are up answer at once, and only a silent one holds back the result.
  const time = Date.now();
  const { tubes, servers } = await admin.stats();
  return {
    ...{ time, readOnly, tubes, ...(outbox && { outbox: true }) },
    servers: servers.map((server) => (server.up ? server : { ...server, error: server.error.message })),
  };
}

/** Adds the records of those that the outbox has sent. The servers' jobs are shown whatever its database does. */
async function withRecords({ admin, outbox }: Queue, jobs: readonly ServerJob[]): Promise<KnownJob[]> {
  const { codec = richCodec } = admin.clientOptions();
  const replies = jobs.map(({ body }) => replyIn(Buffer.from(body), codec));
  const tokens = replies.map((reply) => (reply && keepsEnding(reply) ? reply.request : undefined));
  const wanted = tokens.filter((token) => token !== undefined);
  const asked =
    wanted.length > 0
      ? outbox?.read(({ inspector }) => inspector.findSent(wanted), dashboardTimings.scrapeMs)
      : undefined;
  const records = await asked?.catch(() => undefined);
  return jobs.map((onServer, index) => {
    const record = records?.get(tokens[index] ?? 0);
    return { onServer, record, lacksRecord: !record && tokens[index] !== undefined };
  });
}

/** Adds what their servers say of those that are sent or failed, as far as those answer. */
const withCopies = ({ admin }: Queue, records: readonly InspectedJob[]): Promise<KnownJob[]> =>
  Promise.all(
    records.map(async (record) => {
      const hasCopy = record.copy && ['sent', 'failed'].includes(record.status);
      return { record, onServer: hasCopy ? await admin.job(record.copy).catch(() => undefined) : undefined };
    }),
  );

/** The failures that have a reason on record, the latest first. */
export async function failedView(queue: Queue, query: Query): Promise<PageView> {
  const page = await queue.admin.failed({ tube: query.tube, ...pagingOf(query) });
  const jobs = page.jobs.map((job): ServerJob => ({ ...job, state: 'failed', attempt: job.attempts }));
  const rows = (await withRecords(queue, jobs)).map((job) => rowOf(job));
  return { ...page, jobs: rows, unreachable: serverNames(page.unreachable) };
}

export async function jobListView(queue: Queue, query: Query): Promise<PageView> {
  const { tube, state, search } = query;
  const page = await queue.admin.jobs({ tube, state: state as ServerState | undefined, search, ...pagingOf(query) });
  const wanted = TextSearch.of(search);
  const rows = (await withRecords(queue, page.jobs)).map((job) => rowOf(job, wanted));
  return { ...page, jobs: rows, unreachable: serverNames(page.unreachable) };
}

/** The statuses that a job in each of these states can have. The page's other states are statuses themselves. */
const STATUSES = new Map<string | undefined, OutboxStatus[]>([
  ['ready', ['sent']],
  ['running', ['sent']],
  ['waiting', ['waiting']],
  ['delayed', ['waiting']],
  ['blocked', ['waiting', 'blocked']],
]);

export async function recordListView(queue: Queue, query: Query): Promise<PageView> {
  const { tube, state, search, name, key, tenant } = query;
  const [since, until] = [query.since, query.until].map((time) => (time === undefined ? time : new Date(time)));
  const status = STATUSES.get(state) ?? (state as OutboxStatus | undefined);
  const filter = { tube, status, search, name, key, tenant, since, until, ...pagingOf(query) };
  const part = (['waiting', 'delayed', 'blocked'] as const).find((each) => each === state);
  const { jobs, next } = await required(queue.outbox).read(({ inspector }) => inspector.list(filter, part));
  const known = (await withCopies(queue, jobs)).filter((job) => !STATUSES.has(state) || factsOf(job).state === state);
  const wanted = TextSearch.of(search);
  return { jobs: known.map((job) => rowOf(job, wanted)), next };
}

/** Every job that an id could mean, since each server of a pool counts its own, and so does the outbox. */
export async function lookupView(queue: Queue, { id = '' }: Query): Promise<PageView> {
  const { admin, outbox } = queue;
  const isServers = !outbox || /^\d{1,15}(@\S+:\d+|@unix:\/.+)?$/i.test(id);
  const found: (JobInfo | undefined)[] = await Promise.all(isServers ? [admin.job(id)] : []).catch((error: unknown) => {
    if (!(error instanceof AmbiguousJobError)) throw error;
    return Promise.all(error.servers.map((server) => admin.job(`${error.id}@${server}`)));
  });
  const record = id.length <= 255 ? await outbox?.read(({ inspector }) => inspector.find(id, undefined)) : undefined;
  const known = [
    ...(await withCopies(queue, record ? [record] : [])),
    ...(await withRecords(
      queue,
      found.filter((job) => job !== undefined),
    )),
  ];
  return { jobs: known.map((job) => rowOf(job)) };
}

function refOf({ id = '', server, stamp }: Query): JobRef {
  if (stamp === undefined) return server === undefined ? id : `${id}@${server}`;
  const stamped = { id: /^\d+$/.test(id) && Number(id), server, stamp };
  if (isStamped(stamped)) return stamped;
  throw new HttpError(400, "The job's id, server or stamp is damaged. Was its link copied in full?");
}

async function findJob(queue: Queue, query: Query): Promise<KnownJob[]> {
  const { outboxId, created } = query;
  if (outboxId === undefined) {
    const job = await queue.admin.job(refOf(query));
    return withRecords(queue, job ? [job] : []);
  }
  if (created !== undefined && !/^\d{1,15}$/.test(created)) throw invalid('created', 'as the link had it');
  const time = created === undefined ? created : Number(created);
  const record = await required(queue.outbox).read(({ inspector }) => inspector.find(outboxId, time));
  return withCopies(queue, record ? [record] : []);
}

export async function jobPageView(queue: Queue, query: Query): Promise<JobPageView> {
  const [job] = await findJob(queue, query);
  return { job: job ? detailOf(job) : null };
}

/** The schedules that workers declare. */
export async function schedulesView({ admin }: Queue): Promise<PageView<ScheduleView>> {
  const { schedules, unreachable } = await admin.schedules();
  return {
    jobs: schedules.map((each) => ({ ...each, next: each.next?.getTime(), last: each.last?.getTime() })),
    unreachable: serverNames(unreachable),
  };
}

export async function outboxSchedulesView({ outbox }: Queue, query: Query): Promise<PageView<ScheduleView>> {
  const { schedules, next } = await required(outbox).read((each) => each.schedules(pagingOf(query)));
  const jobs = schedules.map(({ id, name, cron, timeZone, next, last }) => {
    return { id, name, cron, timeZone, next: next.getTime(), last: last?.getTime() };
  });
  return { jobs, next };
}
