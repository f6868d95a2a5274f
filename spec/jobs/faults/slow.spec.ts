import { setTimeout as sleep } from 'node:timers/promises';
import { type EnqueueError, Producer } from 'signalstalk/jobs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { clientsOf, gate, outcomesOf } from '../../support/queues.js';
import { serverProcess } from '../../support/servers.js';
import { argsOn, countsOn, deadServer, program, proxiedServer, range, rejectionOf } from './support.js';

const DEFAULTS = { timeoutMs: undefined };

/** Makes every job of a producer try the servers in the order of its list. */
function inListOrder() {
  const random = vi.spyOn(Math, 'random').mockReturnValue(0.5);
  onTestFinished(() => random.mockRestore());
}

describe("with a producer's default timeout", () => {
  it.each([
    ['that is connected', true],
    ['that is not yet connected', false],
  ])('the only server, %s, may pause for seconds, and stores the job once', async (_title, warm) => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const producer = clients.producer(DEFAULTS);
    if (warm) await producer.enqueue('warm');

    server.signal('SIGSTOP');
    await Promise.all([producer.enqueue('mail', 1), sleep(2000).then(() => server.signal('SIGCONT'))]);

    expect(await argsOn(server, 'mail')).toEqual([1]);
    expect(clients.logged).toEqual([]);
  });

  it('a slow server is waited for when the others are down, though it was tried first', async () => {
    const slow = await serverProcess();
    const clients = clientsOf(slow, await deadServer());
    inListOrder();
    slow.signal('SIGSTOP');

    const stored = clients.producer(DEFAULTS).enqueue('mail', 1);
    await expect.poll(() => clients.logged).toHaveLength(2);
    slow.signal('SIGCONT');

    expect(await stored).toMatchObject({ server: slow.address });
    expect(await argsOn(slow, 'mail')).toEqual([1]);
  });

  it('a server that is slow to connect is passed over, and gets no copy', async () => {
    const [slow, live] = [await serverProcess(), await serverProcess()];
    const clients = clientsOf(slow, live);
    inListOrder();
    slow.signal('SIGSTOP');

    expect(await clients.producer(DEFAULTS).enqueue('mail')).toMatchObject({ server: live.address });

    slow.signal('SIGCONT');
    expect(clients.logged).toEqual([expect.stringContaining('no answer for 250 ms')]);
    expect(await (await clients.wire()).stats()).toMatchObject({ 'cmd-put': '0' });
  });

  it('a server that was passed over does not keep the process alive, but one that a job waits for does', async () => {
    const [slow, live] = [await serverProcess(), await serverProcess()];
    slow.signal('SIGSTOP');
    const source = `
      Math.random = () => 0.5;
      process.on('exit', () => console.log(performance.now() < 4000 ? 'early' : 'late'));
      console.log(await new Producer({ servers }).tryEnqueue('mail'));`;
    const both = [program([slow, live], source), program([slow, await deadServer()], source)];
    expect(await Promise.all(both.map(({ ended }) => ended))).toMatchObject([
      { lines: ['true', 'early'] },
      { lines: ['false', 'late'] },
    ]);
  });

  it('a server that has the job is waited for when the others are down', async () => {
    const slow = await serverProcess();
    const clients = clientsOf(slow, await deadServer());
    const producer = clients.producer(DEFAULTS);
    inListOrder();
    await producer.enqueue('warm');
    slow.signal('SIGSTOP');

    const stored = producer.enqueue('mail', 1);
    await expect.poll(() => clients.logged).toHaveLength(2);
    slow.signal('SIGCONT');

    expect(await stored).toMatchObject({ server: slow.address });
    expect(await argsOn(slow, 'mail')).toEqual([1]);
  });

  it('a server that wakes up gets no copy of a job that another is about to confirm', async () => {
    const [slow, { proxy }] = [await serverProcess(), await proxiedServer()];
    inListOrder();
    slow.signal('SIGSTOP');
    proxy.holdOnce('onReply', /INSERTED/, () => (slow.signal('SIGCONT'), sleep(300)));
    const clients = clientsOf(slow, proxy);

    expect(await clients.producer(DEFAULTS).enqueue('mail')).toMatchObject({ server: proxy.address });
    expect(await (await clients.wire()).stats()).toMatchObject({ 'cmd-put': '0' });
  });

  it('a short pause sends later jobs to another server, but not the one that was written', async () => {
    const [slow, live] = [await serverProcess(), await serverProcess()];
    const producer = clientsOf(slow, live).producer(DEFAULTS);
    inListOrder();
    await producer.enqueue('warm');

    slow.signal('SIGSTOP');
    const written = producer.enqueue('mail', 1);
    await sleep(550);
    await producer.enqueue('mail', 2);
    slow.signal('SIGCONT');
    await written;

    expect([await argsOn(slow, 'mail'), await argsOn(live, 'mail')]).toEqual([[1], [2]]);
  });

  it.each([
    ['withdraws the copy that the slow one stores after all', false],
    ['says so if a worker took that copy first', true],
  ])('a longer pause sends a written job to another server, and %s', async (_title, taken) => {
    const [slow, live] = [await serverProcess(), await serverProcess()];
    const clients = clientsOf(slow, live);
    const producer = clients.producer(DEFAULTS);
    inListOrder();
    await producer.enqueue('warm');
    const worker = await clients.wire();
    await worker.send('watch mail');
    if (taken) void worker.send('reserve');

    slow.signal('SIGSTOP');
    expect(await producer.enqueue('mail')).toMatchObject({ server: live.address });
    const closed = producer.close();
    slow.signal('SIGCONT');
    await closed;

    expect(await countsOn(slow, 'mail')).toMatchObject({ ready: 0, reserved: Number(taken) });
    expect(clients.logged.filter((line) => line.includes('may run twice'))).toHaveLength(Number(taken));
  });

  it('a server that stays silent is given up on after one timeout', async () => {
    const server = await serverProcess();
    const producer = clientsOf(server).producer(DEFAULTS);
    await producer.enqueue('warm');
    server.signal('SIGSTOP');
    void sleep(8000).then(() => server.signal('SIGCONT'));

    const { errors } = (await rejectionOf(producer.enqueue('mail'))) as EnqueueError;

    expect(errors).toMatchObject([
      { timedOut: true, message: `${server.address}: connected, but no answer for 5000 ms` },
    ]);
  });
});

