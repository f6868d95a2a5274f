import type { ChangeView, FailedView, JobListView, StampedJob, StatsView } from '../views.js';
import { type Query, queryOf } from './links.js';
import { getToken } from './token.js';

const STATS_TIMEOUT_MS = 15_000;
/** Listing waits its turn behind other operators. */
const LIST_TIMEOUT_MS = 60_000;

/** The dashboard wants a token, or another one. */
export class SignInNeeded extends Error {}

/** The dashboard itself turned a request down. `field` names the input that is at fault. */
export class Refusal extends Error {
  constructor(
    message: string,
    readonly field: string | undefined,
  ) {
    super(message);
  }
}

/** Paths are relative, so they hold wherever the page is mounted. */
async function request<View>(path: string, init: RequestInit): Promise<View> {
  const token = getToken();
  // A token that no header can carry is a wrong one.
  const headers = new Headers(token && /^[!-~]+$/.test(token) ? { 'X-Signalstalk-Token': token } : {});
  if (init.body) headers.set('Content-Type', 'application/json');
  const response = await fetch(path, { ...init, headers }).catch((cause: unknown) => {
    throw new Error('The dashboard does not answer.', { cause });
  });
  if (response.status === 401) throw new SignInNeeded('Sign in again.');
  const body = (await response.json().catch(() => undefined)) as
    (View & { error?: string; field?: string }) | undefined;
  if (response.ok && body) return body;
  if (body?.error !== undefined) throw new Refusal(body.error, body.field);
  throw new Error(`The dashboard's address answered with status ${response.status}.`);
}

export const getStats = (): Promise<StatsView> =>
  request('api/stats', { signal: AbortSignal.timeout(STATS_TIMEOUT_MS) });

/** Reads a route under api/, until `signal` aborts. */
export const get = <View>(route: string, query: Query, signal: AbortSignal): Promise<View> =>
  request(`api/${route}${queryOf(query)}`, { signal: AbortSignal.any([signal, AbortSignal.timeout(LIST_TIMEOUT_MS)]) });

const MAX_PAGE = 1000;

/** The newest `wanted` failed jobs of a tube, or of every tube for ''. */
export async function getFailed(tube: string, wanted: number, after?: string): Promise<FailedView> {
  const limit = String(Math.min(wanted, MAX_PAGE));
  const query = new URLSearchParams({ limit, ...(tube && { tube }), ...(after && { after }) });
  const page = await request<FailedView>(`api/failed?${query}`, { signal: AbortSignal.timeout(LIST_TIMEOUT_MS) });
  if (wanted <= MAX_PAGE || !page.next) return page;
  const rest = await getFailed(tube, wanted - MAX_PAGE, page.next);
  return { ...rest, jobs: [...page.jobs, ...rest.jobs] };
}

export type Change = 'retry' | 'remove' | 'cancel' | 'promote' | 'pause' | 'resume';
export type Selected = { jobs: (string | StampedJob)[] } | { tube: string } | { all: true };

export const post = <View>(route: Change | 'enqueue' | 'trigger', body: object): Promise<View> =>
  request(`api/${route}`, { method: 'POST', body: JSON.stringify(body) });

/** Every failed job of a tube, or of every tube for '', with or without a reason. */
export async function getAllFailed(tube: string): Promise<StampedJob[]> {
  const jobs: StampedJob[] = [];
  let after: string | undefined;
  do {
    const query = { state: 'failed', limit: String(MAX_PAGE), ...(tube && { tube }), ...(after && { after }) };
    const page = await get<JobListView>('jobs', query, new AbortController().signal);
    jobs.push(...page.jobs.map(({ id, server, stamp }) => ({ id, server, stamp })));
    after = page.next;
  } while (after !== undefined);
  return jobs;
}

/** So many jobs fit in a request's body, however long their names are. */
const JOBS_AT_ONCE = 100;

/** Makes a change, in several requests if it names many jobs. */
export async function postChange(change: Change, selected: Selected): Promise<ChangeView> {
  if (!('jobs' in selected) || selected.jobs.length <= JOBS_AT_ONCE) return post(change, selected);
  const [results, { jobs }] = [[] as ChangeView[], selected];
  for (let start = 0; start < jobs.length; start += JOBS_AT_ONCE) {
    results.push(await post(change, { jobs: jobs.slice(start, start + JOBS_AT_ONCE) }));
  }
  return {
    count: results.reduce((sum, { count }) => sum + count, 0),
    missing: results.flatMap(({ missing }) => missing),
    unreachable: [...new Set(results.flatMap(({ unreachable }) => unreachable))],
  };
}
