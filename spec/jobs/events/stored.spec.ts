import fc from 'fast-check';
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, inject, it } from 'vitest';
import { bodies } from '../../support/damaged.js';
import { embeddedServer } from '../../support/queues.js';
import { serverProcess } from '../../support/servers.js';
import { needs } from '../../support/tiers.js';
import { countJobs, eventClients } from './support.js';

// These files are what a release wrote. Never change or delete one: a new format gets a new file beside it.
const stored = (name: string) => readFileSync(new URL(`../protocol/fixtures/stored/${name}`, import.meta.url), 'utf8');
const [MARKER, EVENT] = [stored('group-v1.json'), stored('headers-v1-event.json')];
const HASH = 'cd923b6a4991';
const [MARKER_TUBE, TUBE] = [`signalstalk.group.${HASH}`, `order.placed/billing.${HASH}`];

it('reads group-v1.json and headers-v1-event.json', async () => {
  const clients = eventClients(await embeddedServer());
  const wire = await clients.wire();
  await wire.put(MARKER_TUBE, MARKER);
  await wire.put(TUBE, EVENT);
  expect(await clients.producer().publish('order.placed', 2)).toMatchObject({ groups: ['billing'] });
  const worker = await clients.serve('billing', 'order.placed');
  await worker.gets({ id: 7 }, 2);
  expect(worker.jobs[0]).toMatchObject({ eventId: 'placed:7', group: 'billing', tube: TUBE });
});

it('still writes them so', async () => {
  const clients = eventClients(await embeddedServer());
  await clients.drain('billing', 'order.placed');
  const { id } = await clients.producer().publish('order.placed', { id: 7 });
  const wire = await clients.wire();
  const first = async (tube: string) => (
    await wire.send(`use ${tube}`),
    (await wire.send('peek-ready')).body.toString()
  );
  expect([await first(MARKER_TUBE), await first(TUBE)]).toEqual([MARKER, EVENT.replace('placed:7', id)]);
});

it('takes no damaged marker for another group, and a worker mends it', async () => {
  const server = await embeddedServer();
  const clients = eventClients(server);
  const [wire, admin] = [await clients.wire(), clients.admin()];
  await fc.assert(
    fc.asyncProperty(bodies(MARKER), async (body) => {
      const id = await wire.put(MARKER_TUBE, body);
      for (const group of (await admin.groups()).groups) expect(group).toMatchObject({ group: 'billing', tube: TUBE });
      await wire.send(`delete ${id}`);
    }),
    { seed: 30, numRuns: 200 },
  );
  await wire.put(MARKER_TUBE, 'junk');
  await clients.drain('billing', 'order.placed');
  expect([await countJobs(server), (await admin.groups()).groups.length]).toEqual([1, 1]);
});

it("lets Ruby subscribe and read a group's tube, with the code of the manual", needs('ruby'), async () => {
  const server = await serverProcess();
  const [, script] = /```ruby\n(.*?)```/s.exec(readFileSync('docs/reference/formats.md', 'utf8'))!;
  const env = { ...process.env, BEANSTALK_URL: server.address };
  const ruby = promisify(execFile)(inject('ruby'), ['-e', script!], { env, timeout: 50_000 });
  const clients = eventClients(server);
  const admin = clients.admin();
  await expect.poll(() => admin.groups()).toMatchObject({ groups: [{ group: 'billing', workers: 1 }] });
  const { id } = await clients.producer().publish('order.placed', { id: 7 });
  expect((await ruby).stdout).toBe(`order.placed 7 ${id}\n`);
});
