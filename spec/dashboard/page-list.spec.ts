import type { ServerResponse } from 'node:http';
import { createDashboard } from 'signalstalk/dashboard';
import { Admin, type JobQuery } from 'signalstalk/jobs';
import { expect, it, onTestFinished } from 'vitest';
import { freePort } from '../support/ports.js';
import { clientsOf, embeddedServer, onBothServers } from '../support/queues.js';
import { inBrowser, open } from './support/browser.js';
import { dashboard, MARKUP, serve } from './support/site.js';

/** A dashboard of ten jobs, whose pages have one job each. While `search.held` is set, each waits to be let go. */
async function slowSearch() {
  const clients = clientsOf(await embeddedServer());
  for (let n = 1; n <= 10; n++) await clients.producer().enqueue(n % 2 ? 'odd' : 'even', n);
  const search = { held: true, waiting: [] as (() => void)[], responses: [] as ServerResponse[] };
  class Slow extends Admin {
    override async jobs(query: JobQuery) {
      const page = await super.jobs({ ...query, limit: 1 });
      if (search.held) await new Promise<void>((resolve) => search.waiting.push(resolve));
      return page;
    }
  }
  const admin = new Slow(clients.options);
  onTestFinished(() => admin.close());
  const handler = createDashboard(admin, { open: true });
  const { url } = await serve((request, response) => {
    if (request.url?.startsWith('/api/jobs')) search.responses.push(response);
    handler(request, response);
  });
  const asked = (times: number) => expect.poll(() => search.waiting.length).toBe(times);
  const answer = (index: number) => asked(index + 1).then(() => search.waiting[index]!());
  return { url, search, asked, answer };
}

