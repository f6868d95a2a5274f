import { firstValueFrom, range as numbers } from 'rxjs';
import { EnqueueError, enqueueTo } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { Proxy } from '../../support/proxy.js';
import { clientsOf } from '../../support/queues.js';
import { serverProcess } from '../../support/servers.js';
import { full } from '../../support/tiers.js';
import { speedUp } from '../../support/timings.js';
import { streamTo } from '../producer/window-support.js';
import { argsOn, deadServer, range, rejectionOf } from './support.js';

/** A server that is down, and a wait for the producer to have met that. */
async function downServer() {
  const server = await serverProcess();
  await server.kill();
  const clients = clientsOf(server);
  return { server, clients, noticed: () => expect.poll(() => clients.logged.join()).toContain('Cannot enqueue') };
}

describe('while the server restarts', () => {
  it('enqueue stores every job, in the order of the calls', async () => {
    const { server, clients, noticed } = await downServer();
    const producer = clients.producer();

    const early = range(50).map((n) => producer.enqueue('n', n));
    await noticed();
    const during = range(50).map((n) => producer.enqueue('n', 50 + n));
    await server.restart();
    await Promise.all([...early, ...during, producer.enqueue('n', 100)]);

    expect(await argsOn(server, 'n')).toEqual(range(101));
  });

  it('enqueueAll stores every job', async () => {
    const { server, clients, noticed } = await downServer();
    const stored = clients.producer().enqueueAll(range(3000).map((args) => ({ name: 'n', args })));
    await noticed();
    await server.restart();

    expect(await stored).toHaveLength(3000);
    expect(await argsOn(server, 'n')).toEqual(range(3000));
  });

  it('a request waits, and is answered', async () => {
    const { server, clients, noticed } = await downServer();
    const answer = firstValueFrom(clients.producer().request('ask'));
    await noticed();
    await server.restart();
    await clients
      .consumer()
      .job('ask', () => 42)
      .start();

    expect(await answer).toBe(42);
  });

  it('a request that has timed out is not stored', async () => {
    const { server, clients } = await downServer();
    const producer = clients.producer();
    const late = range(3).map(() => rejectionOf(firstValueFrom(producer.request('late', {}, { withinMs: 100 }))));
    await Promise.all(late);
    const next = producer.enqueue('next');
    await server.restart();

    expect(await next).toMatchObject({ id: 1 });
  });

  it('tryEnqueue answers at once, even beside a job that waits', async () => {
    const { server, clients, noticed } = await downServer();
    const producer = clients.producer();
    const waiting = producer.enqueue('n', 1);
    await noticed();

    expect(await producer.tryEnqueue('n', 2)).toBe(false);
    await server.restart();
    await waiting;
    expect(await argsOn(server, 'n')).toEqual([1]);
  });

  it('enqueueTo outlasts the time for which enqueue tries, and keeps the order', async () => {
    const { server, clients } = await downServer();
    const producer = clients.producer({ timeoutMs: 1000 });
    const stream = streamTo(producer);
    stream.emit(100);
    await expect(producer.enqueue('other')).rejects.toBeInstanceOf(EnqueueError);
    stream.emit(100);
    await server.restart();

    await stream.confirmed();
    expect(await argsOn(server, 'n')).toEqual(range(200));
  });
});

describe('while the server stays down', () => {
  it('enqueueAll rejects with a result for each job', async () => {
    const producer = clientsOf(await deadServer()).producer({ timeoutMs: 1000 });
    const jobs = range(2100).map((args) => ({ name: 'n', args }));

    const error = (await rejectionOf(producer.enqueueAll(jobs))) as { results: PromiseRejectedResult[] };

    expect(error).toMatchObject({ code: 'ENQUEUE_ALL_FAILED', cause: { code: 'ENQUEUE_FAILED' } });
    expect(error.results.map(({ reason }) => (reason as EnqueueError).job.args)).toEqual(range(2100));
  });

  it('enqueueAll does not wait out a silence for each thousand jobs', async () => {
    const server = await serverProcess();
    const proxy = await Proxy.before(server);
    const producer = clientsOf(proxy).producer({ timeoutMs: 300 });
    await producer.enqueue('n');
    server.signal('SIGSTOP');

    const error = await rejectionOf(producer.enqueueAll(range(20_000).map((args) => ({ name: 'n', args }))));

    expect(error).toMatchObject({ code: 'ENQUEUE_ALL_FAILED' });
    expect(proxy.passages.length).toBeLessThan(6);
  });

  it('enqueueTo fails at close() with the values that it did not store', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const producer = clients.producer();
    const stream = streamTo(producer);
    await stream.warm(5);
    await server.kill();
    stream.emit(3);
    await expect.poll(() => clients.logged.join()).toContain('Cannot enqueue');

    await producer.close();

    expect(await rejectionOf(stream.ended)).toMatchObject({ code: 'ENQUEUE_FAILED', values: [5, 6, 7] });
  });

  it('enqueueTo fails with its values once more than 100,000 wait', full, async () => {
    speedUp(10, 'connectionTimings');
    const stream = numbers(0, 100_001).pipe(enqueueTo(clientsOf(await deadServer()).producer(), 'n'));

    const error = (await rejectionOf(firstValueFrom(stream))) as EnqueueError;

    expect(error.values).toEqual(range(100_001));
  });
});
