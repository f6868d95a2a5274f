import type { Page } from 'playwright-core';
import type { SharedLimits } from 'signalstalk/jobs';
import { expect, it } from 'vitest';
import { freePort } from '../support/ports.js';
import { clientsOf, embeddedServer } from '../support/queues.js';
import { noBeanstalkd, serverProcess } from '../support/servers.js';
import { inBrowser, open } from './support/browser.js';
import { dashboard, type Mount, serverOn } from './support/site.js';

const setHidden = (page: Page, hidden: boolean) =>
  page.evaluate(`
    Object.defineProperty(document, 'hidden', { value: ${String(hidden)}, configurable: true });
    document.dispatchEvent(new Event('visibilitychange'));
  `);

inBrowser('the live page', () => {
  it('follows the counts and the throughput, and pauses and resumes a tube', async () => {
    const { url, producer, counts } = await dashboard();
    const { soon, button, textOf } = await open(url);
    await soon('#tubes').toContain('No tubes yet');
    await producer.enqueue('mail');
    await producer.enqueue('mail', {}, { delay: 900 });
    await soon('tbody').toMatch(/^mail No workers 1 0 1 0 \d+ s Pause$/);
    await soon('#backlog .legend').toBe('Ready 1 Delayed 1');

    await button('Pause mail').click();
    await soon('tbody').toMatch(/^mail Paused 1 0 1 0 \d+ s Resume$/);
    await button('Resume mail').click();
    await expect.poll(() => counts('mail')).toMatchObject({ pausedSeconds: 0 });
    await expect
      .poll(() => producer.enqueue('mail').then(() => textOf('#throughput .legend')))
      .toMatch(/^Added [1-9].* Done 0$/);
  });

  it('shows how long the next ready job of each tube has waited', async () => {
    const server = await embeddedServer();
    const { url, producer } = await dashboard({ pool: [server] });
    await producer.enqueue('later', {}, { delay: 90_000 });
    await producer.enqueue('mail');
    server.advance(7_500_000);
    await (await open(url)).soon('tbody .wait').toBe('– 2 h');
  });

  it('keeps the focus, and a selection even of a count that changes', async () => {
    const { url, producer } = await dashboard();
    await producer.enqueue('mail');
    const { page, soon, button } = await open(url);
    await button('Pause mail').focus();
    await page.evaluate(`{
      const [name, ready] = ['tbody .name', 'tbody .ready'].map((part) => document.querySelector(part).firstChild);
      getSelection().setBaseAndExtent(name, 1, ready, 1);
    }`);
    await producer.enqueueAll([{ name: 'alerts' }, ...Array.from({ length: 11 }, () => ({ name: 'mail' }))]);
    await soon('tbody .ready').toBe('1 12');
    expect(await page.getAttribute(':focus', 'aria-label')).toBe('Pause mail');
    expect(await page.evaluate('String(getSelection())')).toMatch(/^ail\s+No workers\s+12$/);
  });

  it.each<[string, (page: Page) => Promise<unknown>]>([
    ['is pointed at', (page) => page.hover('#failed .name')],
    ['is selected', (page) => page.locator('.reason').selectText()],
    ['has the keyboard', (page) => page.locator('#failed .name').press('Tab')],
    ['is chosen', (page) => page.getByLabel('Choose mail #1').dispatchEvent('click')],
  ])('holds the list while a job %s, and offers the changes', async (_how, read) => {
    const { url, fail, admin } = await dashboard();
    const jobs = await fail('mail', new Error('First'), {});
    const { page, soon, textOf, button } = await open(url);
    await read(page);
    await admin.remove(jobs);
    await fail('mail', new Error('Second'), {}, {});
    await soon('#failed .state').toBe('No longer listed');
    expect(await textOf('.reason')).toBe('Error: First');

    await button(/Update the list/).click();
    await soon('.reason').toBe('Error: Second Error: Second');
  });

  it.skipIf(noBeanstalkd)('holds a list through a restart with a binlog, and shows no job twice', async () => {
    const [steady, restarting] = [await embeddedServer(), await serverProcess({ binlog: true })];
    const { url } = await dashboard({ pool: [steady, restarting] });
    await clientsOf(restarting).producer().enqueue('mail', 'old');
    const wire = await clientsOf(restarting).wire();
    await expect.poll(async () => Number((await wire.stats('stats-job 1'))!.age)).toBeGreaterThan(2);
    await clientsOf(steady).producer().enqueue('mail', 'new');
    const { page, soon, textOf, button } = await open(`${url}/#/jobs`);
    await soon('.preview').toBe('"new" "old"');
    await page.getByLabel('Choose all shown').check();

    await restarting.restart();
    await soon('#listed .state').toBe('Ready Its server has restarted');
    expect([await textOf('.preview'), await textOf('.chosen strong')]).toEqual(['"new" "old"', '1 chosen']);
    await button(/Update the list/).click();
    await soon('#listed .state').toBe('Ready Ready');
  });

  it('lists failed jobs again only when their counts change', async () => {
    const { url, fail, producer } = await dashboard();
    const { soon, requests } = await open(url);
    const listings = () => requests.filter((path) => path.startsWith('/api/failed')).length;
    await soon('#failed').toContain('No failed jobs');
    await fail('mail', new Error('no'), {});
    await soon('.reason').toBe('Error: no');
    const before = listings();
    for (const ready of [1, 2, 3]) {
      await producer.enqueue('mail');
      await soon('#totals .ready').toBe(`Ready ${ready}`);
    }
    expect(listings()).toBe(before);
  });

  it('asks for nothing while it is hidden, and catches up when it is seen again', async () => {
    const { url, producer } = await dashboard();
    const { page, soon, requests } = await open(url);
    await soon('#health').toBe('1 server up');
    await setHidden(page, true);
    // Requests are reported in order, so each of these marks a moment.
    await page.evaluate(`fetch('metrics?hidden').then((response) => response.text())`);
    await producer.enqueue('mail');
    await page.clock.runFor(30_000);
    await page.evaluate(`fetch('metrics?later').then((response) => response.text())`);
    expect(requests.slice(requests.indexOf('/metrics?hidden')).filter((path) => path.startsWith('/api'))).toEqual([]);

    await setHidden(page, false);
    await soon('#totals .ready').toBe('Ready 1');
  });

  it('shows a server down, then all, and recovers', async () => {
    const port = await freePort();
    const [one, two] = [await serverOn(port), await embeddedServer()];
    const { url, clients } = await dashboard({ pool: [one, two] });
    await (await clients.wire(1)).put('mail', '');
    const { page, soon, textOf } = await open(url);
    await soon('#health').toBe('2 servers up');

    await one.close();
    await soon('#banner').toContain(`${one.address} is down.`);
    expect(await textOf('#servers .badge')).toBe('Down Up');
    expect(await textOf('#totals .ready')).toBe('Ready 1');

    await two.close();
    await soon('#totals').toBe('Ready – Running – Delayed – Failed –');
    await soon('.empty strong').toBe('Tubes are unknown The failed jobs cannot be listed');
    expect(await page.title()).toBe('All servers down · signalstalk');

    await serverOn(port);
    await soon('#servers .badge').toBe('Up Down');
  });

  it('drops a failed job when its server restarts, though another takes its id and the counts stay', async () => {
    const port = await freePort();
    const server = await serverOn(port);
    server.advance(3_600_000);
    const { url, fail } = await dashboard({ pool: [server] });
    await fail('mail', new Error('Before'), {});
    const { page, soon } = await open(url);
    await soon('.reason').toBe('Error: Before');
    await setHidden(page, true);
    await server.close();
    await serverOn(port);
    await fail('mail', new Error('After'), {});
    await setHidden(page, false);
    await soon('.reason').toBe('Error: After');
  });

  it('warns of the jobs on a server that their workers do not watch', async () => {
    const [one, two] = [await embeddedServer(), await embeddedServer()];
    const { url, clients } = await dashboard({ pool: [one, two] });
    const work = (servers: string) =>
      clients
        .consumer({ servers })
        .job('mail', () => undefined)
        .start();
    await work(one.address);
    await clients.producer({ servers: two.address }).enqueue('mail');
    const { soon, textOf } = await open(url);
    await soon('#banner').toContain(`Jobs of mail wait on ${two.address}.`);
    expect(await textOf('tbody .badge')).toBe(`No workers on ${two.address}`);
    await work(two.address);
    await soon('#health').toBe('2 servers up');
  });

  it("shows a name's shared limits beside its tube, and both while workers differ", async () => {
    const { url, clients } = await dashboard();
    const work = (shared: SharedLimits) =>
      clients
        .consumer()
        .job('sms', () => undefined, { shared })
        .job('other', () => undefined)
        .start();
    await work({ concurrency: 4, rateLimit: { max: 10, perMs: 60_000 } });
    const { soon } = await open(url);
    await soon('tbody th').toBe('other sms Shared limit: 4 at once, 10 in 60 s');
    await work({ concurrency: 2 });
    await soon('.limits').toBe('Shared limit: 2 at once or 4 at once, 10 in 60 s');
  });

  it('marks its figures as old while the dashboard itself does not answer', async () => {
    let answers = true;
    const mount: Mount = (handler) => (request, response) =>
      answers ? handler(request, response) : void response.destroy();
    const { soon } = await open((await dashboard({ mount })).url);
    await soon('#health').toBe('1 server up');
    answers = false;
    await soon('#banner').toMatch(/^The dashboard does not answer\. The figures below are from \d\d:/);
    answers = true;
    await soon('#banner').toBe('');
  });
});
