import type { Locator, Page } from 'playwright-core';
import { expect, it } from 'vitest';
import { failJobs } from '../jobs/admin/fail-jobs.js';
import { Proxy } from '../support/proxy.js';
import { clientsOf, embeddedServer } from '../support/queues.js';
import { inBrowser, open, PHONE } from './support/browser.js';
import { dashboard, type Mount, serverOn } from './support/site.js';
import { freePort } from '../support/ports.js';

/** Waits until it takes clicks. */
async function centreOf(control: Locator) {
  await control.click({ trial: true });
  const { x, y, width, height } = (await control.boundingBox())!;
  return [x + width / 2, y + height / 2] as const;
}

/** From now on the page's time moves only when a spec moves it, so that a busy machine cannot make a quick click slow. */
const stopTheClock = async (page: Page) => page.clock.pauseAt((await page.evaluate<number>('Date.now()')) + 60_000);

/** A pool whose second server can be cut off and brought back, with its jobs. */
async function twoServers() {
  const [one, two] = [await embeddedServer(), await embeddedServer()];
  const link = await Proxy.before(two);
  await failJobs(clientsOf(one), 'mail', 2);
  await failJobs(clientsOf(two), 'mail', 3);
  return {
    ...(await dashboard({ pool: [one, link] })),
    link,
    ofTwo: async () => (await clientsOf(two).wire()).counts('mail'),
  };
}

