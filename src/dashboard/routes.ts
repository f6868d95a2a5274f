import type { IncomingMessage } from 'node:http';
import type { Admin } from '../jobs/index.js';
import { changes, enqueueReply } from './changes.js';
import { type HttpReply, json } from './http-reply.js';
import { readBody } from './http-request.js';
import { writeMetrics } from './metrics.js';
import type { DashboardSettings } from './options.js';
import { OutboxAccess, required } from './outbox-access.js';
import { pageFile } from './page-files.js';
import { METRICS_TYPE } from './prometheus.js';
import {
  failedView,
  jobListView,
  jobPageView,
  lookupView,
  outboxSchedulesView,
  type Queue,
  recordListView,
  schedulesView,
  statsView,
} from './reads.js';

export interface Route {
  /** An `asset` holds no data, and is open so that a person can be asked for the token. Only a `change` is a POST. */
  readonly kind: 'asset' | 'read' | 'change';
  readonly answer: (request: IncomingMessage, query: URLSearchParams) => Promise<HttpReply>;
}

const asset = (file: string, type: string): Route => ({
  kind: 'asset',
  answer: async () => ({ type, body: await pageFile(file) }),
});

const change = (reply: (body: Record<string, unknown>) => Promise<HttpReply>): Route => ({
  kind: 'change',
  answer: async (request) => reply(await readBody(request)),
});

/** Every route, by its path. */
export function routesOf(admin: Admin, settings: DashboardSettings): ReadonlyMap<string, Route> {
  const queue = { admin, outbox: settings.outbox && new OutboxAccess(settings.outbox) };
  const read = (view: (queue: Queue, query: Record<string, string>) => Promise<unknown>): Route => ({
    kind: 'read',
    answer: async (_request, query) => json(await view(queue, Object.fromEntries(query))),
  });
  const metrics = async (): Promise<HttpReply> => ({
    type: METRICS_TYPE,
    body: writeMetrics(...(await Promise.all([admin.stats(), queue.outbox?.scrape()]))),
  });
  return new Map<string, Route>([
    ['/', asset('index.html', 'text/html')],
    ['/app.js', asset('app.js', 'text/javascript')],
    ['/app.css', asset('app.css', 'text/css')],
    ['/icon.svg', asset('icon.svg', 'image/svg+xml')],
    ['/metrics', { kind: 'read', answer: metrics }],
    ['/api/stats', read(() => statsView(queue, settings.readOnly))],
    ['/api/failed', read(failedView)],
    ['/api/jobs', read(jobListView)],
    ['/api/job', read(jobPageView)],
    ['/api/lookup', read(lookupView)],
    ['/api/schedules', read(schedulesView)],
    ['/api/outbox', read(() => required(queue.outbox).stats())],
    ['/api/outbox/jobs', read(recordListView)],
    ['/api/outbox/schedules', read(outboxSchedulesView)],
    ['/api/enqueue', change((body) => enqueueReply(queue, body))],
    ...Object.entries(changes).map(([name, make]): [string, Route] => [
      `/api/${name}`,
      change(async (body) => json(await make(queue, body))),
    ]),
  ]);
}
