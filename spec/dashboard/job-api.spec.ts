import fc from 'fast-check';
import { fivebeansCodec } from 'signalstalk/jobs';
import { createDashboard } from 'signalstalk/dashboard';
import { describe, expect, it } from 'vitest';
import { freePort } from '../support/ports.js';
import { Proxy } from '../support/proxy.js';
import { clientsOf, embeddedServer, onBothServers } from '../support/queues.js';
import { dashboard, queryFor, serve, serverOn, stamped } from './support/site.js';

onBothServers("the dashboard's routes for jobs", (start) => {
  it('list by tube, state and text, and by page', async () => {
    const { ask, producer } = await dashboard({ pool: [await start()] });
    for (const to of ['ada', 'bob', 'ADA']) await producer.enqueue('mail', { to });
    await producer.enqueue('mail', { to: 'ada' }, { delay: 900 });
    await producer.enqueue('other', { to: 'ada' });

    const path = '/api/jobs?tube=mail&state=ready&search=ada';
    const first = (await ask(`${path}&limit=1`)).json() as { next: string };
    expect(first).toMatchObject({ total: 3, jobs: [{ id: 3, state: 'ready', preview: '{"to":"ADA"}' }] });
    const second = (await ask(`${path}&after=${encodeURIComponent(first.next)}`)).json();
    expect(second).toMatchObject({ progress: 1, jobs: [{ id: 1 }] });
  });

  it('send little of a huge job for a row, and more for its page', async () => {
    const { ask, fail } = await dashboard({ pool: [await start({ maxJobSize: 2_000_000 })] });
    await fail('mail', new Error('e'.repeat(5000)), { text: 'x'.repeat(1_000_000) });
    for (const path of ['/api/jobs', '/api/lookup?id=1']) {
      const { text } = await ask(path);
      expect(text).toMatch(/xxx…".*eee…"/);
      expect(text.length).toBeLessThan(1000);
    }
    const { job } = (await ask('/api/job?id=1')).json() as { job: { args: string; cut: boolean } };
    expect([job.args.length, job.cut]).toEqual([262_145, true]);
  });

  it('enqueue a job with exact integers, then promote and cancel it by its stamp', async () => {
    const { ask, post, clients, counts } = await dashboard({ pool: [await start()] });
    const args = '{"order": 1234567890123456789}';
    const job = (await post('/api/enqueue', { name: 'pay', args, tube: 'money', delay: 900, pri: 7 })).json();
    const wire = await clients.wire();
    expect(String((await wire.send('peek 1')).body)).toBe('["pay",{"order":1234567890123456789}]');
    expect(await wire.stats('stats-job 1')).toMatchObject({ tube: 'money', delay: '900', pri: '7' });
    expect(Object.keys(job as object)).toEqual(['id', 'server', 'stamp']);

    expect((await post('/api/promote', { jobs: [job] })).json()).toEqual({ count: 1, missing: [], unreachable: [] });
    expect(await counts('money')).toMatchObject({ ready: 1, delayed: 0 });
    expect((await post('/api/cancel', { jobs: [job] })).json()).toMatchObject({ count: 1 });
    expect((await ask('/api/job?id=1')).json()).toEqual({ job: null });
  });
});

