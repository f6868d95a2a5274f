import { expect, it } from 'vitest';
import { failJobs, RECORDS } from '../jobs/admin/fail-jobs.js';
import { clientsOf, embeddedServer, nextOutcomes, onBothServers } from '../support/queues.js';
import { inBrowser, open } from './support/browser.js';
import { buryElsewhere, dashboard } from './support/site.js';

inBrowser('failed jobs on the page', () => {
  onBothServers('a job that fails', (start) => {
    it('appears with its reason, and finishes when it is retried', async () => {
      const { url, fail, clients } = await dashboard({ pool: [await start()] });
      const { page, soon, button } = await open(url);
      await soon('#failed').toContain('No failed jobs');

      await fail('charge', new RangeError('Card declined'), {
        order: 1234567890123456789n,
        note: 'a, {b}: "c"',
        tags: [],
      });
      await soon('#failed li').toMatch(/^charge 1@.* RangeError: Card declined Failed 1 attempt · /);
      await page.click('#failed .name');
      await soon('.stack').toMatch(/^RangeError: Card declined at .*page-jobs\.spec\.ts/);
      expect(await page.textContent('.content')).toBe(
        '{\n  "order": 1234567890123456789,\n  "note": "a, {b}: \\"c\\"",\n  "tags": []\n}',
      );

      await page.goBack();
      const consumer = clients.consumer().job('charge', () => 'paid');
      const finished = nextOutcomes(consumer, 1);
      await consumer.start();
      await button('Retry charge #1').click();
      expect(await finished).toMatchObject([{ status: 'completed', result: 'paid' }]);
      await page.mouse.move(0, 0);
      await soon('#failed').toContain('No failed jobs');
      await soon('#totals').toBe('Ready 0 Running 0 Delayed 0 Failed 0');
    });
  });

  it.each([1, 2])('does not show a list that cannot be read as empty, in a pool of %i', async (length) => {
    const pool = await Promise.all(Array.from({ length }, () => embeddedServer()));
    await failJobs(clientsOf(pool[0]!), 'mail', 1);
    const { url, clients } = await dashboard({ pool });
    await (await clients.wire()).send(`pause-tube ${RECORDS} 600`);
    const { soon } = await open(url);
    await soon('#failed').toMatch(
      new RegExp(`(cannot be listed|None found on the servers that answer).*${pool[0]!.address}`),
    );
  });

  it('shows markup in a job as text', async () => {
    const markup = '<img src=x onerror=alert(1)></pre><script>alert(2)</script>';
    const { url, clients, producer } = await dashboard();
    const error = Object.assign(new Error(markup), { name: markup, code: markup, stack: markup });
    const consumer = clients.consumer({ attempts: 1 }).job(markup, () => Promise.reject(error), { tube: 'mail' });
    await producer.enqueue(markup, { [markup]: markup }, { tube: 'mail' });
    await Promise.all([nextOutcomes(consumer, 1), consumer.start()]);

    const { page, soon, button } = await open(url);
    for (const part of ['.jobs .name', '.reason', '.preview']) await soon(part).toContain(markup);
    await page.click('#failed .name');
    await soon('#job-page-title').toContain(markup);
    await button(`Remove ${markup} #1`).click();
    for (const part of ['dl', '.content', '.stack', 'dialog h2']) await soon(part).toContain(markup);
    expect(await page.locator(':is(main, dialog) :is(img, script)').count()).toBe(0);
  });

  it('removes a job only once that is confirmed, all by keyboard', async () => {
    const { url, fail, counts } = await dashboard();
    await fail('mail', new Error('no'), {}, {});
    const { page, soon, button } = await open(url);
    const press = async (...keys: string[]) => {
      for (const key of keys) await page.keyboard.press(key);
    };
    await soon('#failed .about').toContain('2@');
    await button('Remove all').focus();

    await press('Tab', 'Tab', 'Tab', 'Tab', 'Tab', 'Enter');
    await soon('dialog h2').toBe('Remove mail #2?');
    await soon(':focus').toBe('Cancel');
    for (const decline of ['Enter', 'Escape']) {
      await press(decline);
      await soon(':focus[aria-disabled=false]').toBe('Remove');
      expect(await counts('mail')).toMatchObject({ failed: 2 });
      await press('Enter');
      await soon(':focus').toBe('Cancel');
    }

    await press('Tab', 'Enter');
    await soon('#failed .state').toBe('No longer listed Failed');
    await soon(':focus').toBe('mail');
    expect(await counts('mail')).toMatchObject({ failed: 1, deleted: 1 });
  });

  it('narrows to a tube, and retries or removes all of what it shows', async () => {
    const { url, fail, counts } = await dashboard();
    await fail('mail', new Error('Mailbox full'), {}, {});
    await fail('charge', new Error('Declined'), {});
    const { page, soon, button } = await open(url);

    await page.selectOption('select', 'mail');
    await page.reload();
    await soon('#failed .reason').toBe('Error: Mailbox full Error: Mailbox full');
    await button('Remove all').click();
    await soon('dialog h2').toBe('Remove 2 jobs?');
    await fail('mail', new Error('During the question'), {});
    await button('Remove').click();
    await page.mouse.move(0, 0);
    await soon('#failed .reason').toBe('Error: During the question');

    await page.selectOption('select', 'All tubes');
    await button('Retry all').click();
    await button('Retry').click();
    await expect.poll(() => counts('charge')).toMatchObject({ ready: 1, failed: 0 });
  });

  it('shows more of a long list on request', async () => {
    const { url, fail } = await dashboard();
    await fail('mail', new Error('no'), ...Array.from({ length: 30 }, () => ({})));
    const { page, button } = await open(url);
    await expect.poll(() => page.locator('#failed li').count()).toBe(25);
    await button('Show more').press('Enter');
    await expect.poll(() => page.locator('#failed li').count()).toBe(30);
    expect(await button('Show more').count()).toBe(0);
    expect(await page.innerText(':focus')).toContain('30 of 30 failed jobs');
  });

  it('counts the jobs that another tool buried, and retries them', async () => {
    const { url, fail, server, counts } = await dashboard();
    await fail('mail', new Error('no'), {});
    for (const tube of ['legacy', 'legacy', 'mail']) await buryElsewhere(server, tube);
    const { page, soon, button, link } = await open(url);
    await soon('.unexplained').toMatch(/^Another tool has buried 3 jobs/);
    await link('List all failed jobs').click();
    await page.selectOption('#list-tube', 'legacy');
    await soon('.texts').toBe('{} No reason on record {} No reason on record');
    await button('Retry all').click();
    await button('Retry').click();
    await soon('#toast').toBe('Retried 2 jobs.');
    expect(await counts('legacy')).toMatchObject({ ready: 2, failed: 0 });
  });

  it('says so when somebody else got to a job first', async () => {
    const { url, fail, admin } = await dashboard();
    const jobs = await fail('mail', new Error('no'), {});
    const { page, textOf, button } = await open(url);
    await page.hover('#failed .name');
    await admin.remove(jobs);
    await button('Retry mail #1').click();
    await expect.poll(() => textOf('#toast')).toBe('That job was no longer failed.');
  });

  it('offers no change when it is read-only', async () => {
    const { url, fail, server } = await dashboard({ readOnly: true });
    await fail('mail', new Error('no'), {});
    await buryElsewhere(server, 'legacy');
    const { page, soon, button } = await open(url);
    await soon('#failed').toMatch(/Error: no.*Another tool/);
    await soon('.top').toContain('Read-only');
    expect([await button(/^(Retry|Remove|Pause|Resume)/).count(), await page.locator('input').count()]).toEqual([0, 0]);
  });
});
