import { firstValueFrom, mergeMap, take, toArray } from 'rxjs';
import { Consumer, reserves, runJob } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { Proxy } from '../../support/proxy.js';
import { clientsOf, embeddedServer, gate, nextOutcomes, onBothServers, outcomesOf } from '../../support/queues.js';
import { range } from '../faults/support.js';
import { fullWindow, mails } from './prefetch-support.js';

const UNTOUCHED = { state: 'ready', reserves: '0' };

onBothServers('prefetch', (start) => {
  it('holds that many jobs beside the running one, and runs all in order', async () => {
    const { clients, consumer, outcomes, wire, done } = await fullWindow(await start(), {});
    expect(outcomes).toHaveLength(4);
    expect(await wire.stats('stats-job 10')).toMatchObject(UNTOUCHED);

    done.open();
    await consumer.drain();

    expect(outcomes.map(({ job, status }) => [job.id, job.attempt, status])).toEqual(
      range(15).map((index) => [index + 1, 1, 'completed']),
    );
    expect(clients.logged).toEqual([]);
  });

  it.each([0, 3])('holds only as many as have ended well, which is %i', async (ended) => {
    const clients = clientsOf(await start());
    await clients.producer().enqueueAll([...mails(ended, 'quick'), ...mails(20)]);
    const consumer = clients.consumer({ prefetch: 100 }).job('mail', (args) => args === 'quick' || gate());
    const wire = await clients.wire();
    await consumer.start();
    await expect.poll(() => wire.counts('mail')).toMatchObject({ reserved: ended + 1 });

    await consumer.stop({ graceMs: 0 });

    expect(await wire.stats(`stats-job ${2 * ended + 2}`)).toMatchObject(UNTOUCHED);
  });

  it('keeps to the concurrency and to one window over a pool, and runs every job once', async () => {
    const clients = clientsOf(await start(), await start());
    const wires = [await clients.wire(0), await clients.wire(1)];
    for (const wire of wires) for (const n of range(60)) await wire.put('mail', `["mail",${n}]`);
    const [full, done] = [gate(), gate()];
    let [started, running, most] = [0, 0, 0];
    const consumer = clients.consumer({ concurrency: 3, prefetch: 8 }).job('mail', async () => {
      most = Math.max(most, ++running);
      if (++started === 33) full.open();
      await (started > 30 ? done : wires[0]!.stats());
      running--;
    });
    const outcomes = outcomesOf(consumer);
    const drained = consumer.drain();
    const reserved = async () =>
      (await Promise.all(wires.map((wire) => wire.counts('mail')))).reduce((sum, each) => sum + each.reserved, 0);

    await full;
    await expect.poll(reserved).toBe(11);
    done.open();
    await drained;

    expect(most).toBe(3);
    expect(new Set(outcomes.map(({ job }) => `${job.id}@${job.server}`)).size).toBe(120);
    expect(outcomes).toHaveLength(120);
  });

  it('keeps a waiting job past its ttr, and then gives it its whole time', async () => {
    const { consumer, wire, done, outcomes } = await fullWindow(await start(), {
      waiting: mails(4, 'short', { ttr: 1 }),
      onJob: (job) => wire.stats(`stats-job ${job.id}`),
    });
    await expect.poll(async () => (await wire.stats('stats-job 9'))?.age).toBe('3');

    done.open();
    await consumer.drain();

    expect(outcomes.slice(5)).toMatchObject(
      range(4).map(() => ({ status: 'completed', result: { state: 'reserved', reserves: '1', timeouts: '0' } })),
    );
  });

  it('hands the waiting jobs back at once on a stop, with no attempt or stall', async () => {
    const { clients, consumer, wire, done, outcomes } = await fullWindow(await start(), {});

    const stopped = consumer.stop();
    await expect.poll(() => wire.counts('mail')).toEqual({ reserved: 1, ready: 10, buried: 0, delayed: 0 });
    done.open();
    await stopped;

    expect(outcomes).toHaveLength(5);
    expect(await wire.stats('stats-job 6')).toMatchObject({ reserves: '1', buries: '0', releases: '1', kicks: '1' });
    const next = clients.consumer({ attempts: 1, maxStalls: 1 }).job('mail', (_args, job) => job.attempt);
    const rest = outcomesOf(next);
    await next.drain();
    expect(rest).toMatchObject(range(10).map((index) => ({ status: 'completed', result: 1, job: { id: index + 6 } })));
  });

  it('lets a waiting job be cancelled, which then never runs', async () => {
    const { clients, consumer, wire, done, outcomes, receipts } = await fullWindow(await start(), {});

    expect(await clients.producer().cancel(receipts[1]!)).toBe(true);
    expect(await wire.stats('stats-job 7')).toBeUndefined();
    done.open();
    await consumer.drain();

    expect(outcomes.map(({ job }) => job.id)).toEqual([1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 12, 13, 14, 15]);
    expect(clients.logged).toEqual([]);
  });

  it('cancels the waiting job of a request that is unsubscribed from', async () => {
    const clients = clientsOf(await start());
    const producer = clients.producer();
    await producer.enqueueAll([...mails(1, 'quick'), ...mails(1, 'slow')]);
    const request = producer.request('mail', 'asked').subscribe();
    const wire = await clients.wire();
    await expect.poll(() => wire.counts('mail')).toMatchObject({ ready: 3 });
    const [seen, done] = [[] as unknown[], gate()];
    const consumer = clients
      .consumer({ prefetch: 1 })
      .job('mail', (args) => (seen.push(args), args === 'slow' && done));
    await consumer.start();
    await expect.poll(() => wire.counts('mail')).toMatchObject({ ready: 0, reserved: 2 });

    request.unsubscribe();
    await expect.poll(() => wire.counts('mail')).toMatchObject({ ready: 0, reserved: 1 });
    done.open();
    await consumer.drain();

    expect(seen).toEqual(['quick', 'slow']);
  });

  it('keeps to a rate limit, and stops with the jobs that wait for it handed back', async () => {
    const clients = clientsOf(await start());
    await clients.producer().enqueueAll(mails(20));
    const consumer = clients.consumer({ concurrency: 8, prefetch: 2, rateLimit: { max: 5, perMs: 600_000 } });
    const outcomes = outcomesOf(consumer.job('mail', () => undefined));
    const wire = await clients.wire();
    await consumer.start();

    await expect.poll(() => wire.counts('mail')).toMatchObject({ reserved: 2, ready: 13 });
    await consumer.stop();

    expect(outcomes).toHaveLength(5);
    expect(await wire.counts('mail')).toMatchObject({ reserved: 0, ready: 15 });
  });

  it('leaves the jobs of a name with its own limit on the server, and the window to the other names', async () => {
    const clients = clientsOf(await start());
    const jobs = [...mails(4, 'quick'), ...mails(10)];
    await clients.producer().enqueueAll(jobs.map((job) => ({ ...job, name: 'video' })));
    const handler = (args: unknown) => args === 'quick' || gate();
    const consumer = clients.consumer({ concurrency: 2, prefetch: 4 });
    consumer.job('video', handler, { concurrency: 1 }).job('mail', handler);
    const wire = await clients.wire();
    await Promise.all([nextOutcomes(consumer, 4), consumer.start()]);

    await clients.producer().enqueueAll(jobs);

    await expect.poll(() => wire.counts('mail')).toMatchObject({ reserved: 5, ready: 5 });
    expect(await wire.counts('video')).toMatchObject({ reserved: 1, ready: 9 });
  });

  it('shares the window between servers that both have jobs', async () => {
    const servers = [await start(), await start()];
    for (const server of servers) await clientsOf(server).producer().enqueueAll(mails(100));
    const clients = clientsOf(...servers);
    const wires = [await clients.wire(0), await clients.wire(1)];
    const consumer = clients.consumer({ prefetch: 8 });
    const held = async () => (await Promise.all(wires.map((wire) => wire.counts('mail')))).map((each) => each.reserved);
    let started = 0;
    consumer.job('mail', () => (++started > 30 ? gate() : held()));

    await Promise.all([nextOutcomes(consumer, 30), consumer.start()]);

    await expect.poll(async () => (await held()).sort()).toEqual([4, 5]);
  });

  it('serves reserves(), which hands back what it has not emitted', async () => {
    const clients = clientsOf(await start());
    await clients.producer().enqueueAll(mails(30));
    const wire = await clients.wire();
    const jobs = reserves({ ...clients.options, tubes: ['mail'], prefetch: 5 }).pipe(take(10));
    const filled = async () => {
      while ((await wire.counts('mail')).reserved < 6);
    };

    const outcomes = await firstValueFrom(
      jobs.pipe(
        mergeMap((job) => runJob(job, () => job.id === 9 && filled())),
        toArray(),
      ),
    );

    expect(outcomes).toMatchObject(range(10).map((index) => ({ status: 'completed', job: { id: index + 1 } })));
    await expect.poll(() => wire.counts('mail')).toEqual({ ready: 20, reserved: 0, buried: 0, delayed: 0 });
    expect(await wire.stats('stats-job 11')).toMatchObject({ reserves: '1', buries: '0', releases: '1', kicks: '1' });
  });
});