describe("the dashboard's routes for jobs", () => {
  it("neither show nor change a stranger's job that got the id after a restart", async () => {
    const port = await freePort();
    const server = await serverOn(port);
    const { ask, post, producer, fail, counts } = await dashboard({ pool: [server] });
    const old = [await producer.enqueue('mail'), await producer.enqueue('mail')];
    await server.close();
    await serverOn(port);
    await fail('mail', new Error('no'), {});
    await producer.enqueue('mail', {}, { delay: 900 });

    expect((await ask(`/api/job${queryFor(old[0]!)}`)).json()).toEqual({ job: null });
    for (const change of ['promote', 'cancel', 'retry', 'remove']) {
      expect((await post(`/api/${change}`, { jobs: old.map(stamped) })).json(), change).toMatchObject({ count: 0 });
    }
    expect(await counts('mail')).toMatchObject({ failed: 1, delayed: 1 });
  });

  it('never take a damaged stamp for none', async () => {
    const { status, post, producer, counts } = await dashboard();
    const { id, server } = await producer.enqueue('mail');
    for (const stamp of ['', 'junk']) {
      expect(await status(`/api/job?id=${id}&server=${server}&stamp=${stamp}`), stamp).toBe(400);
      expect((await post('/api/cancel', { jobs: [{ id, server, stamp }] })).status, stamp).toBe(400);
    }
    expect(await status(`/api/job?id=${id}&stamp=1:a:1:mail`)).toBe(400);
    expect((await post('/api/cancel', { jobs: [{ id, server, stamp: null }] })).status).toBe(400);
    expect(await counts('mail')).toMatchObject({ ready: 1 });
  });

  it('answer any query, and blame a bad one on the client', async () => {
    const { status, producer } = await dashboard();
    const real = Object.values(stamped(await producer.enqueue('mail'))).map(String);
    const key = fc.constantFrom('id', 'server', 'stamp', 'tube', 'state', 'search', 'limit', 'after', '__proto__');
    const value = fc.oneof(fc.string({ unit: 'binary' }), fc.constantFrom(...real, 'ready', '9'.repeat(30), 'a\r\nb'));
    const route = fc.constantFrom('jobs', 'job', 'lookup');
    const property = fc.asyncProperty(route, fc.array(fc.tuple(key, value), { maxLength: 4 }), async (name, pairs) => {
      expect([200, 400]).toContain(await status(`/api/${name}?${new URLSearchParams(pairs).toString()}`));
    });
    await fc.assert(property, { seed: 1, numRuns: 200 });
  });

  it.each<[object, string | undefined, string]>([
    [{}, 'name', 'name must be'],
    [{ name: 'a:b' }, 'name', 'contains ":"'],
    [{ name: 'mail', tube: 'mail\r\nkick 1' }, 'tube', 'Tube name'],
    [{ name: 'mail', tube: 'signalstalk.failed' }, 'tube', 'tube must be'],
    [{ name: 'mail', args: '{to: 1}' }, 'args', 'args is not JSON'],
    [{ name: 'mail', args: { to: 1 } }, 'args', 'a string that holds JSON'],
    [{ name: 'mail', args: '{"a":[1e999]}' }, 'args', 'args.a[0] is Infinity'],
    [{ name: 'mail', args: '['.repeat(30_000) + ']'.repeat(30_000) }, 'args', 'nested more than 500'],
    [{ name: 'mail', delay: '5' }, 'delay', 'delay must be an integer'],
    [{ name: 'mail', pri: -1 }, 'pri', 'pri must be an integer'],
    [{ name: 'mail', priority: 1 }, undefined, 'is unknown'],
  ])('refuse to enqueue bad input, and name its field (%#)', async (body, field, error) => {
    const { post, admin } = await dashboard();
    const { status, json } = await post('/api/enqueue', body);
    expect([status, json()]).toEqual([400, { field, error: expect.stringContaining(error) as unknown }]);
    expect((await admin.stats()).tubes).toEqual([]);
  });

  it('say why a server did not take a job', async () => {
    const server = await embeddedServer({ maxJobSize: 100 });
    const { post } = await dashboard({ pool: [server] });
    const tooBig = await post('/api/enqueue', { name: 'mail', args: JSON.stringify('x'.repeat(100)) });
    expect([tooBig.status, tooBig.text]).toEqual([413, expect.stringContaining('takes at most 100')]);
    await server.close();
    const down = await post('/api/enqueue', { name: 'mail' });
    expect([down.status, down.text]).toEqual([503, expect.stringContaining('No server took the job')]);
  });

  it("enqueue in the admin's format, and leave no connection open", async () => {
    const server = await embeddedServer();
    const proxy = await Proxy.before(server);
    const { post } = await serve(createDashboard(clientsOf(proxy).admin({ codec: fivebeansCodec }), { open: true }));
    await post('/api/enqueue', { name: 'mail' });
    expect(proxy.passages.map(({ sent }) => sent)).toEqual([expect.stringContaining('{"type":"mail","payload":{}}')]);
    await expect.poll(() => proxy.passages[0]!.client.readableEnded).toBe(true);
  });
});
