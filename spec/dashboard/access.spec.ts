import { createDashboard, type DashboardOptions } from 'signalstalk/dashboard';
import { type Admin, InvalidInputError } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { dashboard, type Mount } from './support/site.js';

const token = 'correct+horse/battery=';
const bearer = { authorization: `Bearer ${token}` };
const CHANGES = ['retry', 'remove', 'cancel', 'promote', 'pause', 'resume', 'enqueue', 'trigger'].map(
  (name) => `/api/${name}`,
);

/** Has the connection report another peer than it has. */
const from =
  (address: string | undefined): Mount =>
  (handler) =>
  (request, response) => {
    Object.defineProperty(request.socket, 'remoteAddress', { value: address });
    handler(request, response);
  };

describe('a dashboard with no token', () => {
  it.each([undefined, {}, { token: undefined }, { open: false }])('is refused with the options %j', async (options) => {
    const { admin } = await dashboard();
    expect(() => createDashboard(admin, options as DashboardOptions)).toThrow(/^token must be set.*open: true/);
  });
});

describe('an open dashboard', () => {
  it('serves whoever the application lets through', async () => {
    const { status } = await dashboard({ open: true, publicHosts: ['ops.example.test'], mount: from('192.0.2.7') });
    expect(await status('/api/stats', { host: 'ops.example.test', 'x-forwarded-for': '192.0.2.8' })).toBe(200);
  });

  it('still asks for a token that it is given', async () => {
    const { status } = await dashboard({ open: true, token });
    expect([await status('/api/stats'), await status('/api/stats', bearer)]).toEqual([401, 200]);
  });

  it('answers to no name that a page elsewhere could point at it', async () => {
    const { status } = await dashboard();
    for (const host of ['localhost', 'LOCALHOST:9000', '127.0.0.1:80', '[::1]:9000', '192.0.2.7']) {
      expect(await status('/', { host }), host).toBe(200);
    }
    for (const host of ['other.test', 'localhost.other.test', '127.0.0.1.other.test', 'a@localhost', ':']) {
      expect(await status('/', { host }), host).toBe(403);
    }
  });

  it('takes a change only from its own origin', async () => {
    const { post, url, port, fail, counts } = await dashboard();
    await fail('mail', new Error('no'), {});
    for (const origin of ['https://other.test', 'null', `http://127.0.0.1:${port + 1}`, `${url}.other.test`, '']) {
      expect((await post('/api/remove', { all: true }, { origin })).status, origin).toBe(403);
    }
    expect(await counts('mail')).toMatchObject({ failed: 1 });
    expect((await post('/api/remove', { all: true }, { origin: url })).json()).toMatchObject({ count: 1 });
  });
});

describe('a dashboard with a token', () => {
  it('gives no data and makes no change without it, even on loopback', async () => {
    const { status, ask, post } = await dashboard({ token });
    for (const authorization of ['', 'Bearer', `Bearer ${token}x`, `Bearer ${token.slice(0, -1)}`, token]) {
      for (const path of ['/api/stats', '/api/failed', '/metrics'])
        expect(await status(path, { authorization })).toBe(401);
      for (const path of CHANGES) expect((await post(path, { tube: 'mail' }, { authorization })).status).toBe(401);
    }
    const { status: inQuery, headers } = await ask(`/metrics?token=${encodeURIComponent(token)}`);
    expect([inQuery, headers['www-authenticate']]).toEqual([401, 'Bearer realm="signalstalk"']);
  });

  it('serves any peer that sends it', async () => {
    const { status } = await dashboard({ token, mount: from('192.0.2.7') });
    expect(await status('/metrics', bearer)).toBe(200);
    expect(await status('/metrics', { authorization: 'Basic YTpi', 'x-signalstalk-token': token })).toBe(200);
  });

  it('answers to addresses and to its public hosts, and to no other name', async () => {
    const { status } = await dashboard({ token, publicHosts: ['Ops.Example.test'] });
    for (const host of ['ops.example.test', 'ops.example.test:8443', '192.0.2.7:11380', '[2001:db8::1]']) {
      expect(await status('/metrics', { ...bearer, host }), host).toBe(200);
    }
    expect(await status('/metrics', { ...bearer, host: 'a.ops.example.test' })).toBe(403);
  });

  it('takes a change from a public host, whether or not the proxy keeps the Host header', async () => {
    const { post } = await dashboard({ token, publicHosts: ['ops.example.test'] });
    const statusWith = async (headers: object) =>
      (await post('/api/retry', { all: true }, { ...bearer, ...headers })).status;
    expect(await statusWith({ origin: 'https://ops.example.test' })).toBe(200);
    expect(await statusWith({ origin: 'https://ops.example.test', host: 'ops.example.test' })).toBe(200);
    expect(await statusWith({ origin: 'https://other.test', 'x-forwarded-host': 'other.test' })).toBe(403);
  });
});

