import { readFileSync } from 'node:fs';
import { setTimeout as pause } from 'node:timers/promises';
import { firstValueFrom, mergeMap } from 'rxjs';
import { Consumer, type HandlerOptions, type Job, RateLimitedError, reserves, runJob } from 'signalstalk/jobs';
import { testQueue } from 'signalstalk/testing';
import { describe, expect, it } from 'vitest';
import { Proxy } from '../../support/proxy.js';
import { clientsOf, embeddedServer, gate, nextOutcomes, onBothServers } from '../../support/queues.js';
import { noBeanstalkd, serverProcess } from '../../support/servers.js';
import { countJobs } from '../events/support.js';
import { deadServer, program, range } from '../faults/support.js';

const noop = () => undefined;

/** Workers of the name "job", which together note when jobs start and how many run at once. */
function fleet(...servers: { address: string }[]) {
  const clients = clientsOf(...servers);
  const seen = { starts: [] as number[], running: 0, most: 0 };
  const start = async (options: HandlerOptions, work: (n: unknown, attempt: number) => unknown = noop) => {
    const consumer = clients.consumer({ concurrency: 8, backoff: 0 });
    const handler = async (n: unknown, { attempt }: { attempt: number }) => {
      seen.starts.push(performance.now());
      seen.most = Math.max(seen.most, ++seen.running);
      try {
        await work(n, attempt);
      } finally {
        seen.running--;
      }
    };
    await consumer.job('job', handler, options).start();
    return consumer;
  };
  return {
    clients,
    seen,
    start,
    fill: (count: number) => clients.producer().enqueueAll(range(count).map((args) => ({ name: 'job', args }))),
    started: (count: number) => expect.poll(() => seen.starts.length).toBeGreaterThanOrEqual(count),
    /** The most starts in any period. */
    mostIn: (ms: number) =>
      Math.max(...seen.starts.map((at) => seen.starts.filter((t) => t >= at && t < at + ms).length)),
  };
}

/** Resolves once a worker has been turned away at the limit, and has looked again a few times. */
async function turnedAway(proxy: Proxy) {
  const looks = () => proxy.passages.flatMap(({ sent }) => sent.match(/stats-tube signalstalk.limit/g) ?? []).length;
  await expect.poll(looks).toBeGreaterThan(looks() + 3);
}

onBothServers('shared limits', (startServer) => {
  it('keep to a concurrency in a pool with a member down, and reach it, when workers start at once', async () => {
    const [one, two] = [await startServer(), await startServer()];
    const { start, fill, seen, started } = fleet(one, two, await deadServer());
    await fill(120);
    const full = gate();
    const work = () => (seen.running === 5 && full.open(), full.then(() => pause(5)));
    const workers = await Promise.all(range(4).map(() => start({ shared: { concurrency: 5 } }, work)));
    await started(120);
    await Promise.all(workers.map((worker) => worker.stop()));
    expect([seen.most, await countJobs(one), await countJobs(two)]).toEqual([5, 0, 0]);
  });

  it('keep to a rate in every period, over a backlog and its retries', async () => {
    const { start, fill, started, mostIn } = fleet(await startServer(), await startServer());
    await fill(15);
    const failFirst = (_: unknown, attempt: number) => attempt > 1 || Promise.reject(new Error('again'));
    await Promise.all(range(3).map(() => start({ shared: { rateLimit: { max: 10, perMs: 1000 } } }, failFirst)));
    await started(30);
    expect(mostIn(1000)).toBeLessThanOrEqual(10);
  });
});

