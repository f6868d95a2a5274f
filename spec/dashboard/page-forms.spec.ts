import { expect, it } from 'vitest';
import { freePort } from '../support/ports.js';
import { embeddedServer, gate } from '../support/queues.js';
import { inBrowser, open } from './support/browser.js';
import { dashboard, MARKUP, type Mount } from './support/site.js';

const YEARLY = '0 0 29 2 *';

inBrowser('the form that enqueues', () => {
  it('works by keyboard, keeps integers exact, and leads to the job', async () => {
    const { url } = await dashboard();
    const { page, soon, link, textOf } = await open(url);
    await link('Enqueue').press('Enter');
    await soon(':focus').toBe('Enqueue a job');
    for (const text of [MARKUP, '{"order": 1234567890123456789}', 'money', '7500', '0']) {
      await page.keyboard.press('Tab');
      await page.keyboard.insertText(text);
    }
    await page.keyboard.press('Enter');
    await soon(':focus').toBe(`Enqueued ${MARKUP} #1.`);
    for (const key of ['Tab', 'Enter']) await page.keyboard.press(key);
    await soon('.content').toBe('{ "order": 1234567890123456789 }');
    expect(await textOf('dl')).toMatch(/Tube money .* Priority 0 .*\(in 2 h\)$/);
  });

  it('sends a job once, however often it is submitted', async () => {
    const answering = gate();
    const mount: Mount = (handler) => (request, response) =>
      request.method === 'POST' ? void answering.then(() => handler(request, response)) : handler(request, response);
    const { url, counts } = await dashboard({ mount });
    const { page, soon, button } = await open(`${url}/#/enqueue`);
    await page.getByLabel('Name').fill('mail');
    for (const key of ['Enter', 'Enter']) await page.keyboard.press(key);
    answering.open();
    await soon('.enqueued').toContain('mail #1');
    await page.keyboard.press('Enter');
    await button('Enqueue another').click();
    await button('Enqueue').click();
    await soon('.enqueued').toContain('mail #2');
    expect(await counts('mail')).toMatchObject({ ready: 2 });
  });

  it('says what is wrong, and goes to that field', async () => {
    const { url, admin } = await dashboard();
    const { page, soon, button, requests } = await open(`${url}/#/enqueue`);
    await page.getByLabel('Name').fill('mail');
    const faults = [
      ['Arguments', `"${'é'.repeat(33_000)}"`, 'the limit is 65,536'],
      ['Arguments', '{to: 1}', 'Arguments are not JSON'],
      ['Tube', 'a b', 'Tube "a b" contains " "'],
      ['Delay', '5 min', 'Delay must be a whole number'],
      ['Priority', '4294967296', 'Priority must be a whole number from 0 to 4294967295'],
    ] as const;
    for (const [label, text, problem] of faults) {
      const field = page.locator('#enqueue-page').getByLabel(label);
      await field.fill(text);
      await button('Enqueue').click();
      await soon('#enqueue-problem').toContain(problem);
      expect(await page.inputValue('[aria-invalid=true]:focus')).toBe(text);
      await field.clear();
    }
    expect(requests.filter((path) => path === '/api/enqueue')).toHaveLength(faults.length - 1);
    expect((await admin.stats()).tubes).toEqual([]);
  });

  it('warns that the job may be there when the answer is lost', async () => {
    const mount: Mount = (handler) => (request, response) =>
      request.method === 'POST' ? void response.writeHead(504).end() : handler(request, response);
    const { page, soon } = await open(`${(await dashboard({ mount })).url}/#/enqueue`);
    await page.getByLabel('Name').fill('mail');
    await page.keyboard.press('Enter');
    await soon('#enqueue-problem').toMatch(/status 504\. The job may have been enqueued/);
  });
});

inBrowser('the schedules', () => {
  it('have their times, and one is run once by a double click', async () => {
    const { url, clients, counts } = await dashboard();
    const { page, soon, button, link } = await open(`${url}/#/schedules`);
    await soon('main').toContain('No schedules');
    const consumer = clients.consumer().job('other', () => undefined);
    await consumer.schedule('report', YEARLY, { id: MARKUP, timeZone: 'Asia/Tokyo' }).start();
    await soon('#schedules-page li').toContain(`${MARKUP} report ${YEARLY} Asia/Tokyo Next in`);
    await soon('.last').toBe('Last never');
    expect(await page.locator('main :is(img, script)').count()).toBe(0);

    const run = button(`Run now: ${MARKUP}`);
    await run.dblclick({ delay: 100 });
    await soon('.last').toContain('Last just now');
    await link(/^Job \d+$/).click();
    await soon('#job-page').toMatch(/^report #\d+ Ready .* Scheduled for/);
    expect(await counts('report')).toMatchObject({ ready: 1 });
  });

  it('are not called none while a server is down', async () => {
    const down = { address: `127.0.0.1:${await freePort()}` };
    const { url } = await dashboard({ pool: [await embeddedServer(), down] });
    await (await open(`${url}/#/schedules`)).soon('.empty').toContain(`Those of ${down.address} are unknown.`);
  });
});

inBrowser('a read-only dashboard', () => {
  it('offers no change on any page', async () => {
    const { url, producer, clients } = await dashboard({ readOnly: true });
    await producer.enqueue('mail', {}, { delay: 900 });
    await clients
      .consumer()
      .job('report', () => undefined)
      .schedule('report', YEARLY)
      .start();
    const { page, soon, textOf } = await open(url);
    for (const [address, text] of [
      ['job?id=1', 'mail #1 Delayed'],
      ['schedules', YEARLY],
      ['enqueue', 'The dashboard is read-only'],
    ] as const) {
      await page.goto(`${url}/#/${address}`);
      await soon('main').toContain(text);
      expect(await textOf('button, label'), address).toBe('');
    }
    expect(await textOf('nav')).toBe('Overview Jobs Events Schedules');
  });
});
