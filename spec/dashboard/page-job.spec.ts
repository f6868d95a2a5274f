import { once } from 'node:events';
import { expect, it } from 'vitest';
import { freePort } from '../support/ports.js';
import { gate, nextOutcomes, onBothServers } from '../support/queues.js';
import { inBrowser, open } from './support/browser.js';
import { buryElsewhere, dashboard, MARKUP, queryFor, serverOn } from './support/site.js';

const TOOLS = '#job-page button';

inBrowser("a job's page", () => {
  onBothServers('a job', (start) => {
    it('is followed through its states, with the changes that fit each', async () => {
      const { url, producer, clients } = await dashboard({ pool: [await start()] });
      const receipt = await producer.enqueue('pay', { order: 1234567890123456789n }, { delay: 7500, pri: 7 });
      const { page, soon, button, textOf } = await open(`${url}/#/job${queryFor(receipt)}`);
      await soon('#job-page header').toBe('pay #1 Delayed Promote Cancel');
      expect(await page.textContent('#job-page .content')).toBe('{\n  "order": 1234567890123456789\n}');
      expect(await textOf('dl')).toMatch(/Tube pay Attempts 0 made Priority 7 .* Enqueued .* Due .*\(in 2 h\)$/);

      await button('Promote pay #1').press('Enter');
      await soon('#job-page header').toBe('pay #1 Ready Cancel');
      expect(await textOf(':focus')).toBe('pay #1');

      const failing = gate();
      const consumer = clients.consumer({ attempts: 1 }).job('pay', async () => {
        await failing;
        throw Object.assign(new Error(MARKUP), { code: MARKUP });
      });
      const drained = consumer.drain();
      await soon('#job-page header').toBe('pay #1 Running Cancel');
      failing.open();
      await drained;
      await soon('#job-page header').toBe('pay #1 Failed Retry Remove');
      for (const part of ['.stack', 'dl']) expect(await textOf(part)).toContain(MARKUP);
      expect(await page.locator('main :is(img, script)').count()).toBe(0);

      await button('Retry pay #1').click();
      await soon(TOOLS).toBe('Cancel');
      await clients
        .consumer()
        .job('pay', () => undefined)
        .drain();
      await soon('#job-page').toMatch(/^pay #1 Ending not stored This job has left its server .* Arguments/);
      expect(await textOf('#job-page')).not.toContain(MARKUP);
    });
  });

  it('cancels a running job only once that is confirmed', async () => {
    const { url, producer, clients, counts } = await dashboard();
    const receipt = await producer.enqueue(MARKUP, {}, { tube: 'mail' });
    const consumer = clients.consumer().job(MARKUP, (_args, job) => once(job.signal, 'abort'), { tube: 'mail' });
    const ended = nextOutcomes(consumer, 1);
    await consumer.start();
    const { page, soon, button } = await open(`${url}/#/job${queryFor(receipt)}`);
    await soon('#job-page .state').toBe('Running');
    await button(/^Cancel .* #1$/).press('Enter');
    await soon('dialog').toContain(`Cancel ${MARKUP} #1? A worker that runs such a job is told to stop`);
    await soon(':focus').toBe('Keep the job');
    await page.keyboard.press('Enter');
    await soon(':focus').toBe('Cancel');
    expect(await counts('mail')).toMatchObject({ running: 1 });

    for (const key of ['Enter', 'Tab', 'Enter']) await page.keyboard.press(key);
    expect(await ended).toMatchObject([{ error: { name: 'JobCancelledError' } }]);
    await soon('#job-page .state').toBe('Cancelled');
  });

  it('is reached from the failed jobs, by a link that has its stamp, and removes when confirmed', async () => {
    const { url, fail, counts } = await dashboard();
    await fail('mail', new Error('no'), {});
    const { page, soon, button, requests } = await open(url);
    expect(await page.getAttribute('#failed .name', 'href')).toContain('&stamp=');
    await page.click('#failed .name');
    await soon(TOOLS).toBe('Retry Remove');
    await button('Remove mail #1').click();
    await soon('dialog h2').toBe('Remove mail #1?');

    await page.goBack();
    await soon('dialog').toBe('');
    await page.goForward();
    await soon(TOOLS).toBe('Retry Remove');
    expect(requests).not.toContain('/api/remove');
    await button('Remove mail #1').click();
    await page.click('dialog .confirm');
    await soon('#job-page .state').toBe('Removed');
    expect(await counts('mail')).not.toMatchObject({ failed: 1 });
  });

  it("shows another system's body as text, and a burial that has no reason", async () => {
    const { url, clients, server } = await dashboard();
    await buryElsewhere(server, 'legacy');
    await (await clients.wire()).put('php', Buffer.concat([Buffer.from(MARKUP), Buffer.of(0xff)]));
    const { page, soon } = await open(`${url}/#/job?id=1`);
    await soon('.stack').toContain('Another tool buried it');
    await page.goto(`${url}/#/job?id=2`);
    await soon('.content-title, .content, .stack').toBe(`Body ${MARKUP}\uFFFD`);
  });

  it('spells out the characters that would turn text around or hide in it', async () => {
    const { url, clients } = await dashboard();
    await (await clients.wire()).put('php', 'a\u202Etxt.exe\u001b[0m\u05d0');
    const { soon } = await open(`${url}/#/job?id=1`);
    await soon('.content').toBe('a\\u202etxt.exe\\u001b[0m\u05d0');
  });

  it("waits out a restart, and then neither changes nor shows a stranger's job", async () => {
    const port = await freePort();
    const server = await serverOn(port);
    const { url, producer, counts } = await dashboard({ pool: [server] });
    await producer.enqueue('mail', 'mine');
    const { page, soon, button, textOf } = await open(`${url}/#/job?id=1`);
    await button('Cancel mail #1').click();
    await server.close();
    await soon('#job-page .empty').toContain('The job cannot be looked up');
    await serverOn(port);
    await producer.enqueue('mail', 'stranger');

    await button('Cancel the job').click();
    await expect.poll(() => textOf('#toast')).toBe('That job was over already.');
    expect(await counts('mail')).toMatchObject({ ready: 1 });
    await soon('#job-page').toMatch(/has left its server.*"mine"$/);
    await page.reload();
    await soon('#job-page').toMatch(/^Job 1@\S+ Ending not stored [^"]+$/);
  });
});