describe('any dashboard', () => {
  it('changes things only on a POST of JSON', async () => {
    const { ask, post } = await dashboard();
    for (const path of CHANGES) {
      for (const method of ['GET', 'PUT', 'DELETE', 'OPTIONS']) {
        expect(await ask(`${path}?tube=mail`, { method })).toMatchObject({ status: 405, headers: { allow: 'POST' } });
      }
      expect((await post(path, { tube: 'mail' }, { 'content-type': 'text/plain' })).status).toBe(415);
    }
  });

  it('refuses every change when it is read-only', async () => {
    const { post, status, fail, counts } = await dashboard({ readOnly: true });
    await fail('mail', new Error('no'), {});
    for (const path of CHANGES) expect((await post(path, { tube: 'mail' })).status).toBe(403);
    expect(await counts('mail')).toMatchObject({ failed: 1, pausedSeconds: 0 });
    expect(await status('/api/failed')).toBe(200);
  });

  it('takes a body of 65,536 bytes, and refuses a longer one whether or not it says its length', async () => {
    const { ask } = await dashboard();
    const statusOf = async (size: number, headers: object) => {
      const body = '{"all":true}'.padEnd(size);
      return (
        await ask('/api/retry', { method: 'POST', body, headers: { 'content-type': 'application/json', ...headers } })
      ).status;
    };
    for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
      expect([await statusOf(65_536, headers), await statusOf(65_537, headers)]).toEqual([200, 413]);
    }
    expect(await statusOf(20, { 'content-length': 1e9 })).toBe(413);
  });

  it('sends a strict policy with every answer', async () => {
    const { ask } = await dashboard();
    for (const path of ['/', '/app.js', '/icon.svg', '/api/stats', '/missing']) {
      const { headers } = await ask(path);
      expect(headers['content-security-policy']).toMatch(/^default-src 'none'; .*frame-ancestors 'none'/);
      expect(headers['content-security-policy']).not.toMatch(/unsafe|\*|data:|https?:/);
      expect(headers).toMatchObject({ 'referrer-policy': 'no-referrer', 'x-content-type-options': 'nosniff' });
    }
  });

  it('serves no file but its own', async () => {
    const { status } = await dashboard();
    for (const path of ['/../index.js', '/%2e%2e/index.js', '//', '/api/constructor'])
      expect(await status(path)).toBe(404);
  });

  it.each<[string, unknown]>([
    ['token', { token: '' }],
    ['token', { token: 'ends in a line break\n' }],
    ['token', { token: null }],
    ['token', { publicHosts: ['ops.example.test'] }],
    ['publicHosts', { token, publicHosts: 'ops.example.test' }],
    ['publicHosts', { token, publicHosts: ['https://ops.example.test'] }],
    ['open', { open: 'false' }],
    ['readOnly', { token, readOnly: 'false' }],
    ['basePath', { token, basePath: 'jobs' }],
    ['outbox', { token, outbox: {} }],
    ['outbox', { token, outbox: null }],
  ])('names %s as the fault in %j', async (field, options) => {
    const { admin } = await dashboard();
    const create = () => createDashboard(admin, options as DashboardOptions);
    expect(create).toThrow(InvalidInputError);
    expect(create).toThrow(new RegExp(`^${field} must be`));
  });

  it('needs an Admin', () => {
    expect(() => createDashboard({ token } as unknown as Admin, { token })).toThrow('admin must be an Admin.');
  });
});
