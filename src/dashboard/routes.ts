import type { IncomingMessage } from 'node:http';
import type { Admin } from '../jobs/index.js';
import {
  changes,
  changeView,
  enqueueReply,
  failedView,
  jobListView,
  jobPageView,
  lookupView,
  schedulesView,
  statsView,
} from './api.js';
import { HttpError, type HttpReply, json } from './http-reply.js';
import { readBody } from './http-request.js';
import { writeMetrics } from './metrics.js';
import type { DashboardSettings } from './options.js';
import { OutboxReader } from './outbox-reader.js';
import { pageFile } from './page-files.js';
import { METRICS_TYPE } from './prometheus.js';

export interface Route {
  /** An `asset` holds no data, and is open so that a person can be asked for the token. Only a `change` is a POST. */
  readonly kind: 'asset' | 'read' | 'change';
  readonly answer: (request: IncomingMessage, query: URLSearchParams) => Promise<HttpReply>;
}

const asset = (file: string, type: string): Route => ({
  kind: 'asset',
  answer: async () => ({ type, body: await pageFile(file) }),
});

const read = (view: (query: URLSearchParams) => Promise<unknown>): Route => ({
  kind: 'read',
  answer: async (_request, query) => json(await view(query)),
});

const change = (reply: (body: Record<string, unknown>) => Promise<HttpReply>): Route => ({
  kind: 'change',
  answer: async (request) => reply(await readBody(request)),
});

/** Every route, by its path. */
export function routesOf(admin: Admin, settings: DashboardSettings): ReadonlyMap<string, Route> {
  const reader = settings.outbox && new OutboxReader(settings.outbox);
  function outbox(): OutboxReader {
    if (reader) return reader;
    throw new HttpError(404, 'This dashboard has no outbox. Give createDashboard one as its outbox option.');
  }
  const metrics = async (): Promise<HttpReply> => ({
    type: METRICS_TYPE,
    body: writeMetrics(...(await Promise.all([admin.stats(), reader?.scrape()]))),
  });
  return new Map<string, Route>([
    ['/', asset('index.html', 'text/html')],
    ['/app.js', asset('app.js', 'text/javascript')],
    ['/app.css', asset('app.css', 'text/css')],
    ['/icon.svg', asset('icon.svg', 'image/svg+xml')],
    ['/metrics', { kind: 'read', answer: metrics }],
    ['/api/stats', read(() => statsView(admin, settings))],
    ['/api/failed', read((query) => failedView(admin, query))],
    ['/api/jobs', read((query) => jobListView(admin, query))],
    ['/api/job', read((query) => jobPageView(admin, query))],
    ['/api/lookup', read((query) => lookupView(admin, query))],
    ['/api/schedules', read(() => schedulesView(admin))],
    ['/api/outbox', read(() => outbox().stats())],
    ['/api/blocked', read((query) => outbox().blocked(query))],
    ['/api/enqueue', change((body) => enqueueReply(admin, body))],
    ['/api/trigger', change(async ({ id }) => json(await admin.trigger(id as string)))],
    ...Object.entries(changes).map(([name, make]): [string, Route] => [
      `/api/${name}`,
      change(async (body) => json(changeView(await make(admin, body)))),
    ]),
  ]);
}
