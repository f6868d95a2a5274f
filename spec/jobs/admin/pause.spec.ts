import { describe, expect, it } from 'vitest';
import { Proxy } from '../../support/proxy.js';
import { clientsOf, embeddedServer, outcomesOf } from '../../support/queues.js';
import { noBeanstalkd, serverProcess } from '../../support/servers.js';
import { waitersOn } from '../faults/support.js';

type Clients = ReturnType<typeof clientsOf>;

/** How many jobs of a tube a new worker runs. */
async function ran(clients: Clients, tube = 'charge') {
  const consumer = clients.consumer().job(tube, () => undefined);
  const outcomes = outcomesOf(consumer);
  await consumer.drain();
  return outcomes.length;
}

describe('a pause', () => {
  it.each(['charge', 'c'.repeat(200)])(
    'holds on a server that does not have the tube yet, until it ends',
    async (tube) => {
      const clients = clientsOf(await embeddedServer());
      const admin = clients.admin();
      await admin.pause(tube);
      await admin.pause(tube);
      await clients.producer().enqueue(tube);
      expect(await ran(clients, tube)).toBe(0);

      await admin.resume(tube);

      expect(await ran(clients, tube)).toBe(1);
      expect(await (await clients.wire()).stats()).toMatchObject({ 'current-jobs-delayed': '0' });
    },
  );

  it.skipIf(noBeanstalkd)('outlasts a restart with a binlog, with the time that it has left', async () => {
    const server = await serverProcess({ binlog: true });
    const clients = clientsOf(server);
    await clients.producer().enqueue('charge');
    await clients.admin().pause('charge', 600);

    await server.restart();

    const [tube] = (await clients.admin().stats()).tubes;
    expect(tube?.pausedSeconds).toSatisfy((seconds: number) => seconds > 500 && seconds <= 600);
    expect(await ran(clients)).toBe(0);
  });

  it('that is renewed does not end early', async () => {
    const server = await embeddedServer();
    const clients = clientsOf(server);
    await clients.admin().pause('charge', 60);
    server.advance(500);
    await clients.producer().enqueue('charge');
    await ran(clients);
    const wire = await clients.wire();
    const left = Number((await wire.stats('stats-job 1'))!['time-left']);
    expect(Number((await wire.stats('stats-tube charge'))!.pause)).toBeGreaterThan(left);
  });

  it('that has run out holds nothing, and leaves nothing', async () => {
    const server = await embeddedServer();
    const clients = clientsOf(server);
    await clients.admin().pause('charge', 60);
    await clients.producer().enqueue('charge');
    server.advance(61_000);
    expect(await ran(clients)).toBe(1);
    expect(await (await clients.wire()).stats()).toMatchObject({ 'current-jobs-ready': '0' });
  });

  it('that ends just as a worker renews it stays ended', async () => {
    const server = await embeddedServer();
    const [clients, proxy] = [clientsOf(server), await Proxy.before(server)];
    await clients.admin().pause('charge');
    proxy.holdOnce('onRequest', /pause-tube/, () => clients.admin().resume('charge'));
    await clientsOf(proxy)
      .consumer()
      .job('charge', () => undefined)
      .start();
    await waitersOn(server);
    expect(await (await clients.wire()).stats('stats-tube charge')).toMatchObject({
      pause: '0',
      'cmd-pause-tube': '3',
    });
  });
});