describe('a slow name', () => {
  const slowLookup = (ms: number) => `
    import dns from 'node:dns';
    const { lookup } = dns;
    dns.lookup = (_name, ...rest) => setTimeout(() => lookup('127.0.0.1', ...rest), ${ms});
    const named = { servers: servers[0].replace('127.0.0.1', 'queue.test'), logger: { error() {} } };`;

  it('is waited for by default', async () => {
    const source = `${slowLookup(800)} console.log(await new Producer(named).tryEnqueue('mail'));`;
    expect(await program([await serverProcess()], source).ended).toMatchObject({ lines: ['true'] });
  });

  it('is named as the slow step when a timeout of your own runs out', async () => {
    const source = `${slowLookup(1500)}
      await new Producer({ ...named, timeoutMs: 100 }).enqueue('mail').catch((error) => console.log(error.message));`;
    const { lines } = await program([await serverProcess()], source).ended;
    expect(lines).toEqual([expect.stringContaining('no answer for 100 ms while looking up its name')]);
  });
});

describe('drain on a slow link', () => {
  it.each([
    ['the reply that carries the job', /RESERVED/, false],
    ["the job's counters", /state: reserved/, false],
    ['the reply to a waiting reserve', /RESERVED/, true],
  ])('waits for %s', async (_title, late, started) => {
    const { server, proxy } = await proxiedServer();
    proxy.holdOnce('onReply', late, () => sleep(900));
    const consumer = clientsOf(proxy).consumer();
    const outcomes = outcomesOf(consumer.job('mail', () => 'sent'));
    if (started) {
      await consumer.start();
      await expect.poll(() => proxy.passages[0]!.sent).toMatch(/reserve-with-timeout [1-9]/);
    }
    await clientsOf(server).producer().enqueue('mail');

    await consumer.drain();

    expect(outcomes).toMatchObject([{ status: 'completed' }]);
  });

  it('waits for a job that it reserves while it asks whether any is left', async () => {
    const { server, proxy } = await proxiedServer();
    const reserved = gate();
    proxy.holdOnce('onReply', /RESERVED/, () => (reserved.open(), sleep(900)));
    proxy.holdOnce('onRequest', /stats-tube/, () =>
      clientsOf(server)
        .producer()
        .enqueue('mail')
        .then(() => reserved),
    );
    const consumer = clientsOf(proxy).consumer();
    const outcomes = outcomesOf(consumer.job('mail', () => 'sent'));

    await consumer.drain();

    expect(outcomes).toMatchObject([{ status: 'completed' }]);
  });

  it('waits for a release that makes a job ready again', async () => {
    const { server, proxy } = await proxiedServer();
    proxy.holdOnce('onRequest', /release /, () => sleep(500));
    await clientsOf(server).producer().enqueue('mail');
    const consumer = clientsOf(proxy).consumer({ backoff: 0, rateLimit: { max: 1, perMs: 1200 } });
    const outcomes = outcomesOf(consumer.job('mail', (_args, job) => job.attempt > 1 || Promise.reject(new Error())));

    await consumer.drain();

    expect(outcomes).toMatchObject([{ status: 'retrying' }, { status: 'completed' }]);
  });
});

