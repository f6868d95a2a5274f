import { describe, expect, it } from 'vitest';
import { freePort } from '../support/ports.js';
import { embeddedServer, nextOutcomes, onBothServers } from '../support/queues.js';
import { buryElsewhere, dashboard } from './support/site.js';

onBothServers("the dashboard's routes", (start) => {
  it('list failed jobs by page and by tube, with exact arguments', async () => {
    const { ask, fail } = await dashboard({ pool: [await start()] });
    await fail('mail', new Error('Mailbox full'), { id: 1234567890123456789n }, { id: 2 });
    await fail('other', new Error('no'), {});

    const first = (await ask('/api/failed?tube=mail&limit=1')).json() as { next: string };
    expect(first).toMatchObject({ total: 2, jobs: [{ preview: '{"id":2}', reason: 'Error: Mailbox full' }] });
    const second = (await ask(`/api/failed?tube=mail&after=${encodeURIComponent(first.next)}`)).json();
    expect(second).toMatchObject({ jobs: [{ name: 'mail', attempts: 1, preview: '{"id":1234567890123456789}' }] });
    expect(second).not.toHaveProperty('next');
  });

  it('retry and remove by id, by tube and all at once', async () => {
    const { post, fail, counts, server } = await dashboard({ pool: [await start()] });
    const [first, second] = await fail('mail', new Error('no'), {}, {}, {});
    await buryElsewhere(server, 'legacy');

    expect((await post('/api/retry', { jobs: [first] })).json()).toEqual({ count: 1, missing: [], unreachable: [] });
    expect((await post('/api/remove', { jobs: [first, second] })).json()).toMatchObject({ count: 1, missing: [first] });
    expect((await post('/api/retry', { tube: 'legacy' })).json()).toMatchObject({ count: 1 });
    expect((await post('/api/remove', { all: true })).json()).toMatchObject({ count: 1 });
    expect(await counts('mail')).toMatchObject({ ready: 1, failed: 0, deleted: 2 });
    expect(await counts('legacy')).toMatchObject({ ready: 1, failed: 0 });
  });

  it('pause a tube for a time, and resume it', async () => {
    const { post, producer, counts } = await dashboard({ pool: [await start()] });
    await producer.enqueue('mail');
    await post('/api/pause', { tube: 'mail', seconds: 1000 });
    expect((await counts('mail'))?.pausedSeconds).toBeCloseTo(1000, -2);
    await post('/api/resume', { tube: 'mail' });
    expect(await counts('mail')).toMatchObject({ pausedSeconds: 0 });
  });
});

describe("the dashboard's routes", () => {
  it.each(['not JSON', '["mail",{"huge":1e999}]'])('give the body of a job such as %s as it is', async (body) => {
    const { ask, clients } = await dashboard();
    const consumer = clients.consumer({ attempts: 1 }).job('mail', () => Promise.reject(new Error('no')));
    await (await clients.wire()).put('mail', body);
    await Promise.all([nextOutcomes(consumer, 1), consumer.start()]);
    expect((await ask('/api/failed')).json()).toMatchObject({ jobs: [{ preview: body }] });
  });

  it('refuse a change that is unclear, and change nothing', async () => {
    const { ask, post, fail, counts } = await dashboard();
    const jobs = await fail('mail', new Error('no'), {});
    const unclear = [{}, [], null, { all: 'false' }, { tube: null }, { jobs, all: true }, { id: 1, tube: 'mail' }];
    for (const body of [...unclear, { jobs: [{ all: true }] }, { jobs: ['one'] }, { tube: 'mail\r\nkick 1' }]) {
      expect((await post('/api/remove', body)).status, JSON.stringify(body)).toBe(400);
    }
    expect((await post('/api/pause', { tube: 'mail', seconds: '5' })).text).toContain('seconds must be an integer');
    expect((await ask('/api/failed?limit=many')).text).toContain('limit must be an integer');
    const headers = { 'content-type': 'application/json' };
    expect((await ask('/api/remove', { method: 'POST', headers, body: '{"all":' })).text).toContain('not JSON');
    expect(await counts('mail')).toMatchObject({ failed: 1, pausedSeconds: 0 });
  });

  it('refuse an id that two servers have', async () => {
    const pool = [await embeddedServer(), await embeddedServer()];
    const { post } = await dashboard({ pool });
    for (const server of pool) await buryElsewhere(server, 'mail');
    const { status, text } = await post('/api/remove', { jobs: [1] });
    expect(status).toBe(409);
    expect(text).toContain(`1@${pool[1]!.address}`);
  });

  it('serve the rest of a pool, and name the server that is down', async () => {
    const down = { address: `127.0.0.1:${await freePort()}` };
    const { ask, post, server } = await dashboard({ pool: [await embeddedServer(), down] });
    await buryElsewhere(server, 'mail');
    expect((await ask('/api/stats')).json()).toMatchObject({
      tubes: [{ name: 'mail', failed: 1 }],
      servers: [{ up: true }, { up: false, error: expect.stringContaining('refused') as unknown }],
    });
    expect((await post('/api/retry', { all: true })).json()).toMatchObject({ count: 1, unreachable: [down.address] });
  });

  it('answer 503 when no server answers or the admin is closed', async () => {
    const { status, admin } = await dashboard({ pool: [{ address: `127.0.0.1:${await freePort()}` }] });
    expect([await status('/api/stats'), await status('/api/failed')]).toEqual([200, 503]);
    await admin.close();
    expect(await status('/api/stats')).toBe(503);
  });
});
