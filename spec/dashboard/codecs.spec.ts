import { createDashboard } from 'signalstalk/dashboard';
import { type Codec, richCodec } from 'signalstalk/jobs';
import { expect, it } from 'vitest';
import { connectSqlite } from '../outbox/support/engines.js';
import { outboxOn } from '../outbox/support/setup.js';
import { EACH_CODEC, RICH } from '../support/codecs.js';
import { clientsOf, embeddedServer } from '../support/queues.js';
import { inBrowser, open } from './support/browser.js';
import { serve } from './support/site.js';

async function dashboardWith(codec: Codec) {
  const clients = clientsOf(await embeddedServer());
  return { clients, ...(await serve(createDashboard(clients.admin({ codec }), { open: true }))) };
}

async function withRichFailure() {
  const site = await dashboardWith(richCodec);
  await site.clients.producer({ codec: richCodec }).enqueue('task', RICH.args);
  await site.clients
    .consumer({ attempts: 1 })
    .job('task', () => Promise.reject(new Error('no')))
    .drain();
  return site;
}

const compact = (text: string) => text.replaceAll(' ', '');

it('gives rich arguments as JSON, and with their types', async () => {
  const { ask } = await withRichFailure();
  const content = { args: JSON.stringify(RICH.plain), typedArgs: RICH.text };
  expect((await ask('/api/job?id=1')).json()).toMatchObject({ job: content });
  expect((await ask('/api/failed')).json()).toMatchObject({ jobs: [{ preview: RICH.text }] });
});

it("shows the rich arguments of an outbox's blocked job", async () => {
  const { another, admin } = await outboxOn(connectSqlite(), await embeddedServer());
  const outbox = another({ codec: richCodec });
  await outbox.enqueue('task', RICH.args, { after: ['unknown'] });
  await outbox.start();
  const { ask } = await serve(createDashboard(admin(), { open: true, outbox }));
  await expect
    .poll(async () => (await ask('/api/outbox/jobs?state=blocked')).json())
    .toMatchObject({ jobs: [{ preview: RICH.text }] });
});

inBrowser("the page, with its Admin's codec", () => {
  it.each(EACH_CODEC)('enqueues, shows and finds a job as $flag', async ({ codec, name, json }) => {
    const { url, clients } = await dashboardWith(codec);
    const { page, soon, button, link, textOf } = await open(`${url}/#/enqueue`);
    await page.getByLabel('Name').fill(name);
    await page.getByLabel('Arguments').fill(json);
    await button('Enqueue').click();
    if (!codec.defaults) {
      await soon('#enqueue-problem').toContain('fill in the tube');
      await page.keyboard.insertText('mail');
      await button('Enqueue').click();
    }
    await link(`${name} #1`).click();
    await soon('.content').toContain('Zoë');
    expect(compact(await textOf('.content'))).toBe(json);
    expect(codec.decode((await (await clients.wire()).send('peek 1')).body).name).toBe(name);
    await page.goto(`${url}/#/jobs?search=send`);
    await soon('#list-page').toContain(json);
  });

  it('shows rich arguments with their types, among the failures and on their own page', async () => {
    const { url } = await withRichFailure();
    const { page, soon, textOf } = await open(url);
    await soon('#failed .preview').toBe(RICH.text);
    await page.click('#failed .name');
    await soon('#job-page .content').toContain('Map(');
    expect(compact(await textOf('.content'))).toBe(compact(RICH.text));
  });
});
