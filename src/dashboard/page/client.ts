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

/** Reads a route under api/, until `signal` aborts. */
export function get<View>(route: string, query: Query, signal?: AbortSignal): Promise<View> {
  const limit = AbortSignal.timeout(route === 'stats' ? STATS_TIMEOUT_MS : LIST_TIMEOUT_MS);
  return request(`api/${route}${queryOf(query)}`, { signal: signal ? AbortSignal.any([signal, limit]) : limit });
}

export const post = <View>(route: string, body: object): Promise<View> =>
  request(`api/${route}`, { method: 'POST', body: JSON.stringify(body) });

/** It has the event `change` whenever this page has changed something, so that all that is shown is read again. */
export const changes = new EventTarget();

export const announceChange = (jobKeys: readonly string[] = []): boolean =>
  changes.dispatchEvent(new CustomEvent('change', { detail: jobKeys }));
