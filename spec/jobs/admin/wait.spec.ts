import type { Admin } from 'signalstalk/jobs';
import { expect, it } from 'vitest';
import { Proxy } from '../../support/proxy.js';
import { clientsOf, embeddedServer } from '../../support/queues.js';
import { serverProcess } from '../../support/servers.js';
import { needs } from '../../support/tiers.js';
import { putMany } from './pages.js';

const MINUTE = 60_000;

/** In minutes, so that a slow machine's seconds do not count. */
async function waits(admin: Admin) {
  const { tubes } = await admin.stats();
  return Object.fromEntries(tubes.map(({ name, waitSeconds }) => [name, waitSeconds && Math.floor(waitSeconds / 60)]));
}

it('is how long the job that comes next has been ready, and is absent with no ready job', async () => {
  const server = await embeddedServer();
  const clients = clientsOf(server);
  const wire = await clients.wire();
  await wire.put('plain', '');
  await wire.put('urgent', '');
  await wire.put('was-delayed', '', { delay: 7 * 60 });
  await wire.put('delayed', '', { delay: 3600 });
  server.advance(8 * MINUTE);
  await wire.put('plain', '');
  await wire.put('urgent', '', { pri: 0 });
  await wire.send(`kick-job ${await wire.put('of-an-outbox', '', { delay: 4e9 })}`);
  server.advance(2 * MINUTE);

  expect(await waits(clients.admin())).toStrictEqual({
    plain: 10,
    urgent: 2,
    'was-delayed': 3,
    delayed: undefined,
    'of-an-outbox': 2,
  });
});

it('is the longest of a pool', async () => {
  const servers = [await embeddedServer(), await embeddedServer(), await embeddedServer()];
  const clients = clientsOf(...servers);
  for (const [at, server] of servers.entries()) {
    await (await clients.wire(at)).put('a', '', { delay: at === 0 ? 3600 : 0 });
    server.advance([9, 5, 3][at]! * MINUTE);
  }

  expect(await waits(clients.admin())).toEqual({ a: 5 });
});

it('is known even if workers always finish the next job before it can be looked at', async () => {
  const server = await embeddedServer();
  const [wire, proxy] = [await clientsOf(server).wire(), await Proxy.before(server)];
  await putMany(wire, 'a', 100);
  server.advance(5 * MINUTE);
  proxy.onReply = (bytes, passage) => {
    const id = /FOUND (\d+)/.exec(bytes)?.[1];
    void wire.send(`delete ${id ?? 0}`).then(() => passage.toClient(bytes));
  };

  expect(await waits(clientsOf(proxy).admin())).toEqual({ a: 5 });
});

it('grows on beanstalkd', needs('beanstalkd'), async () => {
  const clients = clientsOf(await serverProcess());
  await clients.producer().enqueue('a');
  const admin = clients.admin();

  await expect.poll(async () => (await admin.stats()).tubes[0]?.waitSeconds).toBeGreaterThanOrEqual(1);
});
