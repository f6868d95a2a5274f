import { cut } from '../common/text.js';
import { type Admin, AmbiguousJobError, type JobInfo, type JobRef, type JobState } from '../jobs/index.js';
import { argsText } from '../jobs/internal/index.js';
import { contentOf, namesJob, namesOf, pagingOf } from './api.js';
import { HttpError } from './http-reply.js';
import type { JobListView, JobPageView, JobRowView, LookupView } from './job-views.js';

/** How many characters of a user's text a row has. */
export const ROW_TEXT = 200;
/** How many characters of its arguments a job's own page has. */
const PAGE_TEXT = 262_144;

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
  return { ...page, jobs: page.jobs.map(rowOf), unreachable: namesOf(page.unreachable) };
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
