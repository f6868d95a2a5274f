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

  it('takes a sent job back from its server, which frees its key and not its children', async () => {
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
    expect([ran, await statusOf('1'), await statusOf('child')]).toEqual([[2], 'cancelled', 'blocked']);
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