inBrowser('an action', () => {
  it('on all jobs leaves out those of a server that comes back during its question', async () => {
    const [one, port] = [await embeddedServer(), await freePort()];
    await failJobs(clientsOf(one), 'mail', 73);
    const { url, counts } = await dashboard({ pool: [one, { address: `127.0.0.1:${port}` }] });
    const { soon, button } = await open(url);
    await button('Remove all').click();
    await soon('dialog').toMatch(new RegExp(`^Remove 73 jobs\\? .*127.0.0.1:${port} are left alone`));
    await failJobs(clientsOf(await serverOn(port)), 'mail', 78);
    await soon('#health').toBe('2 servers up');
    await button('Remove').click();
    await soon('#toast').toBe('Removed 73 jobs.');
    expect(await counts('mail')).toMatchObject({ failed: 78 });
  });

  it('is not confirmed by the second half of a double tap', async () => {
    const { url, fail, counts } = await dashboard();
    await fail('mail', new Error('no'), {});
    const { page, soon, button, textOf } = await open(url, PHONE);
    const remove = await centreOf(button('Remove mail #1'));
    await stopTheClock(page);
    await page.touchscreen.tap(...remove);
    const { x, y, width, height } = (await button('Remove').boundingBox())!;
    await page.touchscreen.tap(x + width / 2, y + height / 2);
    expect(await textOf('dialog h2')).toBe('Remove mail #1?');

    await page.clock.runFor(1000);
    expect(await counts('mail')).toMatchObject({ failed: 1 });
    await button('Remove').tap();
    await soon('#toast').toBe('Removed 1 job.');
  });

  it.each(['click', 'key'])('pauses a tube for a double %s, even if the answer comes between the two', async (how) => {
    const { url, producer } = await dashboard();
    await producer.enqueue('mail');
    const { page, button, textOf, requests } = await open(url);
    const at = await centreOf(button('Pause mail'));
    await button('Pause mail').focus();
    await stopTheClock(page);
    const press = () => (how === 'key' ? page.keyboard.press('Enter') : page.mouse.click(...at));
    await press();
    await expect.poll(() => textOf('tbody button')).toBe('Resume');
    await press();
    await page.evaluate(`fetch('metrics').then((response) => response.text())`);
    expect(requests.filter((path) => /pause|resume/.test(path))).toEqual(['/api/pause']);
  });

  it('goes to the job that the pointer is on, though newer ones have failed', async () => {
    const { url, fail, admin } = await dashboard();
    await fail('mail', new Error('no'), 'aimed at');
    const { page, soon, button } = await open(url, { viewport: { width: 1280, height: 1200 } });
    const at = await centreOf(button('Retry mail #1'));
    await page.mouse.move(...at);
    await fail('mail', new Error('no'), 'newer', 'newest');
    await soon('.list-head button').toBe('Update the list');
    await button('Retry mail #1').click({ trial: true });
    await page.mouse.click(...at);
    await soon('#toast').toBe('Retried 1 job.');
    expect((await admin.jobs({ state: 'ready' })).jobs).toMatchObject([{ args: 'aimed at' }]);
  });

  it('keeps its chosen jobs through a burst of failures and a visit to a job, and has a short way to them', async () => {
    const { url, fail } = await dashboard();
    await fail('mail', new Error('no'), 'chosen');
    const { page, soon, button } = await open(`${url}/#/jobs?state=failed`);
    await page.getByLabel('Choose mail #1').check();
    await page.locator('#listed a').click();
    await soon('#job-page .state').toBe('Failed');
    await page.goBack();
    await soon('.chosen strong').toBe('1 chosen');

    await fail('mail', new Error('no'), ...Array.from({ length: 120 }, (_, n) => n));
    await soon('.list-head button').toBe('Update the list');
    await button('Show more').click();
    await expect.poll(() => page.locator('#listed li').count()).toBeGreaterThan(50);
    await page.getByLabel('Choose mail #1', { exact: true }).focus();
    for (const key of ['Tab', 'Enter']) await page.keyboard.press(key);
    await soon(':focus').toBe('Retry 1');
  });

  it('finishes a pause that has missed a server', async () => {
    const { url, link } = await twoServers();
    await clientsOf(link).admin().pause('mail');
    const { soon, button } = await open(url);
    await soon('#tubes .badge').toBe('Paused on 1 of 2');
    await button('Pause mail').click();
    await soon('#tubes .badge').toBe('Paused');
  });

  it('goes to no job that has only just come under the finger', async () => {
    const { url, fail } = await dashboard();
    await fail('mail', new Error('no'), 1);
    const { page, button, textOf, requests } = await open(url, { ...PHONE, viewport: { width: 400, height: 2000 } });
    await centreOf(button('Retry mail #1'));
    await stopTheClock(page);
    await fail('mail', new Error('no'), 2);
    await expect.poll(async () => (await page.clock.runFor(100), textOf('.preview'))).toBe('2 1');
    const { x, y } = (await button(/^Retry mail/)
      .first()
      .boundingBox())!;
    await page.touchscreen.tap(x + 20, y + 20);
    await page.evaluate(`fetch('metrics').then((response) => response.text())`);
    expect(requests).not.toContain('/api/retry');
  });

  it('says what was done and what was not while a server is down, and is no error', async () => {
    const { url, link, ofTwo } = await twoServers();
    const { page, soon, button } = await open(url);
    await soon('#failed footer').toContain('5 of 5');
    await page.getByLabel('Choose all shown').check();
    link.close();
    await button('Retry 5').click();
    await button('Retry').click();
    await soon('#toast.warn').toBe(`Retried 2 jobs. 3 were not retried. ${link.address} did not answer.`);
    expect(await ofTwo()).toMatchObject({ buried: 3 });

    await button('Pause mail').click();
    await soon('#toast.warn').toContain(`Paused mail, but not on ${link.address}`);
    await page.mouse.move(0, 0);
    await failJobs(clientsOf({ address: (await page.innerText('#servers .name >> nth=0')).trim() }), 'other', 1);
    await button(/^Retry other/).click();
    await soon('#toast.good').toBe('Retried 1 job.');
  });

  it('says that it does not know when the answer is lost', async () => {
    const mount: Mount = (handler) => (request, response) =>
      request.method === 'POST' ? void response.writeHead(504).end() : handler(request, response);
    const { url, fail } = await dashboard({ mount });
    await fail('mail', new Error('no'), {});
    const { soon, button } = await open(url);
    await button('Retry mail #1').click();
    await soon('#toast.bad').toMatch(/^That job may not have been retried\. .*504/);
  });

  it('takes the chosen jobs that it fits, and no others', async () => {
    const { url, producer, fail, admin } = await dashboard();
    await fail('mail', new Error('no'), 1, 2);
    for (const n of [3, 4, 5]) await producer.enqueue('mail', n, { delay: 900 });
    const { page, soon, button } = await open(`${url}/#/jobs`);
    for (const name of [/#1$/, /#5$/, /#7$/]) await page.getByRole('checkbox', { name }).press('Space');
    await soon('.chosen').toBe('3 chosen Promote 2 Retry 1 Cancel 2 Remove 1 Clear');
    await button('Cancel 2').click();
    await soon('dialog').toMatch(/^Cancel 2 jobs\? mail #7, mail #5\./);
    await button('Cancel the jobs').click();
    await soon('#toast').toBe('Cancelled 2 jobs.');
    expect((await admin.jobs()).jobs.map(({ args }) => args)).toEqual([4, 2, 1]);
    await soon('.chosen').toBe('');
  });
});

inBrowser('what is not stored of a plain job', () => {
  it('is said, for its last error and for its ending', async () => {
    const { url, clients } = await dashboard();
    const { page, soon, button, link } = await open(`${url}/#/enqueue`);
    await page.getByLabel('Name').fill('mail');
    await button('Enqueue').click();
    await link('mail #1').click();
    await soon('#job-page .state').toBe('Ready');
    await clients
      .consumer({ backoff: 900 })
      .job('mail', (_, { attempt }) => attempt > 1 || Promise.reject(new Error('busy')))
      .start();
    await soon('.stack-title, .stack').toMatch(/^Last error Not stored\./);
    await button('Promote mail #1').click();
    await soon('#job-page').toMatch(/^mail #1 Ending not stored .* beanstalkd does not store how a job ended/);
    await soon('.stack').toBe('');
  });

  it('includes whether a restart has lost it', async () => {
    const { url } = await dashboard();
    const { servers } = (await (await fetch(`${url}/api/stats`)).json()) as { servers: { server: string }[] };
    const { soon } = await open(`${url}/#/job?id=1&server=${servers[0]!.server}&stamp=1:gone:1000:mail`);
    await soon('.empty').toContain('or been lost when its server restarted');
  });
});

inBrowser('the page of events', () => {
  it("shows each event's groups, and unsubscribes one once that is confirmed", async () => {
    const { url, clients, producer, admin } = await dashboard();
    const group = '<b>audit</b>';
    await clients
      .consumer({ group: 'billing' })
      .on('placed', () => undefined)
      .start();
    await clients
      .consumer({ group })
      .on('placed', () => undefined)
      .on('paid', () => undefined)
      .drain();
    for (const n of [1, 2]) await producer.publish('placed', n);
    const { soon, button, link } = await open(`${url}/#/events`);
    await soon('[aria-label=placed] tbody').toMatch(/^<b>audit<\/b> No workers 2 0 0 0 .* billing 1 worker 0 0 0 0 /);
    await soon('h3').toBe('paid placed');

    await button(`Unsubscribe ${group} from placed`).click();
    await soon('dialog').toContain('Its 2 jobs, and any that come meanwhile, are deleted');
    await button('Unsubscribe').click();
    await soon('#toast').toBe(`Unsubscribed ${group} and deleted 2 jobs.`);
    expect((await admin.groups()).groups.map(({ event, group }) => `${event} ${group}`)).toEqual([
      `paid ${group}`,
      'placed billing',
    ]);
    await link('billing').click();
    await soon('.empty').toMatch(/^No jobs in placed\/billing/);
  });
});
