import { request } from 'node:http';
import { expect, it } from 'vitest';
import { inBrowser, open, PUBLIC_HOST } from './support/browser.js';
import { dashboard, type Mount, serve, stripping } from './support/site.js';

const token = 'c2Vj+cmV0/%41==';

inBrowser('getting to the page', () => {
  it('asks for the token, says when it is wrong, and remembers it over a reload', async () => {
    const { page, soon, textOf } = await open((await dashboard({ token })).url);
    await soon('#health').toBe('Signed out');
    expect(await textOf('main, #token-problem')).toBe('');
    const enter = async (text: string) => {
      await page.getByLabel('Token').fill(text);
      await page.keyboard.press('Enter');
    };
    await enter('wrong €');
    await soon('#token-problem').toBe('That token is wrong.');
    await enter(` ${token} `);
    await soon('#health').toBe('1 server up');
    await page.reload();
    await soon('#health').toBe('1 server up');
  });

  it('takes the token from a link, and leaves it in no address and no Referer', async () => {
    const seen: unknown[] = [];
    const mount: Mount = (handler) => (request, response) => {
      seen.push(request.url, request.headers.referer);
      handler(request, response);
    };
    const { url } = await dashboard({ token, basePath: '/jobs', mount });
    const { page, soon } = await open(`${url}/jobs#token=${token.replace('%', '%25')}`);
    await soon('#health').toBe('1 server up');
    expect(page.url()).toBe(`${url}/jobs/`);
    expect(seen.join()).toContain('/jobs/api/stats');
    expect(seen.join()).not.toContain('c2Vj');
  });

  it('keeps the page that a link names, whether the token is in the link or is typed', async () => {
    const { url, producer } = await dashboard({ token, basePath: '/ops' });
    await producer.enqueueAll([{ name: 'mail' }, { name: 'other' }]);
    const link = `${url}/ops/#/jobs?tube=mail`;
    const linked = await open(`${url}/ops#/jobs?token=${encodeURIComponent(token)}&tube=mail`);
    await linked.soon('#listed .name').toBe('mail');
    expect(linked.page.url()).toBe(link);

    const { page, soon, requests } = await open(link);
    await page.getByLabel('Token').fill(token);
    expect(requests.join()).not.toContain('api/jobs');
    await page.keyboard.press('Enter');
    await soon('#listed .name').toBe('mail');
  });

  it('works in an app, behind a proxy that has a public name and a path of its own', async () => {
    const app = await dashboard({ token, publicHosts: [PUBLIC_HOST], mount: stripping('/jobs') });
    await app.fail('mail', new Error('no'), {});
    const proxy = await serve((incoming, response) => {
      const headers = { ...incoming.headers, host: `127.0.0.1:${app.port}`, 'x-forwarded-for': '192.0.2.7' };
      const target = app.url + incoming.url!.replace(/^\/internal/, '');
      const forwarded = request(target, { method: incoming.method, headers, agent: false }, (answer) => {
        answer.pipe(response.writeHead(answer.statusCode!, answer.headers));
      });
      incoming.pipe(forwarded.on('error', () => response.destroy()));
    });
    const { button, link, soon } = await open(
      `http://${PUBLIC_HOST}:${proxy.port}/internal/jobs#token=${encodeURIComponent(token)}`,
    );
    await button('Retry mail #1').click();
    await expect.poll(() => app.counts('mail')).toMatchObject({ ready: 1, failed: 0 });
    await link('Show 1 ready job').click();
    await soon('#listed .state').toBe('Ready');
    await link('mail').click();
    await soon('#job-page-title').toBe('mail #1');
  });

  it('has a policy under which the browser refuses inline styles and markup from strings', async () => {
    const { page, faults } = await open((await dashboard()).url);
    await page.evaluate(`document.body.setAttribute('style', 'color: red')`);
    await expect(page.evaluate(`document.body.innerHTML = '<b>text</b>'`)).rejects.toThrow('TrustedHTML');
    await expect.poll(() => faults.toSorted()).toEqual(['broke require-trusted-types-for', 'broke style-src-attr']);
    faults.length = 0;
  });

  it('has a link that skips to the content', async () => {
    const { page, soon } = await open(`${(await dashboard()).url}/#/jobs?state=failed`);
    await soon('main').toContain('No failed jobs');
    await page.keyboard.press('Tab');
    await soon(':focus').toBe('Skip to the content');
    await page.keyboard.press('Enter');
    await soon('main :focus').toBe('Jobs');
    expect(page.url()).toContain('#/jobs?state=failed');
  });

  it('fits a phone even with long names, and follows the colour scheme', async () => {
    const { url, fail } = await dashboard();
    await fail('x'.repeat(200), new Error('y'.repeat(500)), { text: 'z'.repeat(500) });
    const { page, soon } = await open(url, { viewport: { width: 320, height: 640 }, colorScheme: 'light' });
    await soon('.preview').toContain('zzz');
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(320);
    for (const [address, part] of [
      ['jobs', '.preview'],
      ['job?id=1', '.content'],
    ] as const) {
      await page.goto(`${url}/#/${address}`);
      await soon(`:is(#list-page, #job-page) ${part}`).toContain('zzz');
      expect(await page.evaluate('document.documentElement.scrollWidth'), address).toBe(320);
    }

    const red = async () => Number(/\d+/.exec(await page.evaluate('getComputedStyle(document.body).backgroundColor')));
    expect(await red()).toBeGreaterThan(200);
    await page.emulateMedia({ colorScheme: 'dark' });
    expect(await red()).toBeLessThan(50);
  });
});
