import { once } from 'node:events';
import { JobCancelledError } from 'signalstalk/jobs';
import { expect, it } from 'vitest';
import { gate } from '../support/queues.js';
import { describeEachEngine } from './support/engines.js';
import { setUp } from './support/setup.js';

describeEachEngine('outbox.cancel', (engine) => {
  it('cancels a job that has not been sent, with no relay running', async () => {
    const { outbox, work, ran, reaches, statusOf } = await setUp(engine);
    const kinds = { plain: {}, keyed: { key: 'k' }, blocked: { after: ['x'] } };
    for (const [id, options] of Object.entries(kinds)) {
      await outbox.enqueue('job', { n: id }, { id, ...options });
      expect([await outbox.cancel(id), await outbox.cancel(id), await statusOf(id)]).toEqual([
        true,
        false,
        'cancelled',
      ]);
    }
    await Promise.all([outbox.start(), work()]);
    await reaches((await outbox.enqueue('job', { n: 'last' }, { id: 'last', key: 'k' })).id, 'completed');
    expect(ran).toEqual(['last']);
    expect([await outbox.cancel('last'), await outbox.cancel('unknown')]).toEqual([false, false]);
  });

  it('takes a sent job back from its server, which frees its key and cancels its children', async () => {
    const { outbox, another, work, ran, reaches, statusOf, caughtUp } = await setUp(engine);
    await outbox.enqueue('job', { n: 1 }, { id: '1', key: 'k' });
    await outbox.enqueue('job', { n: 2 }, { id: '2', key: 'k' });
    await outbox.enqueue('job', { n: 'child' }, { id: 'child', after: ['1'] });
    await outbox.start();
    await reaches('1', 'sent');
    expect(await another().cancel('1')).toBe(true);
    await work();
    await reaches('2', 'completed');
    await caughtUp();
    expect([ran, await statusOf('1'), await statusOf('child')]).toEqual([[2], 'cancelled', 'cancelled']);
  });

  it('cancels a job that a worker has prefetched', async () => {
    const { outbox, consumer, statusOf, reaches, wire } = await setUp(engine);
    const server = await wire();
    const [ran, done] = [[] as unknown[], gate()];
    for (const id of ['quick', 'slow', 'waiting']) await outbox.enqueue('job', id, { id });
    await outbox.start();
    await expect.poll(() => server.counts('job')).toMatchObject({ ready: 3 });
    await consumer({ prefetch: 1 })
      .job('job', (args) => (ran.push(args), args === 'slow' && done))
      .start();
    await expect.poll(() => server.counts('job')).toMatchObject({ ready: 0, reserved: 2 });

    expect(await outbox.cancel('waiting')).toBe(true);
    done.open();
    await reaches('slow', 'completed');

    expect([ran, await statusOf('waiting')]).toEqual([['quick', 'slow'], 'cancelled']);
  });

  it('hears of a prefetched job that an operator cancels', async () => {
    const { outbox, consumer, reaches, wire, admin } = await setUp(engine);
    const server = await wire();
    for (const id of ['quick', 'slow', 'waiting']) await outbox.enqueue('job', id, { id });
    await outbox.start();
    await expect.poll(() => server.counts('job')).toMatchObject({ ready: 3 });
    await consumer({ prefetch: 1 })
      .job('job', (args) => args === 'slow' && gate())
      .start();
    await expect.poll(() => server.counts('job')).toMatchObject({ ready: 0, reserved: 2 });
    const waiting = (await admin().jobs({ tube: 'job' })).jobs.filter(({ args }) => args === 'waiting');

    await admin().cancel(waiting);

    await reaches('waiting', 'cancelled');
  });

  it('aborts a running job', async () => {
    const { outbox, consumer, statusOf } = await setUp(engine);
    const running = gate<AbortSignal>();
    await consumer({ heartbeatMs: 1000 })
      .job('job', (_, { signal }) => (running.open(signal), once(signal, 'abort')))
      .start();
    await outbox.start();
    await outbox.enqueue('job', {}, { id: 'a' });
    const signal = await running;
    expect(await outbox.cancel('a')).toBe(true);
    expect([signal.reason, await statusOf('a')]).toEqual([expect.any(JobCancelledError), 'cancelled']);
  });
});
