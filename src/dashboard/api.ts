// What the routes under /api answer: first those that read, then those that change something.
import { show } from '../common/checks.js';
import { cut } from '../common/text.js';
import {
  type Admin,
  type AdminResult,
  AmbiguousJobError,
  type FailedJob,
  InvalidInputError,
  type JobInfo,
  type JobOptions,
  type JobRef,
  type JobSelection,
  type JobState,
  Producer,
  type Receipt,
  type ServerError,
} from '../jobs/index.js';
import { argsJson, argsText, checkNameAsTube, messageOf, readJson, readStamp } from '../jobs/internal/index.js';
import { HttpError, type HttpReply, json } from './http-reply.js';
import { type DashboardSettings, invalid } from './options.js';
import type {
  ChangeView,
  FailedView,
  JobContent,
  JobListView,
  JobPageView,
  JobRowView,
  JobView,
  LookupView,
  SchedulesView,
  StampedJob,
  StatsView,
} from './views.js';

type RequestBody = Record<string, unknown>;

/** How many characters of a user's text a row has. */
export const ROW_TEXT = 200;
/** How many characters of its arguments a job's own page has. */
const PAGE_TEXT = 262_144;

const serverNames = (errors: readonly ServerError[]): string[] => errors.map(({ server }) => server);

/** The `limit` and `after` of a query, which whoever lists will check. */
export function pagingOf(query: URLSearchParams): { limit: number | undefined; after: string | undefined } {
  const { limit, after } = Object.fromEntries(query);
  return { limit: limit === undefined ? undefined : Number(limit), after };
}

/** A job's arguments, or its body if there are none to show. */
function contentOf({ args, body }: { args: unknown; body: string }): JobContent {
  const written = argsJson(args);
  if (!written) return { body };
  const typedArgs = written.types === undefined ? undefined : argsText(args);
  return { args: written.json, ...(typedArgs !== undefined && { typedArgs }) };
}

/** A damaged stamp must not pass for none, or the id would be taken at its word. */
function namesJob(job: unknown): job is string | number | StampedJob {
  if (typeof job === 'string' || typeof job === 'number') return true;
  const { id, server, stamp } = Object(job) as RequestBody;
  return typeof id === 'number' && typeof server === 'string' && readStamp(stamp) !== undefined;
}

export async function statsView(admin: Admin, { readOnly, outbox }: DashboardSettings): Promise<StatsView> {
  // Taken first: the servers that are up answer at once, and only a silent one holds back the result.
  const time = Date.now();
  const { tubes, servers } = await admin.stats();
  return {
    time,
    readOnly,
    ...(outbox && { outbox: true }),
    tubes,
    servers: servers.map((server) => (server.up ? server : { ...server, error: server.error.message })),
  };
}

function failedJobView(job: FailedJob): JobView {
  const { id, server, tube, name, error, attempts, failedAt } = job;
  return { id, server, tube, name, ...contentOf(job), error, attempts, failedAt: failedAt.getTime() };
}

export async function failedView(admin: Admin, query: URLSearchParams): Promise<FailedView> {
  const { tube } = Object.fromEntries(query);
  const page = await admin.failed({ tube, ...pagingOf(query) });
  return { ...page, jobs: page.jobs.map(failedJobView), unreachable: serverNames(page.unreachable) };
}

function factsOf(job: JobInfo): Omit<JobRowView, 'preview' | 'reason'> {
  const { id, server, stamp, tube, name, state, attempt } = job;
  return {
    ...{ id, server, stamp, tube, name: cut(name, ROW_TEXT), state, attempt },
    enqueuedAt: job.enqueuedAt.getTime(),
    readyAt: job.readyAt?.getTime(),
    failedAt: job.failedAt?.getTime(),
  };
}

const rowOf = (job: JobInfo): JobRowView => ({
  ...factsOf(job),
  preview: cut(argsText(job.args) ?? job.body, ROW_TEXT),
  reason: job.error && cut(`${job.error.name}: ${job.error.message}`, ROW_TEXT),
});

/** `Admin` checks the query. */
export async function jobListView(admin: Admin, query: URLSearchParams): Promise<JobListView> {
  const { tube, state, search } = Object.fromEntries(query);
  const page = await admin.jobs({ tube, state: state as JobState | undefined, search, ...pagingOf(query) });
  return { ...page, jobs: page.jobs.map(rowOf), unreachable: serverNames(page.unreachable) };
}

/** Every job that an id could mean, since each server of a pool counts its own. */
export async function lookupView(admin: Admin, query: URLSearchParams): Promise<LookupView> {
  const jobs = await Promise.all([admin.job(query.get('id') ?? '')]).catch((error: unknown) => {
    if (!(error instanceof AmbiguousJobError)) throw error;
    return Promise.all(error.servers.map((server) => admin.job(`${error.id}@${server}`)));
  });
  return { jobs: jobs.filter((job) => job !== undefined).map(rowOf) };
}

