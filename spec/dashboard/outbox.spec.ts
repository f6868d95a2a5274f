import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { gate } from '../support/queues.js';
import { speedUp } from '../support/timings.js';
import { inBrowser, open } from './support/browser.js';
import { outboxDashboard } from './support/outbox.js';
import { dashboard, MARKUP } from './support/site.js';

const samplesOf = ({ text }: { text: string }) =>
  text.split('\n').filter((line) => line.startsWith('signalstalk_outbox'));

describe('a dashboard with an outbox', () => {
  it('has its backlog in /metrics', async () => {
    const { ask, outbox } = await outboxDashboard();
    await outbox.enqueue('job', {});
    for (const delay of [900, 900]) await outbox.enqueue('job', {}, { delay });
    for (const id of ['a', 'b', 'c']) await outbox.enqueue('job', {}, { after: [id] });
    expect(samplesOf(await ask('/metrics'))).toEqual([
      'signalstalk_outbox_up 1',
      'signalstalk_outbox_relaying 0',
      'signalstalk_outbox_jobs_waiting 1',
      'signalstalk_outbox_jobs_delayed 2',
      'signalstalk_outbox_jobs_blocked 3',
      'signalstalk_outbox_jobs_sent 0',
      expect.stringMatching(/^signalstalk_outbox_wait_seconds \d+$/),
    ]);
    await outbox.start();
    await expect
      .poll(async () => samplesOf(await ask('/metrics')).join())
      .toMatch(/relaying 1,.*waiting 0,.*sent 1,.*seconds 0$/);
  });

  it('finds a blocked or a waiting job behind many delayed ones in one request', async () => {
    const { ask, outbox } = await outboxDashboard();
    await outbox.enqueue('job', {}, { id: 'blocked', after: ['never'] });
    await outbox.enqueue('job', {}, { id: 'waiting' });
    for (let n = 0; n < 200; n++) await outbox.enqueue('job', {}, { delay: 900 });
    for (const state of ['blocked', 'waiting'])
      expect(JSON.parse((await ask(`/api/outbox/jobs?state=${state}`)).text)).toMatchObject({
        jobs: [{ outboxId: state }],
      });
  });

  it('serves the pool while the database is down, and recovers', async () => {
    const { ask, status, database } = await outboxDashboard();
    database.step = () => Promise.reject(new Error('connection refused'));
    const metrics = await ask('/metrics');
    expect(metrics.text).toMatch(/^signalstalk_server_up.* 1$/m);
    expect(samplesOf(metrics)).toEqual(['signalstalk_outbox_up 0']);
    for (const path of ['/api/outbox', '/api/outbox/jobs', '/api/outbox/schedules']) {
      expect(await ask(path)).toMatchObject({ status: 503, text: expect.stringContaining('refused') as unknown });
    }
    database.step = () => undefined;
    expect(await status('/api/outbox')).toBe(200);
  });

  it('serves the pool while the database hangs, and piles up no queries', async () => {
    const { ask, status, database } = await outboxDashboard();
    const answering = gate();
    const hang = (database.step = vi.fn(() => answering));
    expect(samplesOf(await ask('/metrics'))).toEqual(['signalstalk_outbox_up 0']);
    const queries = hang.mock.calls.length;
    for (const path of ['/metrics', '/metrics', '/api/stats', '/api/jobs']) expect(await status(path)).toBe(200);
    expect(hang).toHaveBeenCalledTimes(queries);
    answering.open();
    await expect.poll(async () => samplesOf(await ask('/metrics'))).toContain('signalstalk_outbox_up 1');
  });

  it('gives up on a query that never ends, and asks again', async () => {
    const { ask, database } = await outboxDashboard();
    database.step = () => gate();
    await ask('/metrics');
    database.step = () => undefined;
    const now = performance.now.bind(performance);
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + 30_000);
    onTestFinished(() => clock.mockRestore());
    expect(samplesOf(await ask('/metrics'))).toContain('signalstalk_outbox_up 1');
  });

  it("lists the servers' jobs without their records while the database hangs, and piles up no queries", async () => {
    speedUp(10, 'dashboardTimings');
    const { ask, outbox, reaches, database } = await outboxDashboard();
    await Promise.all([outbox.enqueue('job', {}, { id: 'a' }), outbox.start()]);
    await reaches('a', 'sent');
    const answering = gate();
    const hang = (database.step = vi.fn(() => answering));
    for (let looks = 0; looks < 3; looks++)
      expect((await ask('/api/jobs')).json()).toMatchObject({ jobs: [{ lacksRecord: true }] });
    expect(hang.mock.calls.length).toBeLessThan(3);
    answering.open();
    await expect.poll(async () => (await ask('/api/jobs')).json()).toMatchObject({ jobs: [{ outboxId: 'a' }] });
  });

  it('neither shows nor changes a later job that has taken the id', async () => {
    const { ask, post, outbox } = await outboxDashboard();
    await outbox.enqueue('job', 'first', { id: 'a' });
    const created = Number((await outbox.get('a'))?.createdAt);
    await outbox.cancel('a');
    await expect.poll(() => Date.now()).toBeGreaterThan(created + 1);
    await outbox.enqueue('job', 'second', { id: 'a' });
    expect((await ask(`/api/job?outboxId=a&created=${created}`)).json()).toMatchObject({
      job: { state: 'cancelled', args: '"first"' },
    });
    expect((await post('/api/cancel', { jobs: [{ outboxId: 'a', created }] })).json()).toMatchObject({
      count: 0,
      missing: ['a'],
    });
    expect((await outbox.get('a'))?.status).toBe('waiting');
  });

  it('refuses a bad query', async () => {
    const { status } = await outboxDashboard();
    for (const query of ['limit=many', 'after=%27', 'since=never', 'state=gone', 'state=constructor', 'tube=a%22']) {
      expect(await status(`/api/outbox/jobs?${query}`), query).toBe(400);
    }
    expect([await status('/api/job?outboxId=a&created=x'), await status('/api/job?outboxId=')]).toEqual([400, 400]);
  });
});

