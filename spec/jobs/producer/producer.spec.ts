import { EnqueueAllError, JobTooBigError, Producer, StateError } from 'signalstalk/jobs';
import { expect, it } from 'vitest';
import { clientsOf, onBothServers } from '../../support/queues.js';
import { rejectionOf } from '../faults/support.js';

onBothServers('Producer', (start) => {
  it('puts a job in the tube of its name, as ["name",{args}] with pri 65536, delay 0 and ttr 120', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();

    const receipt = await clients.producer().enqueue('mail.send', { to: 'zoë@example.com' });

    expect(receipt).toEqual({ id: 1, server: clients.servers[0], stamp: expect.any(String) as unknown });
    expect((await wire.send('peek 1')).body.toString()).toBe('["mail.send",{"to":"zoë@example.com"}]');
    expect(await wire.stats('stats-job 1')).toMatchObject({ tube: 'mail.send', pri: '65536', delay: '0', ttr: '120' });
  });

  it('writes missing arguments as {}', async () => {
    const clients = clientsOf(await start());
    await clients.producer().enqueue('ping');
    expect((await (await clients.wire()).send('peek 1')).body.toString()).toBe('["ping",{}]');
  });

  it("takes pri, delay and ttr from the producer, and over those the job's own, 0 included", async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    const producer = clients.producer({ pri: 7, delay: 30, ttr: 9 });

    await producer.enqueue('a');
    await producer.enqueue('a', {}, { pri: 0, delay: 0, ttr: 0 });

    expect(await wire.stats('stats-job 1')).toMatchObject({ pri: '7', delay: '30', ttr: '9', state: 'delayed' });
    // The server turns a ttr of 0 into 1.
    expect(await wire.stats('stats-job 2')).toMatchObject({ pri: '0', delay: '0', ttr: '1', state: 'ready' });
  });

  it('puts a job in another tube when told to, whatever its name', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    await clients.producer().enqueue('user:created', {}, { tube: 'events' });
    expect(await wire.stats('stats-job 1')).toMatchObject({ tube: 'events' });
    expect((await wire.send('peek 1')).body.toString()).toBe('["user:created",{}]');
  });

  it('keeps the order of concurrent calls, and each job in its own tube', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    const producer = clients.producer();
    const tubes = Array.from({ length: 300 }, (_, index) => ['a', 'b', 'b', 'default', '007'][index % 5]!);

    const receipts = await Promise.all(tubes.map((tube) => producer.enqueue(tube)));

    expect(receipts.map(({ id }) => id)).toEqual(tubes.map((_, index) => index + 1));
    const stats = await Promise.all(receipts.map(({ id }) => wire.stats(`stats-job ${id}`)));
    expect(stats.map((job) => job?.tube)).toEqual(tubes);
  });

  it('spreads jobs over its servers', async () => {
    const clients = clientsOf(await start(), await start());
    const producer = clients.producer();
    const receipts = await Promise.all(Array.from({ length: 400 }, () => producer.enqueue('a')));
    for (const server of clients.servers) {
      expect(receipts.filter((receipt) => receipt.server === server).length).toBeGreaterThan(100);
    }
  });

  it('refuses a job that is too big with its size, writes nothing, and goes on', async () => {
    const clients = clientsOf(await start({ maxJobSize: 100 }), await start({ maxJobSize: 100 }));
    const producer = clients.producer();

    const error = await producer.tryEnqueue('a', 'é'.repeat(47)).catch((thrown: unknown) => thrown);

    expect(error).toBeInstanceOf(JobTooBigError);
    expect(error).toMatchObject({ code: 'JOB_TOO_BIG', size: 102, limit: 100 });
    expect(String(error)).toMatch(/102 bytes.*at most 100/);
    for (const index of [0, 1]) expect(await (await clients.wire(index)).stats()).toMatchObject({ 'cmd-put': '0' });
    expect(await producer.tryEnqueue('a', 'é'.repeat(46))).toBe(true);
    expect(clients.logged).toEqual([]);
  });

  it('takes jobs as large as the server allows', async () => {
    const clients = clientsOf(await start({ maxJobSize: 3_000_000 }));
    const text = 'x'.repeat(2_000_000);
    const seen: unknown[] = [];
    await clients.producer().enqueue('a', text);
    await clients
      .consumer()
      .job('a', (args) => seen.push(args))
      .drain();
    expect(seen[0] === text).toBe(true);
  });

  it('gives enqueueAll a result for each job, in order, and stores the good ones', async () => {
    const clients = clientsOf(await start());
    const jobs = [{ name: 'a' }, { name: 'a:b' }, null as never, { name: 'b', args: [1], pri: 3 }];

    const { results } = (await rejectionOf(clients.producer().enqueueAll(jobs))) as EnqueueAllError;

    expect(results).toMatchObject([
      { status: 'fulfilled', value: { id: 1 } },
      { status: 'rejected', reason: { code: 'INVALID_INPUT', field: 'name' } },
      { status: 'rejected', reason: { code: 'INVALID_INPUT', field: 'job' } },
      { status: 'fulfilled', value: { id: 2 } },
    ]);
    expect(await (await clients.wire()).stats('stats-job 2')).toMatchObject({ tube: 'b', pri: '3' });
  });

  it("reads enqueueAll's iterable as it goes", async () => {
    const clients = clientsOf(await start());
    let read = 0;
    function* jobs() {
      while (read < 5000) yield { name: 'a', args: read++ };
    }

    const stored = clients.producer().enqueueAll(jobs());

    expect(read).toBe(1024);
    const ids = (await stored).map((result) => (result.status === 'fulfilled' ? result.value.id : 0));
    expect(ids).toEqual(Array.from({ length: 5000 }, (_, index) => index + 1));
  });

  it('rejects with the error of an async iterable, once the jobs before it are stored', async () => {
    const clients = clientsOf(await start());
    async function* jobs() {
      yield await Promise.resolve({ name: 'a' });
      throw new Error('the cursor broke');
    }
    await expect(clients.producer().enqueueAll(jobs())).rejects.toThrow('the cursor broke');
    expect(await (await clients.wire()).counts('a')).toMatchObject({ ready: 1 });
  });

  it('stores what is in flight before it closes, and refuses what comes later', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    const producer = clients.producer();
    void producer.enqueue('a');
    void producer.enqueueAll(Array.from({ length: 2000 }, () => ({ name: 'a' })));

    await Promise.all([producer.close(), producer.close()]);

    expect(await wire.counts('a')).toMatchObject({ ready: 2001 });
    await expect.poll(() => wire.stats()).toMatchObject({ 'current-producers': '0' });
    await expect(producer.tryEnqueue('a')).rejects.toThrow(StateError);
  });

  it('closes at the end of an `await using` block', async () => {
    const clients = clientsOf(await start());
    {
      await using producer = new Producer({ ...clients.options, timeoutMs: 10_000 });
      void producer.enqueue('a');
    }
    expect(await (await clients.wire()).counts('a')).toMatchObject({ ready: 1 });
  });
});
