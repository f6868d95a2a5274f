import { setImmediate as nextTurn } from 'node:timers/promises';
import { filter, lastValueFrom, take, timer, toArray } from 'rxjs';
import { Signal } from 'signalstalk';
import { enqueueTo } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { clientsOf } from '../../support/queues.js';
import { noBeanstalkd, serverProcess } from '../../support/servers.js';
import { full } from '../../support/tiers.js';
import { argsOn, blockLoop, countsOn, proxiedServer, range, SILENCE_MS } from './support.js';

describe("a producer's connection", () => {
  it('is replaced without a word after the server restarted, and uses the right tube again', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const producer = clients.producer();
    await producer.enqueue('mail', 'before');

    await server.restart();
    await producer.enqueue('mail', 'after');

    expect(await argsOn(server, 'mail')).toEqual(['after']);
    expect(clients.logged).toEqual([]);
  });

  it('is replaced when it is reset during a put, and the half-written job is stored once', async () => {
    const { server, proxy } = await proxiedServer();
    const producer = clientsOf(proxy).producer();
    await producer.enqueue('mail', 0);
    proxy.onceOnRequest(/put /, (bytes, passage) => {
      passage.toServer(bytes.slice(0, -5));
      passage.reset();
    });

    await producer.enqueue('mail', 1);

    expect(await argsOn(server, 'mail')).toEqual([0, 1]);
    expect(proxy.passages).toHaveLength(2);
  });

  it('stores a job twice rather than never when the answer to its put is lost', async () => {
    const { server, proxy } = await proxiedServer();
    const producer = clientsOf(proxy).producer();
    await producer.enqueue('mail', 0);
    proxy.onceOnReply(/INSERTED/, (_bytes, passage) => passage.reset());

    expect(await producer.enqueue('mail', 1)).toMatchObject({ id: 3 });
    expect(await argsOn(server, 'mail')).toEqual([0, 1, 1]);
  });

  it('is replaced only once for a try', async () => {
    const { proxy } = await proxiedServer();
    const producer = clientsOf(proxy).producer();
    await producer.enqueue('mail');
    proxy.onRequest = (bytes, passage) => (bytes.includes('put ') ? passage.reset() : passage.toServer(bytes));

    expect(await producer.tryEnqueue('mail')).toBe(false);
    expect(proxy.passages).toHaveLength(2);
  });

  it('is replaced when it has gone silent', async () => {
    const { server, proxy } = await proxiedServer();
    const producer = clientsOf(proxy).producer({ timeoutMs: SILENCE_MS });
    await producer.enqueue('mail', 0);

    proxy.silence();
    await producer.enqueue('mail', 1);

    expect(await argsOn(server, 'mail')).toEqual([0, 1]);
  });

  it('keeps the order and the tubes of calls made before, during and after a reconnect', async () => {
    const { server, proxy } = await proxiedServer();
    const producer = clientsOf(proxy).producer();
    await producer.enqueue('even', -2);
    proxy.onceOnRequest(/put /, (_bytes, passage) => passage.reset());

    const calls: Promise<unknown>[] = [];
    for (const n of range(400)) {
      calls.push(producer.enqueue(n % 2 ? 'odd' : 'even', n));
      if (n % 10 === 9) await nextTurn();
    }
    await Promise.all(calls);

    expect(proxy.passages).toHaveLength(2);
    expect(await argsOn(server, 'even')).toEqual([-2, ...range(200).map((n) => n * 2)]);
    expect(await argsOn(server, 'odd')).toEqual(range(200).map((n) => n * 2 + 1));
  });
});

describe("a producer's default timeout", () => {
  it('does not fire for a burst of 100,000 calls', full, async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const producer = clients.producer({ timeoutMs: undefined });

    const receipts = await Promise.all(range(100_000).map((n) => producer.enqueue('mail', n)));

    expect(receipts.findIndex(({ id }, n) => id !== n + 1)).toBe(-1);
    expect(await countsOn(server, 'mail')).toMatchObject({ ready: 100_000 });
    expect(clients.logged).toEqual([]);
  });

  it('does not fire for an event loop that is blocked while it connects, or after it wrote', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const producer = clients.producer({ timeoutMs: undefined });

    for (const n of range(2)) {
      const stored = producer.enqueue('mail', n);
      await new Promise((resolve) => process.nextTick(resolve));
      blockLoop(n === 0 ? 500 : 1000);
      await stored;
    }

    expect(await argsOn(server, 'mail')).toEqual([0, 1]);
    expect(clients.logged).toEqual([]);
  });
});

describe('enqueueTo through an outage', () => {
  it.skipIf(noBeanstalkd)('with retry, loses no value of a hot signal and keeps their order', async () => {
    const server = await serverProcess({ binlog: true });
    const changed = new Signal<[n: number]>();
    const retried = new Signal<[count: number]>();
    const delay = (_error: unknown, count: number) => {
      retried.emit(count);
      return timer(5);
    };
    const receipts = changed.pipe(enqueueTo(clientsOf(server).producer(), 'mail', { retry: { delay } }));
    const stored: unknown[] = [];
    receipts.subscribe((receipt) => stored.push(receipt));
    const emit = (from: number) => range(10).forEach((n) => changed.emit(from + n));

    emit(0);
    await expect.poll(() => stored).toHaveLength(10);
    await server.kill();
    emit(10);
    await lastValueFrom(
      retried.pipe(
        filter((count) => count === 3),
        take(1),
      ),
    );
    emit(20);
    await server.restart();
    emit(30);

    await expect.poll(() => stored).toHaveLength(40);
    expect(await argsOn(server, 'mail')).toEqual(range(40));
  });

  it('with no retries, fails with an error that carries the job', async () => {
    const server = await serverProcess();
    const changed = new Signal<[n: number]>();
    const receipts = lastValueFrom(
      changed.pipe(enqueueTo(clientsOf(server).producer(), 'mail', { retry: { count: 0 } }), toArray()),
    );
    await server.kill();

    changed.emit(7);

    await expect(receipts).rejects.toMatchObject({ code: 'ENQUEUE_FAILED', job: { name: 'mail', args: 7 } });
  });
});
