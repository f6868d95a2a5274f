import { writeArgs } from '../jobs/format/json.js';
import type { Admin, AdminResult, FailedJob, FailedSelection, ServerError } from '../jobs/index.js';
import { HttpError } from './http-reply.js';
import type { ChangeView, FailedView, JobView, StatsView } from './views.js';

type RequestBody = Record<string, unknown>;

const namesOf = (errors: readonly ServerError[]): string[] => errors.map(({ server }) => server);

export async function statsView(admin: Admin, readOnly: boolean): Promise<StatsView> {
  // Taken first: the servers that are up answer at once, and only a silent one holds back the result.
  const time = Date.now();
  const { tubes, servers } = await admin.stats();
  return {
    time,
    readOnly,
    tubes,
    servers: servers.map((server) => (server.up ? server : { ...server, error: server.error.message })),
  };
}

function contentOf({ args, body }: FailedJob): Pick<JobView, 'args' | 'body'> {
  try {
    return args === undefined ? { body } : { args: writeArgs(args) };
  } catch {
    return { body };
  }
}

function jobView(job: FailedJob): JobView {
  const { id, server, tube, name, error, attempts, failedAt } = job;
  return { id, server, tube, name, ...contentOf(job), error, attempts, failedAt: failedAt.getTime() };
}

export async function failedView(admin: Admin, query: URLSearchParams): Promise<FailedView> {
  const { tube, limit, after } = Object.fromEntries(query);
  const page = await admin.failed({ tube, after, limit: limit === undefined ? undefined : Number(limit) });
  return { ...page, jobs: page.jobs.map(jobView), unreachable: namesOf(page.unreachable) };
}

/** Takes exactly one way to select, so that a mistake can never widen to a whole tube. */
function selectionOf(body: RequestBody): FailedSelection {
  const { jobs, tube, all } = body;
  if (Object.keys(body).length === 1) {
    if (Array.isArray(jobs) && jobs.every((job) => typeof job === 'string' || typeof job === 'number')) return jobs;
    if (typeof tube === 'string') return { tube };
    if (all === true) return { all };
  }
  throw new HttpError(400, 'The body must be one of {"jobs": ["42@host:port"]}, {"tube": "name"} and {"all": true}.');
}

/** What a POST can do, by name. `Admin` checks the tube and the seconds. */
export const changes: Readonly<Record<string, (admin: Admin, body: RequestBody) => Promise<AdminResult>>> = {
  retry: (admin, body) => admin.retry(selectionOf(body)),
  remove: (admin, body) => admin.remove(selectionOf(body)),
  pause: (admin, { tube, seconds }) => admin.pause(tube as string, seconds as number | undefined),
  resume: (admin, { tube }) => admin.resume(tube as string),
};

export const changeView = (result: AdminResult): ChangeView => ({
  ...result,
  unreachable: namesOf(result.unreachable),
});
