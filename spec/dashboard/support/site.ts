import { once } from 'node:events';
import { createServer, type IncomingMessage, type OutgoingHttpHeaders, request, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { createDashboard, type DashboardOptions } from 'signalstalk/dashboard';
import { startServer } from 'signalstalk/embedded';
import type { Receipt } from 'signalstalk/jobs';
import { onTestFinished } from 'vitest';
import { clientsOf, embeddedServer, nextOutcomes } from '../../support/queues.js';
import { Wire } from '../../support/wire.js';

interface Asked {
  method?: string;
  headers?: OutgoingHttpHeaders;
  body?: string;
}

/** A client of a loopback port that, unlike fetch, can send any header. */
export function clientOf(port: number, always?: OutgoingHttpHeaders) {
  async function ask(path: string, { body, method, headers }: Asked = {}) {
    const sent = request({
      host: '127.0.0.1',
      port,
      path,
      agent: false,
      method,
      headers: { ...always, ...headers },
    }).end(body);
    const [response] = (await once(sent, 'response')) as [IncomingMessage];
    sent.on('error', () => undefined);
    const content = await text(response);
    return {
      status: response.statusCode,
      headers: response.headers,
      text: content,
      json: (): unknown => JSON.parse(content),
    };
  }
  return {
    port,
    url: `http://127.0.0.1:${port}`,
    ask,
    status: async (path: string, headers?: OutgoingHttpHeaders) => (await ask(path, { headers })).status,
    post: (path: string, body: unknown, headers?: OutgoingHttpHeaders) =>
      ask(path, {
        method: 'POST',
        body: JSON.stringify(body),
        headers: { 'content-type': 'application/json', ...headers },
      }),
  };
}

/** Serves HTTP on loopback until the current spec ends. */
export async function serve(listener: RequestListener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, 'listening');
  return clientOf((server.address() as AddressInfo).port);
}

/** How an app hands requests to the dashboard. */
export type Mount = (handler: RequestListener) => RequestListener;

/** What Express does for `app.use(prefix, handler)`. */
export const stripping =
  (prefix: string): Mount =>
  (handler) =>
  (request, response) => {
    const originalUrl = request.url!;
    const rest = originalUrl.slice(prefix.length);
    handler(Object.assign(request, { originalUrl, url: rest.startsWith('/') ? rest : `/${rest}` }), response);
  };

/** Buries a job as another tool would, with no record of why. */
export async function buryElsewhere(server: { address: string }, tube: string) {
  const wire = await Wire.open(server.address);
  const id = await wire.put(tube, JSON.stringify([tube, {}]));
  await wire.send(`watch ${tube}`);
  await wire.send('reserve');
  await wire.send(`bury ${id} 0`);
  await wire.send(`ignore ${tube}`);
}

/** Starts a server where one was, or will be again. */
export async function serverOn(port: number) {
  const server = await startServer({ port });
  onTestFinished(() => server.close());
  return server;
}

/** A receipt with its stamp. */
export const stamped = (receipt: Receipt) => JSON.parse(JSON.stringify(receipt)) as Receipt & { stamp: string };

/** The query that names a job, in a link or in a route. */
export function queryFor(receipt: Receipt) {
  const { id, server, stamp } = stamped(receipt);
  return `?${new URLSearchParams({ id: String(id), server, stamp }).toString()}`;
}

export const MARKUP = '<img src=x onerror=alert(1)></pre><script>alert(2)</script>&amp;"#?%';

interface Setup extends DashboardOptions {
  /** Default: one embedded server. */
  pool?: { address: string }[];
  mount?: Mount;
}

/** A dashboard that is being served, with clients of its pool. */
export async function dashboard({ pool, mount = (handler) => handler, ...options }: Setup = {}) {
  const servers = pool ?? [await embeddedServer()];
  const clients = clientsOf(...servers);
  const admin = clients.admin();
  const producer = clients.producer();

  /** Enqueues a job for each of `args`, and lets it fail for good. */
  async function fail(name: string, error: Error, ...args: unknown[]) {
    const consumer = clients.consumer({ attempts: 1 }).job(name, () => Promise.reject(error));
    const failed = nextOutcomes(consumer, args.length, 'failed');
    await Promise.all(args.map((one) => producer.enqueue(name, one)));
    const [outcomes] = await Promise.all([failed, consumer.drain()]);
    return outcomes.map(({ job }) => `${job.id}@${job.server}`);
  }
  const counts = async (name: string) => (await admin.stats()).tubes.find((tube) => tube.name === name);
  const site = await serve(mount(createDashboard(admin, { open: options.token === undefined, ...options })));
  return { ...site, server: servers[0]!, clients, admin, producer, fail, counts };
}
