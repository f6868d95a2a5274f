import { firstValueFrom, fromEvent, lastValueFrom } from 'rxjs';
import { AmbiguousJobError, JobCancelledError } from 'signalstalk/jobs';
import { expect, it } from 'vitest';
import { freePort } from '../../support/ports.js';
import { Proxy } from '../../support/proxy.js';
import { clientsOf, embeddedServer, gate, nextOutcomes, onBothServers } from '../../support/queues.js';
import { speedUp } from '../../support/timings.js';
import { failJobs } from './fail-jobs.js';
import { commandCount, idsOf, putMany, useIds } from './pages.js';

const STAGED = { delay: 4_000_000_007 };
const NONE = { ready: 0, reserved: 0, delayed: 0, buried: 0 };

onBothServers('admin.cancel', (start) => {
  it('cancels ready and delayed jobs by id, and names those that had ended or are not jobs', async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 1);
    const wire = await clients.wire();
    const [ready, delayed, kept] = [
      await wire.put('a', ''),
      await wire.put('a', '', { delay: 9 }),
      await wire.put('a', ''),
    ];
    const admin = clients.admin();

    const result = await admin.cancel([
      ready,
      ready,
      `${delayed}@${clients.servers[0]!}`,
      1,
      `2@${clients.servers[0]!}`,
      99,
    ]);

    expect(result).toEqual({ count: 2, missing: ['1', `2@${clients.servers[0]!}`, '99'], unreachable: [] });
    expect(await idsOf(admin)).toEqual([kept, 1]);
    expect((await admin.failed()).jobs).toHaveLength(1);
  });

  it('cancels all of a tube, its waiting jobs before its running one, and leaves its failed one', async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 1);
    const wire = await clients.wire();
    const [started, runs] = [gate(), [] as unknown[]];
    const consumer = clients.consumer({ heartbeatMs: 1000 }).job('a', (args, { signal }) => {
      runs.push(args);
      started.open();
      return firstValueFrom(fromEvent(signal, 'abort'));
    });
    await Promise.all([putMany(wire, 'a', 1500), putMany(wire, 'b', 2), putMany(wire, 'a', 40, { delay: 900 })]);
    const outcomes = nextOutcomes(consumer, 1);
    await Promise.all([consumer.start(), started]);

    expect(await clients.admin().cancel({ tube: 'a' })).toEqual({ count: 1540, missing: [], unreachable: [] });

    expect(await outcomes).toMatchObject([{ status: 'failed', error: expect.any(JobCancelledError) as unknown }]);
    expect(runs).toEqual([0]);
    expect([await wire.counts('a'), await wire.counts('b')]).toEqual([
      { ...NONE, buried: 1 },
      { ...NONE, ready: 2 },
    ]);
  });

  it("cancels everything, which ends a request, but leaves schedules and an outbox's staged job", async () => {
    const clients = clientsOf(await start());
    await clients.consumer().schedule('tick', '0 0 1 1 *').start();
    const wire = await clients.wire();
    const staged = await wire.put('a', '', STAGED);
    await wire.put('a', '', { delay: 2 ** 32 - 1 });
    const request = lastValueFrom(clients.producer().request('b')).catch((error: unknown) => error);
    await expect.poll(() => wire.counts('b')).toMatchObject({ ready: 1 });
    const admin = clients.admin();

    expect(await admin.cancel({ all: true })).toMatchObject({ count: 2 });
    expect(await admin.cancel(staged)).toMatchObject({ count: 0 });

    expect(await request).toMatchObject({ code: 'NO_ANSWER' });
    expect(await idsOf(admin)).toEqual([staged]);
    expect((await admin.schedules()).schedules).toHaveLength(1);
  });

  it('leaves the jobs that come after it has begun, even ahead of the older ones', async () => {
    const server = await start();
    const [wire, proxy] = [await clientsOf(server).wire(), await Proxy.before(server)];
    await putMany(wire, 'a', 100);
    proxy.holdOnce('onRequest', /delete/, () => putMany(wire, 'a', 2, { pri: 0 }));
    const admin = clientsOf(proxy).admin();

    expect(await admin.cancel({ tube: 'a' })).toMatchObject({ count: 100 });

    expect(await idsOf(admin)).toEqual([102, 101]);
  });

  it('counts each job once when two admins cancel at once', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    await putMany(wire, 'a', 3000);

    const results = await Promise.all([1, 2].map(() => clients.admin().cancel({ tube: 'a' })));

    expect(results[0]!.count + results[1]!.count).toBe(3000);
    expect(await wire.counts('a')).toEqual(NONE);
    // No flag was raised for the jobs that the other had taken.
    expect(await commandCount(wire, 'watch')).toBe(0);
  });

  it('refuses a query as a selection, which would take more than it lists, and a damaged stamp', async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 1);
    const receipt = await clients.producer().enqueue('a', {}, { delay: 900 });
    const admin = clients.admin();
    const search = { tube: 'a', search: 'ada@' };
    const named = { tube: 'a', name: 'other' };
    const state = { all: true as const, state: 'ready' };
    const damaged = { ...receipt, stamp: '1:' };

    for (const change of ['cancel', 'promote', 'retry', 'remove'] as const) {
      await expect(admin[change](search)).rejects.toMatchObject({ code: 'INVALID_INPUT', field: 'search' });
      await expect(admin[change](named)).rejects.toMatchObject({ field: 'name' });
      await expect(admin[change](state)).rejects.toMatchObject({ field: 'state' });
      await expect(admin[change](damaged)).rejects.toMatchObject({ field: 'stamp' });
    }
    await expect(admin.job(damaged)).rejects.toMatchObject({ field: 'stamp' });

    expect(await (await clients.wire()).counts('a')).toEqual({ ...NONE, delayed: 1, buried: 1 });
  });

  it("cancels a tube's jobs many at a time, though those of other tubes lie between them", async () => {
    const server = await start();
    const [wire, proxy] = [await clientsOf(server).wire(), await Proxy.before(server)];
    await Promise.all(Array.from({ length: 4000 }, (_, index) => wire.put(`t${index % 20}`, '')));

    expect(await clientsOf(proxy).admin().cancel({ tube: 't3' })).toMatchObject({ count: 200 });

    expect(await commandCount(wire, 'peek-ready')).toBeLessThan(15);
  });

  it('aborts no running job while another server of the pool still has waiting ones', async () => {
    const [quick, slow] = [await start(), await start()];
    const proxy = await Proxy.before(slow);
    const [wire, slowWire] = [await clientsOf(quick).wire(), await clientsOf(slow).wire()];
    await wire.send(`reserve-job ${await wire.put('a', '')}`);
    await slowWire.put('a', '');
    const [reached, letGo] = [gate(), gate()];
    proxy.holdOnce('onRequest', /delete/, () => (reached.open(), letGo));

    const cancelled = clientsOf(quick, proxy).admin().cancel({ tube: 'a' });
    await reached;
    // Far more round trips than the quick server's part takes.
    for (let look = 0; look < 100; look++)
      expect(await wire.stats('stats-tube signalstalk.flag.cancel')).toBeUndefined();
    letGo.open();

    await expect.poll(() => wire.stats('stats-tube signalstalk.flag.cancel')).toBeDefined();
    await wire.send('delete 1');
    expect(await cancelled).toMatchObject({ count: 1 });
  });

  it('takes no bare id that another server has, or may have', async () => {
    const [first, second] = [await start(), await start()];
    const clients = clientsOf(first, second);
    for (const at of [0, 1]) await putMany(await clients.wire(at), 'a', 1);
    const partly = clientsOf(first, { address: `127.0.0.1:${await freePort()}` }).admin();

    await expect(clients.admin().cancel(1)).rejects.toThrow(AmbiguousJobError);
    await expect(partly.cancel(1)).rejects.toThrow(AmbiguousJobError);
    expect(await partly.cancel({ tube: 'a' })).toMatchObject({ count: 1, unreachable: [expect.any(Error)] });
  });
});