describe('a shared rate', () => {
  const hourly = (max: number) => ({ shared: { rateLimit: { max, perMs: 3_600_000 } } });

  it('is reached, leaves its jobs on the server, holds up no other name, and can be changed by a deploy', async () => {
    const server = await embeddedServer();
    const proxy = await Proxy.before(server);
    const { clients, start, fill, started, seen } = fleet(proxy);
    await fill(20);
    const other = gate();
    const old = clients.consumer().job('job', () => seen.starts.push(0), hourly(3));
    await Promise.all([old.job('other', () => other.open()).start(), started(3)]);
    await Promise.all([clients.producer().enqueue('other'), other, turnedAway(proxy)]);
    expect(await (await clients.wire()).counts('job')).toMatchObject({ ready: 17, reserved: 0 });
    await old.stop();

    await Promise.all([start(hourly(5)), start(hourly(5)), started(5)]);
    await turnedAway(proxy);
    expect(seen.starts).toHaveLength(5);
    server.advance(3_610_000);
    await started(10);
    // The jobs that wait, and a ticket for each start of this period.
    await expect.poll(() => countJobs(server)).toBe(10 + 5);
  });

  it('counts a start whose worker is killed in the first line of its handler', async () => {
    const server = await serverProcess();
    const proxy = await Proxy.before(server);
    const { start, fill, started, seen } = fleet(proxy);
    await fill(5);
    const handler = `() => process.kill(process.pid, 'SIGKILL')`;
    await program(
      [server],
      `await new Consumer({ servers }).job('job', ${handler}, ${JSON.stringify(hourly(2))}).start();`,
    ).ended;
    await Promise.all([start(hourly(2)), started(1)]);
    await turnedAway(proxy);
    expect(seen.starts).toHaveLength(1);
  });

  it('is for one group of an event, together with a concurrency', async () => {
    const proxy = await Proxy.before(await embeddedServer());
    const clients = clientsOf(proxy);
    const seen: string[] = [];
    const shared = { ...hourly(2).shared, concurrency: 1 };
    const worker = () =>
      clients
        .consumer({ concurrency: 4 })
        .on('placed', () => seen.push('sms'), { group: 'sms', shared })
        .on('placed', () => seen.push('mail'), { group: 'mail' })
        .start();
    await Promise.all([worker(), worker()]);
    for (const n of range(3)) await clients.producer().publish('placed', n);
    await expect.poll(() => seen).toHaveLength(5);
    await turnedAway(proxy);
    expect(seen.sort()).toEqual(['mail', 'mail', 'mail', 'sms', 'sms']);
  });

  it('stores limit-ticket-v1.json in the tubes that the manual names', async () => {
    const { clients, start, fill, started } = fleet(await embeddedServer());
    await Promise.all([start(hourly(1)), fill(1), started(1)]);
    const wire = await clients.wire();
    await wire.send('use signalstalk.limit.rate.job.5e8c9902207a');
    const stored = readFileSync(new URL('../protocol/fixtures/stored/limit-ticket-v1.json', import.meta.url), 'utf8');
    expect((await wire.send('peek-delayed')).body.toString()).toBe(stored);
  });
});