describe('a stop', () => {
  it('costs no stall to a job that the server hands over just then', async () => {
    const { server, proxy } = await proxiedServer();
    const consumer = clientsOf(proxy).consumer({ maxStalls: 1 });
    const outcomes = outcomesOf(consumer.job('mail', () => 'sent'));
    await consumer.start();
    await expect.poll(() => proxy.passages[0]!.sent).toMatch(/reserve-with-timeout [1-9]/);
    const stopped = new Promise((resolve) => {
      proxy.onceOnReply(/RESERVED/, (bytes, passage) => {
        resolve(consumer.stop({ graceMs: 0 }));
        setTimeout(() => passage.toClient(bytes), 50);
      });
    });

    await clientsOf(server).producer().enqueue('mail');
    await stopped;
    await consumer.drain();

    expect(outcomes).toMatchObject([{ status: 'completed', job: { attempt: 1 } }]);
  });

  it('hands its jobs back to a server that pauses for seconds', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    let runs = 0;
    const consumer = clients.consumer({ maxStalls: 1 }).job('mail', () => ++runs > 1 || new Promise(() => undefined));
    await clients.producer().enqueue('mail');
    await consumer.start();
    await expect.poll(() => runs).toBe(1);

    server.signal('SIGSTOP');
    await Promise.all([consumer.stop({ graceMs: 0 }), sleep(2000).then(() => server.signal('SIGCONT'))]);
    await consumer.drain();

    expect(runs).toBe(2);
  });

  it('costs no stall, however often workers come and go under a stream of jobs', async () => {
    const { server, proxy } = await proxiedServer();
    proxy.onReply = (bytes, passage) => setTimeout(() => passage.toClient(bytes), 5);
    const clients = clientsOf(proxy);
    const producer = new Producer({ servers: server.address });
    const state = { deploying: true, stored: 0, runs: 0 };
    const worker = () => clients.consumer({ maxStalls: 1, concurrency: 4 }).job('mail', () => state.runs++);
    const deploy = async () => {
      for (const round of range(12)) {
        const consumer = worker();
        await consumer.start();
        await sleep(100 + round);
        await consumer.stop();
      }
    };
    const deployed = Promise.all([deploy(), deploy()]).finally(() => (state.deploying = false));

    for (; state.deploying; state.stored++) await producer.enqueue('mail').then(() => sleep(15));
    await Promise.all([deployed, producer.close()]);
    await worker().drain();

    expect(clients.logged).toEqual([]);
    expect(state.runs).toBe(state.stored);
  });
});