describe('prefetch', () => {
  it('runs the waiting jobs with no answer from the server in between', async () => {
    const proxy = await Proxy.before(await embeddedServer());
    const started: number[] = [];
    const { done } = await fullWindow(proxy, { onJob: ({ id }) => started.push(id) });
    const worker = proxy.passages.find(({ sent }) => sent.includes('reserve-with-timeout'))!;
    // The look for cancelled jobs shows that the answers about all waiting jobs are in.
    await expect.poll(() => worker.sent).toMatch(/stats-job 9\r\n(.*\r\n)*stats-tube .*\r\n(.*\r\n)*stats-tube/);

    proxy.onReply = () => undefined;
    done.open();

    await expect.poll(() => started).toEqual([6, 7, 8, 9]);
    proxy.reset();
  });

  it.each([-1, 1.5, '8', Infinity, NaN])('refuses %s', (prefetch) => {
    const error = { code: 'INVALID_INPUT', field: 'prefetch' };
    expect(() => new Consumer({ prefetch: prefetch as number })).toThrow(expect.objectContaining(error));
    expect(() => reserves({ tubes: ['mail'], prefetch: prefetch as number })).toThrow(expect.objectContaining(error));
  });

  it('refuses a maxStalls of 1, under which one crash would bury the waiting jobs', () => {
    expect(() => new Consumer({ prefetch: 1, maxStalls: 1 })).toThrow(/maxStalls.*at least 2 with prefetch/);
    expect(() => new Consumer({ prefetch: 0, maxStalls: 1 })).not.toThrow();
  });
});