describe('a shared concurrency', () => {
  const one = { shared: { concurrency: 1 } };

  it('is given back by a worker that is killed', async () => {
    const server = await serverProcess();
    const proxy = await Proxy.before(server);
    const { start, fill, started, seen } = fleet(proxy);
    await fill(3);
    const handler = `() => new Promise(() => console.log('running'))`;
    const { child, printed } = program(
      [server],
      `await new Consumer({ servers }).job('job', ${handler}, ${JSON.stringify(one)}).start();`,
    );
    await printed('running');
    await Promise.all([start(one), turnedAway(proxy)]);
    expect(seen.starts).toEqual([]);
    child.kill('SIGKILL');
    await started(3);
    // The stub of its ticket is cleared away once that has run out.
    await expect.poll(() => countJobs(server)).toBe(1);
  });

  it("is given back by a worker that freezes, but not within its job's ttr", async () => {
    const server = await embeddedServer();
    const [frozen, proxy] = [await Proxy.before(server), await Proxy.before(server)];
    const [old, next, end] = [fleet(frozen), fleet(proxy), gate()];
    const [producer, wire] = [clientsOf(server).producer(), await clientsOf(server).wire()];
    await Promise.all([producer.enqueue('job', 0, { ttr: 600 }), old.start(one, () => end), old.started(1)]);
    await old.clients.producer().enqueue('job', 1);
    await expect.poll(() => wire.stats()).toMatchObject({ 'cmd-delete': '1' });
    frozen.silence();
    server.advance(590_000);
    await Promise.all([next.start(one), turnedAway(proxy)]);
    expect(next.seen.starts).toEqual([]);
    server.advance(30_000);
    await next.started(2);
    end.open();
    frozen.reset();
  });

  it('is not held by a ticket whose deadline the server has missed', async () => {
    const { clients, start, fill, started } = fleet(await embeddedServer());
    const [wire, tube] = [await clients.wire(), 'signalstalk.limit.places.job.5e8c9902207a'];
    await wire.send(`reserve-job ${await wire.put(tube, '{"version":1}', { ttr: 3600 })}`);
    await Promise.all([start(one), fill(1), started(1)]);
    expect(await wire.counts(tube)).not.toMatchObject({ reserved: 0 });
  });

  it('has the successors of quick jobs at hand, and gives them and their tickets back once jobs are slow', async () => {
    const server = await embeddedServer();
    const { clients, start, fill, started, seen } = fleet(server);
    await fill(50);
    const [slow, wire] = [gate(), await clients.wire()];
    const shared = { concurrency: 2, rateLimit: { max: 1000, perMs: 3_600_000 } };
    await start({ shared }, (n) => (Number(n) >= 20 ? slow : undefined));
    await started(22);
    // Each of the two places has a ticket and a stub, and each start has a ticket.
    await expect.poll(() => wire.counts('job')).toMatchObject({ ready: 28, reserved: 2 });
    await expect.poll(() => countJobs(server)).toBe(30 + 2 * 2 + 22);
    const wasReserved = async (n: number) => Number((await wire.stats(`stats-job ${n + 1}`))?.reserves) > 0;
    expect([await wasReserved(22), await wasReserved(24), seen.most]).toEqual([true, false, 2]);
    slow.open();
  });

  it('is not held by an idle worker, and is held by work that has outlived its time limit', async () => {
    const proxy = await Proxy.before(await embeddedServer());
    const { clients, start, started, seen } = fleet(proxy);
    const open = gate();
    await Promise.all([start(one, () => open), start(one, () => open)]);
    await clients.producer().enqueueAll(range(2).map(() => ({ name: 'job', ttr: 1 })));
    await started(1);
    // Its time is up after half a second.
    await expect.poll(() => performance.now() - seen.starts[0]!).toBeGreaterThan(600);
    await turnedAway(proxy);
    expect(seen.most).toBe(1);
    open.open();
    await started(2);
  });

  it("gets its turn beside another name's backlog, in a consumer with one place", async () => {
    const clients = clientsOf(await embeddedServer());
    const order: string[] = [];
    const names = [...range(30).map(() => 'busy'), 'job', 'job'];
    await clients.producer().enqueueAll(names.map((name) => ({ name })));
    const handler = (_: unknown, { name }: { name: string }) => (order.push(name), pause(30));
    await clients.consumer().job('busy', handler).job('job', handler, one).drain();
    expect(order.lastIndexOf('job')).toBeLessThan(20);
  });

  it('still holds when a pool loses the member that was there first', async () => {
    const [first, second] = [await serverProcess(), await serverProcess()];
    const proxy = await Proxy.before(second);
    const { start, started, seen } = fleet(first, proxy);
    const open = gate();
    await fleet(second).fill(4);
    await Promise.all([start(one, () => open), start(one, () => open), started(1)]);
    await first.kill();
    await turnedAway(proxy);
    open.open();
    await started(4);
    expect(seen.most).toBe(1);
  });

  it('is passed after a lost connection only until the running jobs end', async () => {
    const server = await embeddedServer();
    const proxy = await Proxy.before(server);
    const [cut, whole] = [fleet(proxy), fleet(server)];
    const [open, after] = [gate(), { running: 0, most: 0, count: 0 }];
    const work = async (n: unknown) => {
      if (Number(n) < 2) return open;
      after.most = Math.max(after.most, ++after.running);
      await pause(5);
      after.running--;
      after.count++;
    };
    await whole.fill(40);
    await Promise.all([cut.start(one, work), cut.started(1)]);
    proxy.passages.find(({ sent }) => sent.includes('signalstalk.limit'))!.reset();
    await whole.start(one, work);
    // Its running job counts again, whether or not the other worker has got in meanwhile.
    await expect.poll(() => proxy.passages.filter(({ sent }) => sent.includes('reserve-job'))).toHaveLength(2);
    open.open();
    await expect.poll(() => after.count).toBe(38);
    expect(after.most).toBe(1);
  });

  it('goes on after a restart, and past a member that is frozen', async () => {
    const [restarting, frozen] = [await serverProcess(), await serverProcess()];
    const { start, started } = fleet(restarting, frozen);
    await Promise.all([start(one), fleet(restarting).fill(1), started(1)]);
    await restarting.restart();
    frozen.signal('SIGSTOP');
    await fleet(restarting).fill(3);
    await started(4);
    frozen.signal('SIGCONT');
  });

  it.skipIf(noBeanstalkd)('logs once that a server refuses its tickets', async () => {
    const server = await serverProcess();
    const proxy = await Proxy.before(server);
    const { clients, start, fill } = fleet(proxy);
    await fill(1);
    server.signal('SIGUSR1');
    await Promise.all([start(one), turnedAway(proxy)]);
    expect(clients.logged).toEqual([expect.stringMatching(/Cannot count a shared limit.*DRAINING/)]);
  });
});

