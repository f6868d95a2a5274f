import type { Admin, AdminResult, FailedJob, JobSelection, ServerError } from '../jobs/index.js';
import { argsJson, argsText, readStamp } from '../jobs/internal/index.js';
import { HttpError } from './http-reply.js';
import type { StampedJob } from './job-views.js';
import type { DashboardSettings } from './options.js';
import type { ChangeView, FailedView, JobContent, JobView, StatsView } from './views.js';

type RequestBody = Record<string, unknown>;

export const namesOf = (errors: readonly ServerError[]): string[] => errors.map(({ server }) => server);

/** The `limit` and `after` of a query, which whoever lists will check. */
export function pagingOf(query: URLSearchParams): { limit: number | undefined; after: string | undefined } {
  const { limit, after } = Object.fromEntries(query);
  return { limit: limit === undefined ? undefined : Number(limit), after };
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

/** A job's arguments, or its body if there are none to show. */
export function contentOf({ args, body }: { args: unknown; body: string }): JobContent {
  const written = argsJson(args);
  if (!written) return { body };
  const typedArgs = written.types === undefined ? undefined : argsText(args);
  return { args: written.json, ...(typedArgs !== undefined && { typedArgs }) };
}

function jobView(job: FailedJob): JobView {
  const { id, server, tube, name, error, attempts, failedAt } = job;
  return { id, server, tube, name, ...contentOf(job), error, attempts, failedAt: failedAt.getTime() };
}

export async function failedView(admin: Admin, query: URLSearchParams): Promise<FailedView> {
  const { tube } = Object.fromEntries(query);
  const page = await admin.failed({ tube, ...pagingOf(query) });
  return { ...page, jobs: page.jobs.map(jobView), unreachable: namesOf(page.unreachable) };
}

/** A damaged stamp must not pass for none, or the id would be taken at its word. */
export function namesJob(job: unknown): job is string | number | StampedJob {
  if (typeof job === 'string' || typeof job === 'number') return true;
  const { id, server, stamp } = Object(job) as RequestBody;
  return typeof id === 'number' && typeof server === 'string' && readStamp(stamp) !== undefined;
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
  unreachable: namesOf(result.unreachable),
});
