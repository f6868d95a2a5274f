import { UnreachableError } from 'signalstalk/jobs';
import { expect, it } from 'vitest';
import { Proxy } from '../../support/proxy.js';
import { clientsOf, gate, onBothServers } from '../../support/queues.js';
import type { Wire } from '../../support/wire.js';
import { failJobs, RECORDS } from './fail-jobs.js';

/** Buries a new job with no record, as another tool does. */
async function bury(wire: Wire, tube = 'a') {
  const id = await wire.put(tube, `["${tube}"]`);
  await wire.send(`reserve-job ${id}`);
  await wire.send(`bury ${id} 7`);
  return id;
}

onBothServers('an operator', (start) => {
  it.each([1, 150])('who is killed at delete %i of a removal makes no job run', async (id) => {
    const server = await start();
    const [clients, proxy] = [clientsOf(server), await Proxy.before(server)];
    await failJobs(clients, 'a', 200);
    proxy.onceOnRequest(new RegExp(`delete ${id}\\r`), (_bytes, passage) => passage.reset());

    await expect(clientsOf(proxy).admin().remove({ tube: 'a' })).rejects.toThrow(UnreachableError);

    const wire = await clients.wire();
    await expect.poll(() => wire.counts('a')).toMatchObject({ reserved: 0 });
    expect(await wire.counts('a')).toMatchObject({ ready: 0 });
  });

  it('does not wait for each of many jobs that another tool buried', async () => {
    const server = await start();
    const [clients, proxy] = [clientsOf(server), await Proxy.before(server)];
    const wire = await clients.wire();
    for (let count = 0; count < 100; count++) await bury(wire);
    await failJobs(clients, 'a', 5);
    // Meanwhile the jobs of another tube keep failing.
    proxy.onRequest = (bytes, passage) => {
      if (bytes.includes('peek-buried')) void bury(wire, 'b').then(() => passage.toServer(bytes));
      else passage.toServer(bytes);
    };
    expect(await clientsOf(proxy).admin().remove({ tube: 'a' })).toMatchObject({ count: 105 });
  });
});

onBothServers('two operators', (start) => {
  it.each([
    ['by id', true, false],
    ['by tube', true, true],
    ['by id, with no records', false, false],
    ['by tube, with no records', false, true],
  ])('retry or remove each job, never both: %s', async (_title, recorded, byTube) => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    if (recorded) await failJobs(clients, 'a', 200);
    else for (let count = 0; count < 200; count++) await bury(wire);
    const selection = byTube ? { tube: 'a' } : Array.from({ length: 200 }, (_, index) => index + 1);

    const [retried, ...removals] = await Promise.all([
      clients.admin().retry(selection),
      clients.admin().remove(selection),
      clients.admin().remove(selection),
    ]);

    expect(retried.count + removals[0].count + removals[1].count).toBe(200);
    expect(await wire.counts('a')).toEqual({ ready: retried.count, reserved: 0, delayed: 0, buried: 0 });
  });

  it('retry a job once, though it fails again at once', async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 600, { everyMs: 100 });
    let runs = 0;
    const consumer = clients.consumer({ attempts: 1, concurrency: 50 }).error(() => undefined);
    await consumer.job('a', () => Promise.reject(new Error(`again ${++runs}`))).start();

    expect(await clients.admin().retry({ all: true })).toMatchObject({ count: 600 });
    await consumer.drain();
    expect(runs).toBe(600);
  });

  it('retry the jobs of a tube in the order in which they failed, and named jobs in the order given', async () => {
    const server = await start();
    const proxy = await Proxy.before(server);
    await failJobs(clientsOf(server), 'a', 300, { everyMs: 100 });
    const admin = clientsOf(proxy).admin();

    await admin.retry([2, 3, 1]);
    await admin.retry({ tube: 'a' });

    const kicked = [...proxy.passages[0]!.sent.matchAll(/kick-job (\d+)/g)].map(([, id]) => Number(id));
    expect(kicked).toEqual([2, 3, 1, ...Array.from({ length: 297 }, (_, index) => index + 4)]);
  });

  it('can remove on a server that has no reserve-job', async () => {
    const server = await start();
    const proxy = await Proxy.before(server);
    await failJobs(clientsOf(server), 'a', 2);
    proxy.onRequest = (bytes, passage) => passage.toServer(bytes.replaceAll('reserve-job', 'no-such-command'));
    expect(await clientsOf(proxy).admin().remove({ all: true })).toMatchObject({ count: 2, unreachable: [] });
  });
});

onBothServers('records that cannot be read', (start) => {
  it('are an error while their tube is paused, which does not keep jobs from being retried', async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 3);
    await (await clients.wire()).send(`pause-tube ${RECORDS} 600`);
    const admin = clients.admin();

    await expect(admin.failed()).rejects.toThrow(UnreachableError);
    await expect(admin.failed()).rejects.toThrow(`${RECORDS} is paused`);
    expect(await admin.retry(1)).toMatchObject({ count: 1, unreachable: [] });
    await expect(admin.pause(RECORDS)).rejects.toMatchObject({ code: 'INVALID_INPUT' });
    await admin.resume(RECORDS);
    expect((await admin.failed()).jobs).toHaveLength(2);
  });

  it('name their server in a pool', async () => {
    const [paused, other] = [await start(), await start()];
    await failJobs(clientsOf(paused), 'a', 1);
    await (await clientsOf(paused).wire()).send(`pause-tube ${RECORDS} 600`);
    const page = await clientsOf(paused, other).admin().failed();
    expect(page.unreachable).toMatchObject([{ server: paused.address, reply: 'PAUSED' }]);
  });

  it('are waited for, when another reader takes some in the middle of a listing', async () => {
    const server = await start();
    const [wire, proxy] = [await clientsOf(server).wire(), await Proxy.before(server)];
    await failJobs(clientsOf(server), 'a', 3);
    const noticed = gate();
    proxy.onceOnRequest(/reserve-with-timeout/, (bytes, passage) => {
      passage.client.on('end', noticed.open);
      void wire.send('reserve-job 4').then(() => passage.toServer(bytes));
    });

    const page = clientsOf(proxy).admin().failed();
    await noticed;
    wire.socket.destroy();

    expect((await page).jobs).toHaveLength(3);
  });
});