onBothServers('a RateLimitedError', (startServer) => {
  it('holds its name on every server and uses no attempt, and other names go on', async () => {
    const [one, two] = [await startServer(), await startServer()];
    const clients = clientsOf(one, two);
    const starts: [n: unknown, attempt: number, at: number][] = [];
    const other = gate();
    const consumer = clients.consumer({ attempts: 1 }).job('other', () => other.open());
    consumer.job('job', (n, { attempt }) => {
      if (starts.push([n, attempt, performance.now()]) === 1) throw new RateLimitedError(1.2);
    });
    const told = nextOutcomes(consumer, 1);
    await Promise.all([consumer.start(), clientsOf(one).producer().enqueue('job', 1)]);
    expect(await told).toMatchObject([{ status: 'retrying', delay: 2, error: { code: 'RATE_LIMITED' } }]);
    await Promise.all([clientsOf(two).producer().enqueue('job', 2), clients.producer().enqueue('other'), other]);

    await expect
      .poll(() => starts.map(([n, attempt]) => [n, attempt]).sort())
      .toEqual([
        [1, 1],
        [1, 1],
        [2, 1],
      ]);
    expect(starts[1]![2] - starts[0]![2]).toBeGreaterThanOrEqual(2000);
  });

  it("outlasts an operator's shorter pause, even if another worker starts", async () => {
    const clients = clientsOf(await startServer());
    const consumer = clients.consumer().job('job', async () => {
      await clients.admin().pause('job', 100);
      throw new RateLimitedError(3600);
    });
    await Promise.all([nextOutcomes(consumer, 1), consumer.start(), clients.producer().enqueue('job')]);
    await clients.consumer().job('job', noop).start();
    const stats = await (await clients.wire()).stats('stats-tube job');
    expect(Number(stats!['pause-time-left'])).toBeGreaterThan(3500);
  });

  it("never shortens an operator's pause, even one that comes at the same moment", async () => {
    const server = await startServer();
    const [clients, proxy] = [clientsOf(server), await Proxy.before(server)];
    const admin = clients.admin();
    const handler = async (when: unknown, { tube }: { tube: string }) => {
      if (when === 'before') await admin.pause(tube, 3600);
      else proxy.holdOnce('onRequest', /pause-tube/, () => admin.pause(tube, 3600));
      throw new RateLimitedError(5);
    };
    const consumer = clientsOf(proxy).consumer().job('before', handler).job('meanwhile', handler);
    await consumer.start();
    for (const name of ['before', 'meanwhile']) {
      await Promise.all([nextOutcomes(consumer, 1), clients.producer().enqueue(name, name)]);
      const stats = await (await clients.wire()).stats(`stats-tube ${name}`);
      expect(Number(stats!['pause-time-left'])).toBeGreaterThan(3500);
    }
  });
});

