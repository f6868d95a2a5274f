import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Job, ReservationLostError } from 'signalstalk/jobs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { clientsOf, gate, nextOutcomes, outcomesOf } from '../../support/queues.js';
import { noBeanstalkd, serverProcess } from '../../support/servers.js';
import { countsOn, proxiedServer, range, SILENCE_MS, untilAborted, waitersOn } from './support.js';

describe('a consumer whose server goes away', () => {
  it('starts without it, works each time it is back, and logs each outage once', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const consumer = clients.consumer().job('mail', (args) => args);
    await server.kill();
    await consumer.start();

    for (const outage of [1, 2, 3]) {
      await server.restart();
      const outcomes = nextOutcomes(consumer, 1);
      await clients.producer().enqueue('mail', outage);
      expect(await outcomes).toMatchObject([{ status: 'completed', result: outage }]);
      expect(clients.logged).toHaveLength(outage);
      await server.kill();
    }
  });

  it('backs off to at most two seconds, and starts over after a success', async () => {
    const { server, proxy } = await proxiedServer();
    const consumer = clientsOf(proxy).consumer();
    const outcomes = nextOutcomes(consumer, 1);
    await clientsOf(server).producer().enqueue('mail');
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date'] });
    onTestFinished(() => void vi.useRealTimers());
    /** Skips the wait before the next connection, which is the only timer once the last one has failed. */
    const skipWait = async () => {
      while (vi.getTimerCount() !== 1) await nextTurn();
      const from = Date.now();
      vi.advanceTimersToNextTimer();
      return Date.now() - from;
    };
    proxy.onRequest = (_bytes, passage) => passage.reset();
    await consumer.job('mail', () => 'sent').start();

    const waits: number[] = [];
    while (waits.length < 10) waits.push(await skipWait());
    proxy.onRequest = (bytes, passage) => passage.toServer(bytes);
    await outcomes;
    proxy.reset();

    expect(waits[0]).toBeLessThanOrEqual(100);
    expect(waits[9]).toBeGreaterThanOrEqual(1000);
    expect(Math.max(...waits)).toBeLessThanOrEqual(2000);
    expect(await skipWait()).toBeLessThanOrEqual(100);
  });

  it('aborts the running job, and never uses its id on the restarted server', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const [running, mayEnd] = [gate<Job>(), gate()];
    const consumer = clients.consumer({ concurrency: 2 }).job('mail', (_args, job) => {
      running.open(job);
      return mayEnd;
    });
    const outcomes = outcomesOf(consumer);
    await clients.producer().enqueue('mail');
    await consumer.start();
    const job = await running;

    await server.restart();
    const wire = await clients.wire();
    expect(await wire.put('other', 'a job of someone else')).toBe(job.id);
    await waitersOn(server);

    expect(job.signal.reason).toBeInstanceOf(ReservationLostError);
    for (const call of [job.touch(), job.release(), job.bury(), job.delete()]) {
      await expect(call).rejects.toThrow(ReservationLostError);
    }
    mayEnd.open();
    await consumer.stop();
    expect(outcomes).toMatchObject([{ status: 'interrupted', error: { code: 'RESERVATION_LOST' } }]);
    expect(await wire.stats()).toMatchObject({ 'cmd-delete': '0', 'cmd-bury': '0', 'cmd-release': '0' });
    expect(await wire.counts('other')).toMatchObject({ ready: 1 });
  });

  it.skipIf(noBeanstalkd)('gets the running job again from a binlog, with the attempts that it had used', async () => {
    const server = await serverProcess({ binlog: true });
    const clients = clientsOf(server);
    const running = gate();
    let runs = 0;
    const consumer = clients.consumer({ attempts: 2, backoff: 600 }).job('mail', (_args, job) => {
      if (++runs !== 2) throw new Error('No luck.');
      running.open();
      return untilAborted(job);
    });
    const [first, all] = [nextOutcomes(consumer, 1), nextOutcomes(consumer, 3)];
    const { id } = await clients.producer().enqueue('mail');
    await consumer.start();
    const endBackoff = () => clients.admin().promote(id);

    await first;
    await server.restart();
    await endBackoff();
    await running;
    await server.restart();

    expect((await all).map(({ status, job }) => [status, job.attempt])).toEqual([
      ['retrying', 1],
      ['interrupted', 2],
      ['failed', 2],
    ]);
  });

  it('reports a job as interrupted, not completed, when its delete never arrived', async () => {
    const { server, proxy } = await proxiedServer();
    proxy.onceOnRequest(/delete /, (_bytes, passage) => passage.reset());
    const consumer = clientsOf(proxy)
      .consumer()
      .job('mail', () => 'sent');
    const outcomes = nextOutcomes(consumer, 2);
    await clientsOf(server).producer().enqueue('mail');

    await consumer.start();

    expect(await outcomes).toMatchObject([{ status: 'interrupted' }, { status: 'completed', job: { attempt: 1 } }]);
  });

  it.each(['reserve-with-timeout', 'stats-job'])('keeps its only slot through a reset at %s', async (command) => {
    const { server, proxy } = await proxiedServer();
    proxy.onceOnRequest(new RegExp(command), (_bytes, passage) => passage.reset());
    const consumer = clientsOf(proxy)
      .consumer()
      .job('mail', (args) => args);
    const outcomes = nextOutcomes(consumer, 3);
    const producer = clientsOf(server).producer();
    for (const n of range(3)) await producer.enqueue('mail', n);

    await consumer.start();

    expect(await outcomes).toMatchObject(range(3).map((result) => ({ status: 'completed', result })));
  });

  it('finishes a job whose own connection outlived another one', async () => {
    const { server, proxy } = await proxiedServer();
    const mayEnd = gate();
    const clients = clientsOf(proxy);
    const consumer = clients.consumer({ concurrency: 2 }).job('mail', () => mayEnd);
    const outcomes = nextOutcomes(consumer, 1);
    await clientsOf(server).producer().enqueue('mail');
    await consumer.start();
    await expect.poll(() => proxy.passages).toHaveLength(2);

    proxy.passages[1]!.reset();
    await expect.poll(() => proxy.passages).toHaveLength(3);
    mayEnd.open();

    expect(await outcomes).toMatchObject([{ status: 'completed' }]);
    await expect.poll(() => proxy.passages[0]!.client.readableEnded).toBe(true);
  });

  it.skipIf(noBeanstalkd)(
    'works off a draining server, where a reason that cannot be stored goes to the log',
    async () => {
      const server = await serverProcess();
      const clients = clientsOf(server);
      const consumer = clients
        .consumer({ attempts: 1 })
        .job('mail', (ok) => ok || Promise.reject(new Error('No luck.')));
      const outcomes = outcomesOf(consumer);
      await clients.producer().enqueueAll([true, false].map((args) => ({ name: 'mail', args })));
      const wire = await clients.wire();
      server.signal('SIGUSR1');
      await expect.poll(() => wire.stats()).toMatchObject({ draining: 'true' });

      await consumer.drain();

      expect(outcomes).toMatchObject([{ status: 'completed' }, { status: 'failed' }]);
      expect(await wire.counts('mail')).toMatchObject({ ready: 0, buried: 1 });
      expect(clients.logged).toEqual([
        expect.stringMatching(/DRAINING.*No luck\./),
        expect.stringContaining('failed. No luck.'),
      ]);
    },
  );
});