inBrowser('the list of jobs', () => {
  onBothServers('each count', (start) => {
    it('leads to its jobs, and back and forward work', async () => {
      const { url, producer, clients, fail } = await dashboard({ pool: [await start()] });
      await fail('mail', new Error('Full'), 'failed');
      await producer.enqueue('mail', 'running');
      const wire = await clients.wire();
      for (const command of ['watch mail', 'reserve']) await wire.send(command);
      await producer.enqueue('mail', 'delayed', { delay: 900 });
      await producer.enqueue('mail', 'ready');
      await producer.enqueue('other', 'elsewhere');
      const { page, soon, link } = await open(url);

      for (const state of ['ready', 'running', 'delayed', 'failed']) {
        await link(`Show 1 ${state} job of mail`).click();
        await soon('.preview').toBe(`"${state}"`);
        await page.goBack();
        await page.click(`#totals .${state}`);
        await soon('.preview').toBe(state === 'ready' ? '"elsewhere" "ready"' : `"${state}"`);
        await page.goBack();
      }
      await page.goForward();
      await soon('#listed li').toMatch(
        /^mail 1@\S+ "failed" Error: Full Failed 1 attempt · failed just now Retry Remove$/,
      );
      expect(await page.title()).toBe('Jobs · signalstalk');
    });
  });

  it('keeps its filters and its search in the address, and shows all of them as text', async () => {
    const { url, producer, clients } = await dashboard();
    await producer.enqueue(MARKUP, 'a+b &token=c', { tube: 'a+b' });
    await (await clients.wire()).put('a+b', MARKUP);
    await producer.enqueue('other');
    const { page, soon, textOf } = await open(`${url}/#/jobs`);
    await page.getByRole('combobox', { name: 'Tube' }).selectOption('a+b');
    await soon('#listed .name').toBe(`a+b ${MARKUP}`);
    expect(await textOf('.preview')).toContain(MARKUP);
    await page.getByRole('searchbox').fill('A+B &token=c');
    await page.keyboard.press('Enter');
    await soon('#listed footer').toContain('1 found among 2 jobs');

    const shared = await open(page.url());
    await shared.soon('#listed .name').toBe(MARKUP);
    expect(await shared.page.inputValue('#list-search')).toBe('A+B &token=c');
    await page.goBack();
    await soon('#listed footer').toContain('2 of 2 jobs');
    expect([await page.inputValue('#list-tube'), await page.inputValue('#list-search')]).toEqual(['a+b', '']);

    const text = encodeURIComponent(`${MARKUP}!`);
    for (const address of [`jobs?search=${text}`, `jobs?tube=${text}`, `jobs?state=${text}`, `job?id=${text}`]) {
      await page.goto(`${url}/#/${text}`);
      await soon('main').toContain('There is no such page');
      await page.goto(`${url}/#/${address}`);
      await soon('.empty').toContain('<img src=x');
      expect(await page.locator('main :is(img, script)').count()).toBe(0);
    }
  });

  it('shows more on request', async () => {
    const { url, producer } = await dashboard();
    await producer.enqueueAll(Array.from({ length: 70 }, () => ({ name: 'mail' })));
    const { page, soon, button } = await open(`${url}/#/jobs`);
    await soon('#listed footer').toMatch(/^50 of 70 jobs .* Show more$/);
    await button('Show more').press('Enter');
    await soon(':focus').toMatch(/^70 of 70 jobs/);
    expect(await page.locator('#listed li').count()).toBe(70);
  });

  it('goes on by itself while pages are short, shows progress, and can be stopped and resumed', async () => {
    const { url, search, asked, answer } = await slowSearch();
    const { soon, button, textOf } = await open(`${url}/#/jobs`);
    await answer(0);
    await answer(1);
    await soon('#listed footer').toMatch(/^Searching… · 2 of 10 jobs · [1-9]\d?% searched Stop$/);
    await asked(3);
    await button('Stop').click();
    await expect.poll(() => search.responses[2]!.closed).toBe(true);
    expect(await textOf('#listed footer')).toMatch(/^2 of 10 jobs · \d+% searched .* Keep searching$/);
    search.held = false;
    await button('Keep searching').click();
    await soon('.preview').toBe('10 9 8 7 6 5 4 3 2 1');
  });

  it('keeps what a long search has found for whoever returns from one of its jobs', async () => {
    const { url, asked, answer, search } = await slowSearch();
    const { page, soon } = await open(`${url}/#/jobs`);
    await answer(0);
    await asked(2);
    await page.click('#listed .name');
    await soon('#job-page-title').toBe('even #10');
    await page.goBack();
    await soon('#listed footer').toMatch(/^1 of 10 jobs .* Keep searching$/);
    expect(search.responses).toHaveLength(2);
  });

  it('stays current', async () => {
    const { url, producer, admin } = await dashboard();
    const first = await producer.enqueue('mail', 1);
    const { soon } = await open(`${url}/#/jobs`);
    await soon('.preview').toBe('1');
    await Promise.all([admin.cancel(first), producer.enqueue('mail', 2)]);
    await soon('.preview').toBe('2');
  });

  it("finds an error's text and JSON that is typed with spaces, and marks the match", async () => {
    const { url, producer, fail } = await dashboard();
    await fail('mail', new Error('Mailbox of Žofie is full'), {});
    await producer.enqueue('mail', { padding: 'x'.repeat(500), order: { id: 7, paid: true } });
    const { page, soon } = await open(`${url}/#/jobs?search=žofie`);
    await soon('#listed .reason mark').toBe('Žofie');
    await page.getByRole('searchbox').fill('{ "id": 7, "paid"');
    await page.keyboard.press('Enter');
    await soon('#listed mark').toBe('{"id":7,"paid"');
    await soon('#listed .match').toMatch(/^…x+","order":\{"id":7,"paid":true}}$/);
  });

  it('stops when the page is left', async () => {
    const { url, search, asked } = await slowSearch();
    const { link, soon } = await open(`${url}/#/jobs`);
    await asked(1);
    await link('Schedules').click();
    await expect.poll(() => search.responses[0]!.closed).toBe(true);
    await soon('main').toContain('No schedules');
    expect(search.responses).toHaveLength(1);
  });

  it('shows nothing of an old query that ends after the new one has begun', async () => {
    const { url, search, asked } = await slowSearch();
    const { page, soon, textOf } = await open(`${url}/#/jobs?tube=odd`);
    await asked(1);
    await page.selectOption('#list-tube', 'even');
    await asked(2);
    search.held = false;
    for (const answer of search.waiting) answer();
    await soon('#listed footer').toMatch(/^5 of 5 jobs · as of/);
    expect([await textOf('.preview'), await textOf('.empty')]).toEqual(['10 8 6 4 2', '']);
  });

  it('gives the focus back to whoever returns from a job, and shows what they changed', async () => {
    const { url, producer } = await dashboard();
    await producer.enqueue('mail', {}, { delay: 900 });
    const { page, soon, link, button } = await open(`${url}/#/jobs`);
    await link('mail').press('Enter');
    await soon(':focus').toBe('mail #1');
    await page.goBack();
    await soon('#listed :focus').toBe('mail');
    await page.keyboard.press('Enter');
    await button('Promote mail #1').click();
    await soon('#job-page .state').toBe('Ready');
    await page.goBack();
    await soon('#listed .state').toBe('Ready');
  });

  it('offers each job that an id could mean', async () => {
    const pool = [await embeddedServer(), await embeddedServer()];
    const { url, clients } = await dashboard({ pool });
    for (const [index, tube] of ['one', 'two'].entries()) await (await clients.wire(index)).put(tube, 'text');
    const { page, soon, link } = await open(`${url}/#/jobs?state=failed&search=1`);
    await soon('#named .name').toBe('one two');
    await page.goto(`${url}/#/jobs?search=9`);
    await soon('#named').toMatch(/^With the id 9 None/);
    await page.goto(`${url}/#/jobs?search=1@${pool[1]!.address}`);
    await soon('#named .name').toBe('two');
    await link('two').click();
    await soon('#job-page-title').toBe('two #1');
  });

  it('lists the rest of a pool and ends, and does not call a server that is down empty', async () => {
    const [up, down] = [await embeddedServer(), { address: `127.0.0.1:${await freePort()}` }];
    const { url, producer } = await dashboard({ pool: [up, down] });
    await producer.enqueue('mail');
    const { page, soon, button } = await open(`${url}/#/jobs`);
    await soon('#listed footer').toMatch(new RegExp(`^1 of 1 job .*no answer from ${down.address}`));
    await page.selectOption('#list-state', 'failed');
    await soon('.empty').toContain('None found on the servers that answer');
    await up.close();
    await button('Search').click();
    await soon('.empty').toContain('The failed jobs cannot be listed Cannot reach beanstalkd');
  });
});
