import { expect, it } from 'vitest';
import { Proxy } from '../../support/proxy.js';
import { clientsOf, gate, nextOutcomes, onBothServers, outcomesOf } from '../../support/queues.js';

const many = (count: number, name = 'a') => Array.from({ length: count }, () => ({ name }));

onBothServers('concurrency', (start) => {
  it.each([1, 7])('never runs more than %i at once over a pool, and runs every job once', async (concurrency) => {
    const clients = clientsOf(await start(), await start(), await start());
    let running = 0;
    let most = 0;
    const full = gate();
    const consumer = clients.consumer({ concurrency, maxStalls: 1 }).job('a', async () => {
      most = Math.max(most, ++running);
      if (running === concurrency) full.open();
      await full;
      await new Promise(setImmediate);
      running--;
    });
    const all = nextOutcomes(consumer, 300);
    await consumer.start();

    await clients.producer().enqueueAll(many(300));

    const outcomes = await all;
    expect(most).toBe(concurrency);
    expect(new Set(outcomes.map(({ job }) => `${job.id}@${job.server}`)).size).toBe(300);
    expect(new Set(outcomes.map(({ status, job }) => `${status} ${job.attempt}`))).toEqual(new Set(['completed 1']));
  });

  it('reserves only for free slots', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    const hold = gate();
    let started = 0;
    await clients.producer().enqueueAll(many(10));

    await clients
      .consumer({ concurrency: 3 })
      .job('a', () => ++started && hold)
      .start();

    await expect.poll(() => started).toBe(3);
    expect(await wire.counts('a')).toMatchObject({ reserved: 3, ready: 7 });
    expect(await wire.stats()).toMatchObject({ 'current-waiting': '0', 'cmd-reserve-with-timeout': '3' });
  });

  it('keeps no job of a pool from an idle worker while it is busy, and costs that job nothing', async () => {
    const [first, second] = [await start(), await start()];
    const clients = clientsOf(first, second);
    const wires = [await clients.wire(0), await clients.wire(1)] as const;
    const started = gate();
    const busy = clients.consumer({ maxStalls: 1 }).job('a', () => new Promise(() => started.open()));
    await busy.start();
    for (const wire of wires) await expect.poll(() => wire.stats()).toMatchObject({ 'current-waiting': '1' });
    await wires[0].put('a', '["a"]');
    await started;

    await wires[1].put('a', '["a"]');
    const idle = clients.consumer({ maxStalls: 1 }).job('a', () => 'done');
    const next = nextOutcomes(idle, 1);
    await idle.start();

    expect(await next).toMatchObject([{ status: 'completed', job: { server: second.address, attempt: 1 } }]);
  });

  it('takes from each server in turn, so that none starves', async () => {
    const [long, short] = [await start(), await start()];
    await clientsOf(long).producer().enqueueAll(many(200));
    await clientsOf(short).producer().enqueueAll(many(10));
    const ready = gate();
    const consumer = clientsOf(long, short)
      .consumer()
      .job('a', () => ready);
    const outcomes = outcomesOf(consumer);

    await consumer.start();
    ready.open();
    await consumer.drain();

    expect(outcomes).toHaveLength(210);
    expect(outcomes.findLastIndex(({ job }) => job.server === short.address)).toBeLessThan(25);
  });

  it('gets to a job on a server that was empty while another keeps it busy', async () => {
    const [busy, quiet] = [await start(), await start()];
    const endless = clientsOf(busy).producer();
    const consumer = clientsOf(busy, quiet).consumer();
    const reached = gate<string>();
    consumer.job('a', () => endless.enqueue('a')).job('b', (_args, job) => reached.open(job.server));
    const warm = nextOutcomes(consumer, 20);
    await endless.enqueue('a');
    await consumer.start();
    await warm;

    await clientsOf(quiet).producer().enqueue('b');

    expect(await reached).toBe(quiet.address);
  });

  it('starts and deletes other jobs while slow ones run', async () => {
    const proxy = await Proxy.before(await start());
    const clients = clientsOf(proxy);
    const wire = await clients.wire();
    const producer = clients.producer();
    const consumer = clients.consumer({ concurrency: 4 });
    const finish = [gate(), gate(), gate()];
    await consumer
      .job('slow', (index) => finish[index as number])
      .job('quick', () => 1)
      .start();

    for (const index of [0, 1, 2]) {
      await producer.enqueue('slow', index);
      await expect.poll(() => wire.stats('stats-tube slow')).toMatchObject({ 'current-waiting': '1' });
      await Promise.all([nextOutcomes(consumer, 1), producer.enqueue('quick')]);
    }
    for (const [index, slow] of finish.entries()) {
      slow.open();
      await expect.poll(() => wire.counts('slow')).toMatchObject({ reserved: 2 - index });
    }
    const waitsWithJob = /stats-job (\d+)\r(?:(?!delete \1\r)[^])*reserve-with-timeout [1-9]/;
    for (const { sent } of proxy.passages) expect(sent).not.toMatch(waitsWithJob);
  });

  it('keeps to four connections while slow jobs arrive one by one, and waits again once one is empty', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    const finish = Array.from({ length: 30 }, () => gate());
    let started = 0;
    await clients
      .consumer({ concurrency: 200 })
      .job('a', () => finish[started++])
      .start();
    const [reserves, from] = [async () => Number((await wire.stats())!['cmd-reserve-with-timeout']), performance.now()];

    for (let count = 1; count <= 30; count++) {
      await wire.put('a', '["a"]');
      await expect.poll(() => started).toBe(count);
      expect(Number((await wire.stats())!['current-connections'])).toBeLessThanOrEqual(4 + 1);
    }

    expect(await reserves()).toBeLessThan(30 * 10 + (performance.now() - from) / 10);
    finish[0]!.open();
    await expect.poll(() => wire.stats()).toMatchObject({ 'current-waiting': '1', 'current-jobs-reserved': '29' });
  });

  it('spreads thousands of running jobs over its connections, since each costs the server time', async () => {
    const proxy = await Proxy.before(await start());
    const clients = clientsOf(proxy);
    await clients.producer().enqueueAll(many(6000));
    const done = gate();
    let started = 0;
    const consumer = clients.consumer({ concurrency: 6000 }).job('a', () => (++started === 6000 && done.open(), done));

    await Promise.all([nextOutcomes(consumer, 6000, 'completed'), consumer.start()]);

    const held = proxy.passages.map(({ sent }) => sent.split('\ndelete ').length - 1).filter((count) => count > 0);
    expect(held).toHaveLength(4);
    expect(Math.max(...held)).toBeLessThanOrEqual(2001);
  });

  it.each([
    ['a new worker', 0, [1, 2, 4, 8, 16, 32]],
    ['a worker that has had many healthy jobs', 100, [1, 2, 16, 44]],
  ])('lets %s ask for a burst of jobs in growing steps', async (_title, earlier, steps) => {
    const server = await start();
    const proxy = await Proxy.before(server);
    const [producer, wire] = [clientsOf(server).producer(), await clientsOf(server).wire()];
    const all = gate();
    let started = 0;
    const consumer = clientsOf(proxy)
      .consumer({ concurrency: 64, prefetch: 0 })
      .job('a', () => ++started > earlier && (started === earlier + 64 && all.open(), gate()));
    const outcomes = outcomesOf(consumer);
    await producer.enqueueAll(many(earlier));
    await consumer.start();
    await expect.poll(async () => [outcomes.length, (await wire.stats())?.['current-waiting']]).toEqual([earlier, '1']);
    await wire.send('pause-tube a 600');
    await producer.enqueueAll(many(64));
    // The server's answers go on only once it has given all that it owes, so each write of the worker is a round trip.
    const asked: number[] = [];
    let [owed, replies] = [0, ''];
    proxy.onRequest = (bytes, passage) => {
      const reserves = bytes.split('reserve-with-timeout 0').length - 1;
      if (reserves > 0) asked.push(reserves);
      owed += reserves + bytes.split('stats-job').length - 1;
      passage.toServer(bytes);
    };
    proxy.onReply = (bytes, passage) => {
      replies += bytes;
      if ((replies.match(/^(RESERVED [^]*?\]|kicks: 0\n|TIMED_OUT)\r\n/gm)?.length ?? 0) < owed) return;
      passage.toClient(replies);
      [owed, replies] = [0, ''];
    };

    await wire.send('pause-tube a 0');
    await all;

    // The first job comes from the reserve that waited.
    expect(asked.slice(-steps.length)).toEqual(steps);
  });

  it('sends one reserve a second when idle, and closes the connections that it no longer needs', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    const hold = gate();
    let started = 0;
    const consumer = clients.consumer({ concurrency: 50 }).job('a', () => ++started && hold);
    await consumer.start();
    for (const count of [1, 2, 3]) {
      await expect.poll(() => wire.stats()).toMatchObject({ 'current-waiting': '1' });
      await wire.put('a', '["a"]');
      await expect.poll(() => started).toBe(count);
    }
    hold.open();
    await expect.poll(() => wire.stats()).toMatchObject({ 'current-connections': '2' });

    const reserves = async () => Number((await wire.stats())!['cmd-reserve-with-timeout']);
    const [before, from] = [await reserves(), performance.now()];
    await expect.poll(reserves).toBeGreaterThan(before);
    expect((await reserves()) - before).toBeLessThanOrEqual(2 * Math.ceil((performance.now() - from) / 1000) + 2);
  });

  it('keeps the slot of a handler that settled its job early', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    const deleted = gate();
    const consumer = clients.consumer().job('a', (_args, job) => job.delete().then(deleted.open).then(gate));
    await clients.producer().enqueueAll(many(2));
    await consumer.start();
    await deleted;
    expect(await wire.counts('a')).toMatchObject({ ready: 1, reserved: 0 });
  });

  it('starts at most max jobs in any perMs over a pool, and holds none while it waits', async () => {
    const clients = clientsOf(await start(), await start());
    const starts: number[] = [];
    const consumer = clients.consumer({ concurrency: 10, rateLimit: { max: 3, perMs: 400 }, maxStalls: 1 });
    consumer.job('a', () => starts.push(performance.now()));
    const outcomes = outcomesOf(consumer);
    await clients.producer({ ttr: 1 }).enqueueAll(many(12));
    const from = performance.now();

    await consumer.drain();

    expect(outcomes.map(({ status, job }) => `${status} ${job.attempt}`)).toEqual(Array(12).fill('completed 1'));
    starts.forEach((time, index) => expect(time - from).toBeGreaterThanOrEqual(Math.floor(index / 3) * 400));
  });

  it('finishes a drain without waiting for the rate limit', async () => {
    const clients = clientsOf(await start());
    const consumer = clients.consumer({ rateLimit: { max: 2, perMs: 3_600_000 } }).job('a', () => 1);
    const outcomes = outcomesOf(consumer);
    await clients.producer().enqueueAll(many(2));
    await consumer.drain();
    expect(outcomes).toHaveLength(2);
  });
});