describe('a consumer whose server goes silent', () => {
  it('notices while it is idle, and connects again', async () => {
    const { server, proxy } = await proxiedServer();
    const clients = clientsOf(proxy);
    const consumer = clients.consumer({ heartbeatMs: SILENCE_MS }).job('mail', () => 'sent');
    const outcomes = nextOutcomes(consumer, 1);
    await consumer.start();
    await waitersOn(server);

    proxy.silence();
    await expect.poll(() => clients.logged).toEqual([expect.stringContaining('no answer')]);
    await clientsOf(server).producer().enqueue('mail');

    expect(await outcomes).toMatchObject([{ status: 'completed' }]);
  });

  it('notices while it runs a job, aborts it, and runs it again once the server thaws', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    let runs = 0;
    const consumer = clients.consumer({ heartbeatMs: SILENCE_MS }).job('mail', (_args, job) => {
      if (++runs > 1) return 'sent';
      server.signal('SIGSTOP');
      return untilAborted(job);
    });
    const [first, both] = [nextOutcomes(consumer, 1), nextOutcomes(consumer, 2)];
    await clients.producer().enqueue('mail');
    await consumer.start();

    expect(await first).toMatchObject([
      { status: 'interrupted', error: { code: 'RESERVATION_LOST', cause: { timedOut: true } } },
    ]);
    server.signal('SIGCONT');

    expect((await both)[1]).toMatchObject({ status: 'completed', job: { attempt: 1 } });
    expect(await countsOn(server, 'mail')).toMatchObject({ ready: 0, reserved: 0 });
  });
});
