import { Subject } from 'rxjs';
import { fivebeansCodec } from 'signalstalk/jobs';
import { createDashboard } from 'signalstalk/dashboard';
import { expect, it } from 'vitest';
import { connectSqlite, describeEachEngine } from '../outbox/support/engines.js';
import { fail, outboxOn } from '../outbox/support/setup.js';
import { embeddedServer } from '../support/queues.js';
import { inBrowser, open, PHONE } from './support/browser.js';
import { dashboardOn } from './support/outbox.js';
import { MARKUP, serve } from './support/site.js';

/** The text of each control that is on show and has less than 44 px in either direction. */
const SMALL_TARGETS = `[...document.querySelectorAll('a[href], button, input, select, textarea, summary')]
  .filter((each) => each.checkVisibility())
  .map((each) => each.matches('.covering') ? each.closest('li, .card') : each.closest('label:has([type=checkbox])') ?? each)
  .filter((each) => Math.min(each.offsetWidth, each.offsetHeight) < 44)
  .map((each) => each.outerHTML)`;

inBrowser("the outbox's jobs", () => {
  describeEachEngine(
    'on the page',
    (engine) => {
      /** A job in each state, and a plain one. */
      async function filled(options?: { readOnly: boolean }) {
        const site = await dashboardOn(await engine.connect(), options);
        const { outbox, work, reaches, producer } = site;
        await work((n) => (n === 'bad' ? fail(`No mailbox for ${MARKUP}`) : { receipt: 'R-77' }));
        await outbox.enqueue('job', { n: 'good' }, { id: 'done', tenant: 'acme' });
        await outbox.enqueue('job', { n: 'bad' }, { id: 'bad', key: MARKUP });
        await outbox.enqueue('job', { n: 'child' }, { id: 'child', after: ['bad'] });
        await outbox.enqueue('job', { n: 'grandchild' }, { id: 'grandchild', after: ['child'] });
        await outbox.enqueue('job', { n: 'later' }, { id: 'later', delay: 7500 });
        await outbox.enqueue('idle', { n: 'ready' }, { id: 'ready' });
        await outbox.schedule('job', '0 0 29 2 *', { id: MARKUP });
        await Promise.all([reaches('done', 'completed'), reaches('bad', 'failed'), reaches('ready', 'sent')]);
        await producer.enqueue('idle', { n: 'plain' });
        return site;
      }

      it('are listed once each beside the others, and are found by text, id and filters that the address keeps', async () => {
        const { page, soon, textOf } = await open(`${(await filled()).url}/#/jobs`);
        const listed = () =>
          expect.poll(async () =>
            (await textOf('#listed .preview'))
              .match(/\w+(?="})/g)
              ?.sort()
              .join(),
          );
        await listed().toBe('bad,child,good,grandchild,later,plain,ready');
        expect(await textOf('#listed li:has-text("done")')).toMatch(/Result: \{"receipt":"R-77"} Completed 1 attempt/);

        for (const [search, n] of Object.entries({ 'r-77': 'good', 'no mailbox': 'bad', '"n": "plain"': 'plain' })) {
          await page.getByRole('searchbox').fill(search);
          await page.keyboard.press('Enter');
          await listed().toBe(n);
          await soon('#listed mark').not.toBe('');
        }
        await page.getByRole('searchbox').fill('later');
        await page.keyboard.press('Enter');
        await soon('#named .state').toBe('Delayed');

        await page.getByRole('searchbox').clear();
        await page.click('summary');
        await page.getByLabel('Key').fill(MARKUP);
        await page.getByLabel('Enqueued since').fill('2020-01-31T08:00');
        await page.getByLabel('Key').press('Enter');
        await listed().toBe('bad');
        const shared = await open(page.url(), { timezoneId: 'Asia/Tokyo' });
        await shared.soon('#listed .state').toBe('Failed');
        const since = Date.parse(`${await shared.page.getByLabel('Enqueued since').inputValue()}+09:00`);
        expect([await shared.page.getByLabel('Key').inputValue(), since]).toEqual([
          MARKUP,
          Date.parse('2020-01-31T08:00'),
        ]);
        expect(await page.locator('main :is(img, script)').count()).toBe(0);
      });

      it('are reached from their counts, and a blocked one leads to what holds it', async () => {
        const { url, statusOf } = await filled();
        const { page, soon, link, button } = await open(`${url}/#/outbox`);
        for (const [name, states] of Object.entries({
          '1 delayed job': 'Delayed',
          '1 sent job': 'Ready',
          '2 blocked jobs': 'Blocked Blocked',
        })) {
          await page.goto(`${url}/#/outbox`);
          await link(`Show ${name}`).click();
          await soon('#listed .state').toBe(states);
        }
        await link('bad').press('Enter');
        await soon(':focus').toBe('job bad');
        await button('Remove job bad').press('Enter');
        await soon('dialog .banner').toBe('This also cancels the jobs that wait for it: child, grandchild.');
        for (const key of ['Tab', 'Enter']) await page.keyboard.press(key);
        await soon('#job-page .state').toBe('Cancelled');
        await expect.poll(() => statusOf('grandchild')).toBe('cancelled');
      });

      it('are not removed under a question that has become untrue', async () => {
        const { url, outbox, reaches, statusOf } = await filled();
        const { page, soon, button } = await open(`${url}/#/job?outboxId=child`);
        await button(/^Remove.* bad$/).click();
        await soon('dialog .banner').toMatch(/: child, grandchild\.$/);
        await outbox.enqueue('job', {}, { id: 'newcomer', after: ['bad'] });
        await expect.poll(async () => (await outbox.stats()).blocked).toBe(3);
        await button('Remove').click();
        await soon('dialog .banner').toContain('newcomer');

        await outbox.remove('bad');
        await outbox.enqueue('job', { n: 'bad' }, { id: 'bad' });
        await reaches('bad', 'failed');
        await page.locator('dialog').getByRole('button', { name: 'Remove' }).click();
        await soon('#toast').toBe('That job was no longer failed.');
        expect(await statusOf('bad')).toBe('failed');
      });

      it('are followed from the form through an error and their progress to their result', async () => {
        const { url, clients } = await dashboardOn(await engine.connect());
        const values = new Subject<unknown>();
        await clients
          .consumer({ backoff: 900 })
          .job('export', (_, { attempt }) => (attempt === 1 ? fail('Disk full') : values))
          .start();
        const { page, soon, button, link } = await open(`${url}/#/enqueue`, PHONE);
        await page.getByLabel('Name').fill('export');
        await button('Enqueue').tap();
        await link(/^export /).tap();
        await soon('.state, .stack-title, .stack').toMatch(/^Delayed Last error Error: Disk full/);
        await button(/^Promote/).tap();
        await expect.poll(() => values.observed).toBe(true);
        values.next({ percent: 40 });
        await soon('.state, .progress').toBe('Running { "percent": 40 }');
        values.next('report.csv');
        values.complete();
        await soon('.state, .result, .stack').toBe('Completed "report.csv"');
        await page.reload();
        await soon('dl').toMatch(/Attempts 2 made Enqueued .* Ended /);
      });

      it('are retried from the table when their server no longer has them', async () => {
        const { url, outbox, reaches, clients } = await dashboardOn(await engine.connect());
        await outbox.enqueue('job', {}, { id: 'lost' });
        await reaches('lost', 'sent');
        await expect.poll(async () => (await clients.admin().jobs({ state: 'ready' })).jobs).toHaveLength(1);
        await (await clients.wire()).send(`delete ${(await clients.admin().jobs()).jobs[0]!.id}`);
        const { soon, button } = await open(url);
        await soon('#failed .reason').toContain('NO_REPORT');
        await button('Retry all').click();
        await button('Retry').click();
        await soon('#totals .ready').toBe('Ready 1');
      });

      it.each([false, true])('fit a phone with targets of 44 px, with readOnly %s', async (readOnly) => {
        const { url, clients } = await filled({ readOnly });
        await clients
          .consumer({ group: 'billing' })
          .on('placed', () => undefined)
          .schedule('tick', '0 0 29 2 *')
          .start();
        const { page, soon, textOf } = await open(url, PHONE);
        const pages = {
          '': 'No mailbox',
          'jobs?tenant=acme': 'R-77',
          jobs: 'plain',
          'job?outboxId=child': 'After bad',
          events: 'billing',
        };
        const more = { schedules: `${MARKUP} In the outbox`, outbox: 'grandchild', enqueue: 'Enqueue a job' };
        for (const [address, text] of Object.entries({ ...pages, ...more })) {
          await page.goto(`${url}/#/${address}`);
          await soon('main').toContain(text);
          expect(await page.evaluate(SMALL_TARGETS), address).toEqual([]);
          expect(await page.evaluate('document.documentElement.scrollWidth'), address).toBe(320);
          if (readOnly) expect(await textOf('.steady'), address).toBe('');
        }
      });
    },
    ['SQLite', 'PostgreSQL'],
  );

  it('are listed and changed once each, even if their codec has no headers', async () => {
    const { another, admin, consumer, reaches } = await outboxOn(connectSqlite(), await embeddedServer());
    const codec = fivebeansCodec;
    const outbox = another({ codec });
    await consumer({ codec, attempts: 1 })
      .job('job', () => fail('no'))
      .start();
    await outbox.enqueue('job', { n: 1 }, { id: 'bad' });
    await outbox.start();
    await reaches('bad', 'failed');
    const { url } = await serve(createDashboard(admin({ codec }), { open: true, outbox }));
    const { soon, button } = await open(`${url}/#/jobs?state=failed`);
    await soon('#listed footer').toMatch(/^1 failed job shown · as of/);
    await soon('#listed .what').toBe('job bad');
    await button('Remove all').click();
    await soon('dialog h2').toBe('Remove job bad?');
    await button('Remove').click();
    await soon('#toast.good').toBe('Removed 1 job.');
  });
});
