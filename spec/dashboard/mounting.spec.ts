import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { gate } from '../support/queues.js';
import { dashboard, type Mount, stripping } from './support/site.js';

describe.each([
  ['by an app that strips the path', { mount: stripping('/ops/jobs') }],
  ['with a basePath', { basePath: '/ops/jobs' }],
  ['with a basePath that ends in a slash', { basePath: '/ops/jobs/' }],
  ['with a basePath that the app strips', { basePath: '/ops/jobs', mount: stripping('/ops/jobs') }],
  ['with a basePath inside a mounted router', { basePath: '/jobs', mount: stripping('/ops') }],
])('a dashboard mounted %s', (_how, setup) => {
  it('serves every route under the path', async () => {
    const { status, post } = await dashboard(setup);
    for (const path of ['', '?from=alert', 'app.js', 'app.css', 'icon.svg', 'metrics', 'api/stats']) {
      expect(await status(`/ops/jobs/${path}`), path).toBe(200);
    }
    expect((await post('/ops/jobs/api/retry', { all: true })).status).toBe(200);
    expect(await status('/ops/jobs/missing')).toBe(404);
  });

  it('adds a missing slash, relative to whatever path a proxy put in front', async () => {
    const { status, headers } = await (await dashboard(setup)).ask('/ops/jobs?from=alert');
    expect(status).toBe(302);
    expect(new URL(headers.location!, 'https://a.test/proxy/ops/jobs').href).toBe(
      'https://a.test/proxy/ops/jobs/?from=alert',
    );
  });
});

describe('a dashboard in an app', () => {
  const parsing =
    (parse: (bytes: Buffer) => unknown): Mount =>
    (handler) =>
    (request, response) =>
      void buffer(request).then((bytes) => handler(Object.assign(request, { body: parse(bytes) }), response));

  it.each<[string, Mount]>([
    ['parsed as JSON', parsing((bytes) => JSON.parse(bytes.toString()))],
    ['read as text', parsing(String)],
    ['read as bytes', parsing((bytes) => bytes)],
    [
      'left unread behind an empty request.body',
      (handler) => (req, res) => handler(Object.assign(req, { body: {} }), res),
    ],
    ['paused', (handler) => (request, response) => handler(request.pause(), response)],
  ])('takes a body that the app has %s, up to its limit', async (_how, mount) => {
    const { post, fail } = await dashboard({ mount });
    const jobs = await fail('mail', new Error('no'), {});
    expect((await post('/api/retry', { jobs })).json()).toMatchObject({ count: 1 });
    expect((await post('/api/retry', { tube: 'x'.repeat(65_536) }, { 'transfer-encoding': 'chunked' })).status).toBe(
      413,
    );
  });

  it('says so, and does not hang, if the app read the body and kept it', async () => {
    const { post } = await dashboard({ mount: parsing(() => undefined) });
    expect((await post('/api/retry', { all: true })).text).toContain('Mount the dashboard before its parser');
  });

  it('points to basePath when a path was not stripped', async () => {
    expect((await (await dashboard()).ask('/jobs/')).text).toContain('set its basePath');
    expect(await (await dashboard({ basePath: '/jobs' })).status('/jobs-old/')).toBe(404);
  });

  it('changes nothing for a client that hangs up in mid-body', async () => {
    const [started, closed] = [gate(), gate()];
    const mount: Mount = (handler) => (request, response) => {
      handler(request.once('close', closed.open), response);
      started.open();
    };
    const { port, fail, counts, status } = await dashboard({ mount });
    await fail('mail', new Error('no'), {});
    const socket = connect(port, '127.0.0.1');
    const head = 'POST /api/remove HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: 99';
    socket.write(`${head}\r\n\r\n{"all":true}`);
    await started;
    socket.destroy();
    await closed;
    expect(await status('/api/stats')).toBe(200);
    expect(await counts('mail')).toMatchObject({ failed: 1 });
  });

  it("ships uPlot's licence with its copy of it", async () => {
    const { text } = await (await dashboard()).ask('/app.js');
    expect(text).toMatch(/Copyright \(c\) \d+ Leon Sorokin\s+Permission is hereby granted/);
  });
});