describe('a RateLimitedError', () => {
  it('starts none of the jobs that its worker has reserved ahead', async () => {
    const clients = clientsOf(await embeddedServer());
    await clients.producer().enqueueAll(range(100).map((args) => ({ name: 'job', args })));
    let count = 0;
    const handler = () => ++count <= 50 || Promise.reject(new RateLimitedError(600));
    await clients.consumer({ prefetch: 20 }).job('job', handler).drain();
    expect([count, await (await clients.wire()).counts('job')]).toMatchObject([51, { ready: 50 }]);
  });

  it('works in runJob, which then keeps no connection for it', async () => {
    const clients = clientsOf(await embeddedServer());
    await (await clients.wire()).put('job', '["job"]');
    const run = mergeMap((job: Job) => runJob(job, () => Promise.reject(new RateLimitedError(60))));
    const outcome = await firstValueFrom(reserves({ ...clients.options, tubes: ['job'] }).pipe(run));
    expect(outcome).toMatchObject({ status: 'retrying', delay: 60 });
    const wire = await clients.wire();
    expect(await wire.stats('stats-tube job')).toMatchObject({ pause: '60', 'current-jobs-ready': '1' });
    await expect.poll(async () => (await wire.stats())!['current-connections']).toBe('2');
  });

  it.each([NaN, -1, '30', undefined])('refuses %s as its seconds', (seconds) => {
    expect(() => new RateLimitedError(seconds as number)).toThrow('seconds must be a number');
  });
});

it('a test queue waits for no rate, and keeps a shared concurrency', async () => {
  await using queue = await testQueue();
  const seen = { count: 0, running: 0, most: 0 };
  const handler = async () => {
    if (++seen.count === 1) throw new RateLimitedError(3600);
    seen.most = Math.max(seen.most, ++seen.running);
    await pause(1);
    seen.running--;
  };
  const shared = { rateLimit: { max: 1, perMs: 3_600_000 }, concurrency: 2 };
  for (const n of range(10)) await queue.producer.enqueue('job', n, { delay: 60 });
  await queue.run(new Consumer({ concurrency: 8 }).job('job', handler, { shared }));
  expect(seen.count).toBe(11);
  expect(seen.most).toBeLessThanOrEqual(2);
});

it.each<[string, unknown]>([
  ['shared must be a rateLimit, a concurrency or both', {}],
  ['shared must be an object', true],
  ['shared.concurrency must be an integer from 1', { concurrency: 0 }],
  ['perMs must be a whole number of seconds', { rateLimit: { max: 1, perMs: 500 } }],
  ['max must be an integer from 1 to 1000000', { rateLimit: { max: 2e6, perMs: 1000 } }],
  ['shared has no option "concurency". Use concurrency.', { concurency: 2 }],
])('bad limits are refused with "%s"', (message, shared) => {
  expect(() => new Consumer().job('job', noop, { shared } as never)).toThrow(message);
});

it('shared limits need a tube of their own, and are no option of a whole consumer', () => {
  const shared = { concurrency: 1 };
  expect(() => new Consumer().job('a', noop).job('b', noop, { tube: 'a', shared })).toThrow('needs its own tube');
  expect(() => new Consumer({ shared } as never)).toThrow('Consumer has no option "shared"');
});