it('cancels the rest, and then says so, if the worker of a running job does not respond', async () => {
  speedUp(20, 'workerTimings');
  const clients = clientsOf(await embeddedServer());
  const wire = await clients.wire();
  await putMany(wire, 'a', 3);
  await wire.send('reserve-job 2');

  await expect(clients.admin().cancel({ tube: 'a' })).rejects.toMatchObject({
    code: 'WRONG_STATE',
    message: expect.stringContaining(`Cancelled 2, but not 2@${clients.servers[0]!}`) as string,
  });

  expect(await wire.counts('a')).toEqual({ ...NONE, reserved: 1 });
});

onBothServers('admin.promote', (start) => {
  it('makes only delayed jobs ready, and none that an outbox has staged', async () => {
    const clients = clientsOf(await start());
    await failJobs(clients, 'a', 1);
    const wire = await clients.wire();
    const [ready, delayed] = [await wire.put('a', ''), await wire.put('a', '', { delay: 900 })];
    const staged = await wire.put('a', '', STAGED);
    const refs = [1, ready, delayed, staged].map((id) => `${id}@${clients.servers[0]!}`);

    expect(await clients.admin().promote(refs)).toEqual({ count: 1, missing: refs.toSpliced(2, 1), unreachable: [] });
    expect(await clients.admin().promote({ all: true })).toMatchObject({ count: 0 });

    expect(await wire.counts('a')).toEqual({ ...NONE, ready: 2, delayed: 1, buried: 1 });
  });

  it('promotes a tube without asking for every id between its jobs', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    for (const delay of [900, 700, 800]) {
      await putMany(wire, 'a', 2, { delay });
      await useIds(wire, 3000);
    }
    await wire.put('b', '', { delay: 900 });

    expect(await clients.admin().promote({ tube: 'a' })).toMatchObject({ count: 6 });

    expect([await wire.counts('a'), await wire.counts('b')]).toMatchObject([{ ready: 6 }, { delayed: 1 }]);
    expect(await commandCount(wire, 'stats-job')).toBeLessThan(3000);
  });

  it('promotes each job once, though it is delayed again at once and hides the others', async () => {
    const server = await start();
    const [wire, proxy] = [await clientsOf(server).wire(), await Proxy.before(server)];
    await putMany(wire, 'a', 1, { delay: 800 });
    await useIds(wire, 100);
    await putMany(wire, 'a', 50, { delay: 900 });
    const failAgain = () => Promise.all([wire.send('reserve-job 1'), wire.send('release 1 0 100')]);
    proxy.holdOnce('onReply', /KICKED/, failAgain);

    expect(await clientsOf(proxy).admin().promote({ tube: 'a' })).toMatchObject({ count: 51 });

    expect(await wire.counts('a')).toEqual({ ...NONE, ready: 50, delayed: 1 });
  });
});
