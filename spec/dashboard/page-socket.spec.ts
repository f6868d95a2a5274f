import { expect, it } from 'vitest';
import { embeddedServer } from '../support/queues.js';
import { oddSocket, onBothSockets, socketFolder } from '../support/sockets.js';
import { inBrowser, open } from './support/browser.js';
import { dashboard } from './support/site.js';

inBrowser('the dashboard', () => {
  onBothSockets('with a socket', (start) => {
    it('shows it as text, retries its job, and says why it is down', async () => {
      const { path, address } = oddSocket();
      const server = await start(path);
      const { url, fail, counts, ask } = await dashboard({ pool: [{ address }] });
      await fail('charge', new Error('Declined'), {});
      const { page, soon, button } = await open(url, { viewport: { width: 360, height: 800 } });
      await soon('#servers .name').toBe(address);
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
      await button('Retry charge #1').click();
      await expect.poll(() => counts('charge')).toMatchObject({ ready: 1, failed: 0 });
      expect((await ask('/metrics')).text).toContain(`server_up{server=${JSON.stringify(address)}} 1\n`);
      await server.close();
      await soon('#servers li').toMatch(/Down (no such socket|the file is there, but no server listens)/);
    });

    it.each([oddSocket, plainSocket])('finds a job by its id in a mixed pool, and promotes it (%#)', async (socket) => {
      const { path, address } = socket();
      await start(path);
      const tcp = await embeddedServer();
      const { url, clients } = await dashboard({ pool: [tcp, { address }] });
      await clients.producer({ servers: tcp.address }).enqueue('other');
      await clients.producer({ servers: address }).enqueue('mine', {}, { delay: 900 });
      const { page, soon, link, button } = await open(`${url}/#/jobs`);
      await page.fill('#list-search', `1@${address}`);
      await page.keyboard.press('Enter');
      await soon('#named .name').toBe('mine');
      await link('mine').click();
      await soon('#job-page dl').toContain(`1@${address}`);
      await button('Promote mine #1').click();
      await soon('#job-page .state').toBe('Ready');
    });
  });
});

/** Unlike the odd one, it does not end in what looks like a port. */
function plainSocket() {
  const path = `${socketFolder()}/Jobs.sock`;
  return { path, address: `unix:${path}` };
}