inBrowser("the outbox's page", () => {
  it('shows the backlog, and what each blocked job waits for, as text', async () => {
    const { url, outbox, work, reaches } = await outboxDashboard();
    await outbox.enqueue('job', {}, { id: 'bad' });
    await outbox.enqueue('job', { n: 1234567890123456789n }, { id: MARKUP, key: MARKUP, after: ['bad', 'absent'] });
    await outbox.enqueue(MARKUP, { MARKUP }, { id: 'second', key: MARKUP, tube: 'job' });
    await Promise.all([outbox.start(), work(() => Promise.reject(new Error('no')))]);
    await reaches('bad', 'failed');

    const { page, soon, link, textOf } = await open(url);
    await link('Outbox').click();
    await soon('#outbox-page dd:first-of-type').toBe('0 0 2 0');
    await soon('.relay').toBe('Relay at work');
    await soon('.blockers').toContain(`Same key as ${MARKUP} blocked`);
    expect(
      (await page.locator('.blockers li:has(.bad)').allInnerTexts()).map((text) => text.replace(/\s+/g, ' ')).sort(),
    ).toEqual(['After absent not enqueued', 'After bad failed Retry Remove']);
    expect(await textOf('#blocked .rows')).toContain(`job ${MARKUP} {"n":1234567890123456789}`);
    expect(await page.locator('main :is(img, script)').count()).toBe(0);
  });

  it('pages the blocked jobs, and names only the first few that one waits for', async () => {
    const { url, outbox } = await outboxDashboard();
    for (let n = 0; n < 59; n++) await outbox.enqueue('job', {}, { after: ['absent'] });
    await outbox.enqueue('sum', {}, { after: Array.from({ length: 25 }, (_, n) => `part ${n}`) });
    const { soon, button, textOf } = await open(`${url}/#/outbox`);
    await soon('#blocked footer').toMatch(/^50 blocked jobs shown · as of .* Show more$/);
    expect([await textOf('.rest'), await textOf('.relay')]).toEqual(['and 5 more', 'No relay at work']);
    await button('Show more').click();
    await soon('#blocked footer').toMatch(/^60 blocked jobs shown · as of [\d:]+$/);
  });

  it('says that the database is down, and recovers', async () => {
    const { url, database } = await outboxDashboard();
    database.step = () => Promise.reject(new Error(MARKUP));
    const { soon, textOf } = await open(`${url}/#/outbox`);
    await soon('#outbox-page .banner').toContain(MARKUP);
    expect([await textOf('#health'), await textOf('dd:first-of-type')]).toEqual(['1 server up', '– – – –']);
    database.step = () => undefined;
    await soon('#blocked').toContain('No blocked jobs');
    expect(await textOf('.banner')).toBe('');
  });

  it('is not offered without an outbox', async () => {
    const { soon, textOf } = await open(`${(await dashboard()).url}/#/outbox`);
    await soon('#outbox-page .banner').toContain('This dashboard has no outbox');
    expect(await textOf('nav')).toBe('Overview Jobs Events Schedules Enqueue');
  });
});