function refOf(query: URLSearchParams): JobRef {
  const { id = '', server, stamp } = Object.fromEntries(query);
  if (stamp === undefined) return server === undefined ? id : `${id}@${server}`;
  const stamped = { id: /^\d+$/.test(id) && Number(id), server, stamp };
  if (namesJob(stamped)) return stamped;
  throw new HttpError(400, "The job's id, server or stamp is damaged. Was its link copied in full?");
}

export async function jobPageView(admin: Admin, query: URLSearchParams): Promise<JobPageView> {
  const job = await admin.job(refOf(query));
  if (!job) return { job: null };
  const texts = Object.entries<string>({ ...contentOf(job) });
  return {
    job: {
      ...factsOf(job),
      ...{ pri: job.pri, ttr: job.ttr, error: job.error },
      expiresAt: job.expiresAt?.getTime(),
      scheduledAt: job.scheduledAt?.getTime(),
      ...Object.fromEntries(texts.map(([key, text]) => [key, cut(text, PAGE_TEXT)])),
      cut: texts.some(([, text]) => text.length > PAGE_TEXT),
    },
  };
}

export async function schedulesView(admin: Admin): Promise<SchedulesView> {
  const { schedules, unreachable } = await admin.schedules();
  return {
    schedules: schedules.map((each) => ({ ...each, next: each.next?.getTime(), last: each.last?.getTime() })),
    unreachable: serverNames(unreachable),
  };
}

/** Takes exactly one way to select, so that a mistake can never widen to a whole tube. */
function selectionOf(body: RequestBody): JobSelection {
  const { jobs, tube, all } = body;
  if (Object.keys(body).length === 1) {
    if (Array.isArray(jobs) && jobs.every(namesJob)) return jobs;
    if (typeof tube === 'string') return { tube };
    if (all === true) return { all };
  }
  throw new HttpError(400, 'The body must be one of {"jobs": ["42@host:port"]}, {"tube": "name"} and {"all": true}.');
}

/** What a POST can do, by name. `Admin` checks the tube and the seconds. */
export const changes: Readonly<Record<string, (admin: Admin, body: RequestBody) => Promise<AdminResult>>> = {
  retry: (admin, body) => admin.retry(selectionOf(body)),
  remove: (admin, body) => admin.remove(selectionOf(body)),
  cancel: (admin, body) => admin.cancel(selectionOf(body)),
  promote: (admin, body) => admin.promote(selectionOf(body)),
  pause: (admin, { tube, seconds }) => admin.pause(tube as string, seconds as number | undefined),
  resume: (admin, { tube }) => admin.resume(tube as string),
};

export const changeView = (result: AdminResult): ChangeView => ({
  ...result,
  unreachable: serverNames(result.unreachable),
});

const ENQUEUE_KEYS = ['name', 'args', 'tube', 'delay', 'pri'];

/** They come as text, since a browser or the app's body parser would round large integers. */
function readArgs(text: unknown): unknown {
  if (text === undefined) return undefined;
  if (typeof text !== 'string') throw invalid('args', 'a string that holds JSON');
  try {
    return readJson(text);
  } catch (cause) {
    throw new InvalidInputError('args', `args is not JSON: ${messageOf(cause)}`, { cause });
  }
}

/** The producer checks the name and the options. It lives for one job, so that the dashboard has nothing to close. */
async function enqueue(admin: Admin, { name, args, ...options }: RequestBody): Promise<Receipt> {
  const value = readArgs(args);
  checkNameAsTube(name, options.tube ?? admin.clientOptions().codec?.defaults?.tube, 'fill in the tube');
  const producer = new Producer(admin.clientOptions());
  try {
    return await producer.enqueue(name as string, value, options as JobOptions);
  } finally {
    await producer.close();
  }
}

/** Answers with the job's receipt, or with an error and the `field` that is at fault. */
export async function enqueueReply(admin: Admin, body: RequestBody): Promise<HttpReply> {
  const unknown = Object.keys(body).find((key) => !ENQUEUE_KEYS.includes(key));
  if (unknown !== undefined)
    throw new HttpError(400, `The key ${show(unknown)} is unknown. Use ${ENQUEUE_KEYS.join(', ')}.`);
  try {
    return json(await enqueue(admin, body));
  } catch (error) {
    if (!(error instanceof InvalidInputError)) throw error;
    // A fault within the arguments has its path as its field.
    return {
      ...json({ error: error.message, field: ENQUEUE_KEYS.find((key) => error.field.startsWith(key)) }),
      status: 400,
    };
  }
}
