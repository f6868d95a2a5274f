import { filter, firstValueFrom, from, lastValueFrom, toArray } from 'rxjs';
import { publishTo, UnreachableError } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { Proxy } from '../../support/proxy.js';
import { embeddedServer, onBothServers } from '../../support/queues.js';
import { serverProcess } from '../../support/servers.js';
import { spedUp, speedUp } from '../../support/timings.js';
import { Wire } from '../../support/wire.js';
import { deadServer, program, range } from '../faults/support.js';
import { countJobs, eventClients, jobCounter } from './support.js';

/** A listener in a process of its own, which prints what it hears. */
async function listenerProcess(server: { address: string }, env?: NodeJS.ProcessEnv) {
  const source = `
    import { listen } from 'signalstalk/jobs';
    const signal = await listen('placed', { servers, logger: { error: console.log } });
    signal.connect((args) => typeof args === 'string' && args.length < 20 && console.log(args));
    signal.missed.connect(() => console.log('missed'));
    console.log('listening');`;
  const running = program([server], source, env);
  await running.printed('listening');
  return running;
}

onBothServers('listen', (start) => {
  it('gives every listener each later event of its name, once and in order, and no group gets less', async () => {
    const clients = eventClients(await start(), await start());
    const producer = clients.producer();
    await clients.drain('billing');
    await producer.publish('placed', 'early');
    const listeners = [await clients.listener(), await clients.listener()];
    const other = await clients.listener('shipped');
    await Promise.all(range(100).map((n) => producer.publish('placed', n)));
    expect(await producer.publish('shipped', new Map([[1, 2n]]))).toMatchObject({ groups: [] });

    for (const listener of listeners) await listener.hears(...range(100));
    await other.hears(new Map([[1, 2n]]));
    expect(await clients.drain('billing')).toHaveLength(101);
    expect(clients.logged).toEqual([]);
  });

  it('completes when it is closed, and leaves no job, tube or connection', async () => {
    const server = await start();
    const [clients, wire] = [eventClients(server), await Wire.open(server.address)];
    const { signal, hears } = await clients.listener();
    const [all, producer] = [lastValueFrom(signal.pipe(toArray())), clients.producer()];
    await producer.publish('placed', 1);
    await hears(1);
    await Promise.all([signal.close(), signal[Symbol.asyncDispose]()]);
    await producer.publish('placed', 2);
    expect([await all, (await wire.send('list-tubes')).body.toString()]).toEqual([[1], '---\n- default\n']);
    await producer.close();
    await expect.poll(async () => (await wire.stats())!['current-connections']).toBe('1');
  });

  it('misses nothing of a burst that is larger than the bound on what may wait for it', async () => {
    speedUp(1 / 10, 'eventTimings');
    const clients = eventClients(await start());
    const { heard } = await clients.listener();
    const [producer, padding] = [clients.producer(), 'x'.repeat(60_000)];
    await Promise.all(range(1000).map((n) => producer.publish('placed', [n, padding])));
    await expect.poll(() => heard.map((args) => (args as number[])[0])).toEqual(range(1000));
  });
});

describe('a listener', () => {
  it('takes operators and methods, and outlives a slot that throws', async () => {
    const clients = eventClients(await embeddedServer());
    const { signal, hears } = await clients.listener();
    const cache = { forgotten: [] as unknown[], forget: (id: unknown) => void cache.forgotten.push(id) };
    signal.connect((n) => n === 1 && Promise.reject(new Error('no')));
    signal.connect(cache, 'forget');
    const even = firstValueFrom(signal.pipe(filter((n) => n === 2)));
    await lastValueFrom(from([1, 2]).pipe(publishTo(clients.producer(), 'placed')));
    await Promise.all([even, hears(1, 2)]);
    expect([cache.forgotten, clients.logged]).toEqual([[1, 2], ['signalstalk: A slot for "placed" threw: no']]);
    expect(signal).not.toHaveProperty('emit');
  });

  it("gets its schema's output in order, and logs what does not fit or cannot be read", async () => {
    const clients = eventClients(await embeddedServer());
    const schema = z.number().transform(async (n) => (n === 1 ? new Promise((r) => setImmediate(r, 'slow')) : n));
    const { hears } = await clients.listener('placed', { schema });
    const producer = clients.producer();
    await Promise.all([1, 'two', 3].map((args) => producer.publish('placed', args)));
    const wire = await clients.wire();
    await wire.put(/signalstalk\.live\..*/.exec((await wire.send('list-tubes')).body.toString())![0], 'junk');
    await producer.publish('placed', 4);
    await hears('slow', 3, 4);
    expect(clients.logged).toEqual(range(2).map(() => expect.stringContaining('"placed" was left out.') as string));
  });

  it('reconnects by itself after a restart, and logs the gap', async () => {
    const server = await serverProcess();
    const codes: string[] = [];
    const clients = eventClients(server);
    const { hears, signal } = await clients.listener('placed', { log: ({ code }) => codes.push(code) });
    signal.missed.connect(() => codes.push('missed'));
    const producer = clients.producer();
    await producer.publish('placed', 1);
    await hears(1);
    await server.restart();
    await expect.poll(() => codes).toEqual(['LISTEN_INTERRUPTED', 'LISTEN_RESUMED', 'missed']);
    await producer.publish('placed', 2);
    await hears(1, 2);
  });

  it('goes on through the other server of a pool', async () => {
    const [one, two] = [await serverProcess(), await serverProcess()];
    const clients = eventClients(await deadServer(), one, two);
    const [{ hears }, producer] = [await clients.listener(), clients.producer()];
    await producer.publish('placed', 1);
    await hears(1);
    await one.kill();
    await producer.publish('placed', 2);
    await hears(1, 2);
  });

  it("still gets an event on whose way the publisher's connection breaks", async () => {
    const server = await embeddedServer();
    const [{ hears }, proxy] = [await eventClients(server).listener(), await Proxy.before(server)];
    const producer = eventClients(proxy).producer();
    proxy.onceOnRequest(/^put /m, (_, passage) => passage.reset());
    for (const n of [1, 2]) await producer.publish('placed', n);
    await hears(1, 2);
  });

  it('stays alive through a batch that its slow slot takes longer for than it may be blocked', async () => {
    speedUp(15, 'eventTimings');
    const server = await serverProcess();
    const source = `
      import { listen } from 'signalstalk/jobs';
      const signal = await listen('placed', { servers, logger: { error: console.log } });
      const cell = new Int32Array(new SharedArrayBuffer(4));
      signal.connect((n) => (n >= 70 && n < 100 && Atomics.wait(cell, 0, 0, 100), n === 399 && console.log('all')));
      console.log('listening');`;
    const { child, printed, lines } = program([server], source, { NODE_OPTIONS: spedUp(15, 'eventTimings') });
    await printed('listening');
    const producer = eventClients(server).producer();
    child.kill('SIGSTOP');
    await Promise.all(range(400).map((n) => producer.publish('placed', n)));
    child.kill('SIGCONT');
    await expect.poll(() => lines).toEqual(['listening', 'all']);
  });

  it('rejects if no server answers', async () => {
    speedUp(10, 'connectionTimings');
    await expect(eventClients(await deadServer()).listener()).rejects.toThrow(UnreachableError);
  });

  it('is two round trips from a publisher, even the first time', async () => {
    const server = await embeddedServer();
    const proxy = await Proxy.before(server);
    const producer = eventClients(proxy).producer();
    await producer.publish('other');
    const { hears } = await eventClients(server).listener();
    const writes: string[] = [];
    proxy.onRequest = (bytes, passage) => {
      writes.push(bytes);
      passage.toServer(bytes);
    };
    await producer.publish('placed', 1);
    await hears(1);
    expect(writes.findIndex((write) => write.includes('put '))).toBe(1);
  });
});

