import { expect, it } from 'vitest';
import { gate } from '../support/queues.js';
import { full } from '../support/tiers.js';
import { speedUp } from '../support/timings.js';
import { describeEachEngine } from './support/engines.js';
import { anyDate, fail, MANY_JOBS, range, setUp } from './support/setup.js';

describeEachEngine('after', (engine) => {
  it('waits for all the jobs, also for one that does not exist yet', async () => {
    const { outbox, work, ran, reaches, caughtUp, statusOf } = await setUp(engine);
    await outbox.enqueue('job', { n: 'child' }, { id: 'child', after: ['a', 'b', 'a'] });
    await outbox.enqueue('job', { n: 'grandchild' }, { id: 'grandchild', after: ['child'] });
    expect(await statusOf('child')).toBe('blocked');
    await Promise.all([outbox.start(), work()]);
    await reaches((await outbox.enqueue('job', { n: 'a' }, { id: 'a' })).id, 'completed');
    await caughtUp();
    expect(await statusOf('child')).toBe('blocked');
    await outbox.enqueue('job', { n: 'b' }, { id: 'b' });
    await reaches('grandchild', 'completed');
    await reaches((await outbox.enqueue('job', { n: 'late' }, { after: ['a'] })).id, 'completed');
    expect(ran).toEqual(['a', 'b', 'child', 'grandchild', 'late']);
  });

  it('joins more parents than a batch holds', full, async () => {
    const { outbox, begin, work, ran, statusOf } = await setUp(engine);
    const { transaction, end } = await begin();
    await outbox.enqueue('job', { n: 'sum' }, { transaction, id: 'sum', after: range(600).map(String) });
    for (const n of range(600)) await outbox.enqueue('job', { n }, { transaction, id: String(n) });
    await end('COMMIT');
    await Promise.all([outbox.start(), work()]);
    await expect.poll(() => statusOf('sum'), MANY_JOBS).toBe('completed');
    expect(ran.indexOf('sum')).toBe(600);
  });

  it('with always, needs the jobs only to have ended', async () => {
    const { outbox, work, ran, reaches, caughtUp, statusOf } = await setUp(engine);
    const after = ['failed', 'cancelled', 'delayed'];
    await outbox.enqueue('job', { n: 'bad' }, { id: 'failed' });
    await outbox.enqueue('job', {}, { id: 'cancelled', delay: 3600 });
    await outbox.enqueue('job', {}, { id: 'delayed', delay: 3600 });
    await outbox.enqueue('job', { n: 'always' }, { id: 'always', after, always: true });
    for (const id of after) await outbox.enqueue('job', { n: 'never' }, { id: `after ${id}`, after: [id] });
    await Promise.all([outbox.start(), work((n) => n === 'bad' && fail())]);
    await reaches('failed', 'failed');
    await outbox.cancel('cancelled');
    await caughtUp();
    expect(await statusOf('always')).toBe('blocked');
    await outbox.cancel('delayed');
    await reaches('always', 'completed');
    await caughtUp();
    expect(ran).toEqual(['bad', 'always']);
    expect(await Promise.all(after.map((id) => statusOf(`after ${id}`)))).toEqual([
      'blocked',
      'cancelled',
      'cancelled',
    ]);
  });

  it("keeps a blocked job's place in its key's line", async () => {
    const { outbox, work, ran, reaches, caughtUp } = await setUp(engine);
    await outbox.enqueue('job', { n: 1 }, { key: 'k', after: ['parent'] });
    await outbox.enqueue('job', { n: 2 }, { key: 'k', id: 'second' });
    await Promise.all([outbox.start(), work()]);
    await caughtUp();
    await outbox.enqueue('job', { n: 'parent' }, { id: 'parent' });
    await reaches('second', 'completed');
    expect(ran).toEqual(['parent', 1, 2]);
  });

  it('goes on once a failed job is retried', async () => {
    const { outbox, work, admin, reaches } = await setUp(engine);
    const release = gate();
    let broken = true;
    await Promise.all([outbox.start(), work(() => (broken ? fail() : release.then(() => 'fixed')))]);
    await outbox.enqueue('job', {}, { id: 'parent' });
    await outbox.enqueue('job', {}, { id: 'child', after: ['parent'] });
    await reaches('parent', 'failed');
    broken = false;
    await admin().retry({ all: true });
    await reaches('parent', 'sent');
    release.open();
    await reaches('child', 'completed');
    expect(await outbox.get('parent')).toEqual({
      id: 'parent',
      name: 'job',
      args: {},
      status: 'completed',
      result: 'fixed',
      ...{ tube: 'job', attempts: 1, createdAt: anyDate, endedAt: anyDate },
    });
  });
});

describeEachEngine('keep', (engine) => {
  it('purges ended rows but no failed one when their time is over, which frees their ids', async () => {
    const { outbox, begin, work, reaches, count, statusOf } = await setUp(engine);
    const { transaction, end } = await begin();
    await outbox.enqueue('job', {}, { transaction, id: 'kept' });
    await outbox.enqueue('job', {}, { transaction, id: 'unsent', keep: 0, delay: 3600 });
    await outbox.enqueue('job', { n: 'bad' }, { transaction, id: 'failed', keep: 0 });
    for (const n of range(600)) await outbox.enqueue('job', {}, { transaction, id: String(n), keep: 0 });
    await end('COMMIT');
    await Promise.all([outbox.start(), work((n) => n === 'bad' && fail())]);
    await expect.poll(() => count()).toBe(3);
    expect(await Promise.all(['kept', 'unsent', 'failed'].map(statusOf))).toEqual(['completed', 'waiting', 'failed']);
    await reaches((await outbox.enqueue('job', {}, { id: '0' })).id, 'completed');
  });

  it('never purges a job that another comes after, until that one has ended', async () => {
    speedUp(5, 'outboxTimings');
    const { outbox, work, reaches, count } = await setUp(engine);
    await outbox.enqueue('job', { n: 'a' }, { id: 'a', keep: 0 });
    await outbox.enqueue('job', { n: 'child' }, { id: 'child', keep: 0, after: ['b', 'a'] });
    const seen = gate<unknown>();
    await Promise.all([outbox.start(), work(async (n) => (n === 'child' ? seen.open(await outbox.get('a')) : n))]);
    await reaches('a', 'completed');
    await reaches((await outbox.enqueue('job', {}, { keep: 0 })).id, undefined);
    await outbox.enqueue('job', {}, { id: 'b', keep: 0 });
    expect(await seen).toMatchObject({ result: 'a' });
    await expect.poll(() => count()).toBe(0);
  });
});