describe('a listener that is frozen', () => {
  const BIG = 'x'.repeat(60_000);

  it('costs a bounded amount, holds up no group, and costs nothing once it is killed', async () => {
    const server = await serverProcess();
    const [clients, jobs] = [eventClients(server), await jobCounter(server)];
    const [{ child, ended }, producer] = [await listenerProcess(server), clients.producer()];
    const worker = await clients.serve('billing');
    child.kill('SIGSTOP');
    await Promise.all(range(1000).map(() => producer.publish('placed', BIG)));
    await expect.poll(() => worker.jobs.length).toBe(1000);
    await expect.poll(jobs).toBeLessThan(400);
    expect(await jobs()).toBeGreaterThan(300);
    expect(clients.logged).toEqual([expect.stringContaining('A listener to "placed" is too far behind')]);

    child.kill('SIGKILL');
    await ended;
    await expect.poll(jobs).toBe(1);
  });

  it('is told of the gap when it thaws, and gets the very next event', async () => {
    const server = await serverProcess();
    const [{ child, printed }, producer] = [await listenerProcess(server), eventClients(server).producer()];
    child.kill('SIGSTOP');
    await Promise.all(range(500).map(() => producer.publish('placed', BIG)));
    child.kill('SIGCONT');
    await printed('missed');
    await producer.publish('placed', 'next');
    await printed('next');
  });

  it('is not left out for a few large events behind many small ones', async () => {
    const server = await serverProcess();
    const clients = eventClients(server);
    const [{ child }, producer] = [await listenerProcess(server), clients.producer()];
    child.kill('SIGSTOP');
    await Promise.all(range(1000).map((n) => producer.publish('placed', n < 950 ? n : BIG)));
    expect([await countJobs(server), clients.logged]).toEqual([1000, []]);
  });

  it('soon counts as gone, and listens again when it thaws', async () => {
    speedUp(7, 'eventTimings');
    const server = await serverProcess();
    const [clients, jobs] = [eventClients(server), await jobCounter(server)];
    const { child, lines, printed } = await listenerProcess(server, { NODE_OPTIONS: spedUp(7, 'eventTimings') });
    const producer = clients.producer();
    child.kill('SIGSTOP');
    await Promise.all(range(50).map((n) => producer.publish('placed', n)));
    // What its waiting reserves have taken comes back only after the ttr.
    await expect.poll(jobs).toBeLessThanOrEqual(2);
    await Promise.all(range(50).map((n) => producer.publish('placed', n)));
    expect(await jobs()).toBeLessThanOrEqual(2);

    child.kill('SIGCONT');
    await expect.poll(() => lines.join()).toContain('Events may be missed');
    await expect.poll(async () => (await producer.publish('placed', 'back'), lines)).toContain('back');
    await printed('back');
    await expect.poll(jobs).toBe(0);
  });

  it('and killed after its publishers have gone is swept by the next listener', async () => {
    const server = await serverProcess();
    const clients = eventClients(server);
    const [{ child, ended }, producer] = [await listenerProcess(server), clients.producer()];
    child.kill('SIGSTOP');
    await Promise.all(range(50).map((n) => producer.publish('placed', n)));
    await producer.close();
    child.kill('SIGKILL');
    await ended;
    expect(await countJobs(server)).toBe(50);
    await clients.listener('other');
    await expect.poll(await jobCounter(server)).toBe(0);
  });
});
