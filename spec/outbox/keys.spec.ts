import { expect, it } from 'vitest';
import { gate } from '../support/queues.js';
import { describeEachEngine } from './support/engines.js';
import { fail, range, setUp } from './support/setup.js';

describeEachEngine('keys', (engine) => {
  it('run in order and one at a time, through retries and across workers', async () => {
    const { outbox, work, count } = await setUp(engine);
    const steps: Record<string, string[]> = { a: [], b: [], c: [] };
    const handler = async (job: unknown, attempt: number) => {
      const [key, n] = job as [string, number];
      steps[key]!.push(`start ${n}`);
      await new Promise(setImmediate);
      steps[key]!.push(`end ${n}`);
      if (n % 3 === 0 && attempt === 1) fail();
    };
    await Promise.all([work(handler, 2), work(handler, 2), outbox.start()]);
    for (const n of range(10)) for (const key in steps) await outbox.enqueue('job', { n: [key, n] }, { key });

    await expect.poll(() => count("outcome = 'completed'")).toBe(30);
    const expected = range(10).flatMap((n) => range(n % 3 === 0 ? 2 : 1).flatMap(() => [`start ${n}`, `end ${n}`]));
    expect(steps).toEqual({ a: expected, b: expected, c: expected });
  });

  it('hold up no other job, however many wait behind one', async () => {
    const { outbox, begin, work, ran, reaches, statusOf } = await setUp(engine);
    const { transaction, end } = await begin();
    for (const n of range(600)) await outbox.enqueue('job', { n }, { transaction, key: 'busy', id: `busy ${n}` });
    await outbox.enqueue('job', { n: 'other' }, { transaction, key: 'other', id: 'other' });
    await end('COMMIT');
    await Promise.all([outbox.start(), work((n) => (n === 0 ? gate() : undefined))]);
    await reaches('other', 'completed');
    expect(ran).toEqual([0, 'other']);
    expect([await statusOf('busy 0'), await statusOf('busy 1')]).toEqual(['sent', 'waiting']);
  });

  it('go on after a job that failed for good, or was cancelled', async () => {
    const { outbox, work, ran, reaches, caughtUp } = await setUp(engine);
    await outbox.enqueue('job', { n: 'delayed' }, { key: 'k', id: 'delayed', delay: 3600 });
    await outbox.enqueue('job', { n: 'bad' }, { key: 'k' });
    await outbox.enqueue('job', { n: 'unwanted' }, { key: 'k', id: 'unwanted' });
    await outbox.enqueue('job', { n: 'last' }, { key: 'k', id: 'last' });
    await Promise.all([outbox.start(), work((n) => n === 'bad' && fail())]);
    await caughtUp();
    expect(ran).toEqual([]);
    await outbox.cancel('unwanted');
    await outbox.cancel('delayed');
    await reaches('last', 'completed');
    expect(ran).toEqual(['bad', 'last']);
  });

  it('wait for a failed job that is retried', async () => {
    const { outbox, work, admin, reaches, caughtUp, statusOf } = await setUp(engine);
    const release = gate();
    let runs = 0;
    await Promise.all([outbox.start(), work(() => (++runs === 1 ? fail() : release))]);
    await reaches((await outbox.enqueue('job', {}, { key: 'k', id: 'a' })).id, 'failed');
    await admin().retry({ all: true });
    await reaches('a', 'sent');
    await outbox.enqueue('job', {}, { key: 'k', id: 'b' });
    await caughtUp();
    expect(await statusOf('b')).toBe('waiting');
    release.open();
    await reaches('b', 'completed');
  });

  it.runIf(engine.url)('make a job that is committed late wait for the one that runs', async () => {
    const { outbox, begin, work, ran, reaches, caughtUp, statusOf } = await setUp(engine);
    const release = gate();
    await Promise.all([outbox.start(), work(() => release)]);
    const { transaction, end } = await begin();
    await outbox.enqueue('job', { n: 'late' }, { key: 'k', id: 'late', transaction });
    await outbox.enqueue('job', { n: 'prompt' }, { key: 'k' });
    await expect.poll(() => ran).toEqual(['prompt']);
    await end('COMMIT');
    await caughtUp();
    expect(await statusOf('late')).toBe('waiting');
    release.open();
    await reaches('late', 'completed');
  });
});

describeEachEngine('replace', (engine) => {
  it('debounces: the last job takes the place of those that wait', async () => {
    const { outbox, work, ran, reaches, caughtUp } = await setUp(engine);
    await Promise.all([outbox.start(), work()]);
    await outbox.enqueue('job', { n: 'other key' }, { key: 'other', id: 'other', delay: 3600 });
    await outbox.enqueue('job', { n: 1 }, { key: 'k', id: '1', delay: 3600 });
    await outbox.enqueue('job', { n: 2 }, { key: 'k', id: '2' });
    await caughtUp();
    await outbox.enqueue('job', { n: 3 }, { key: 'k', id: '3', replace: true, delay: 3600 });
    await reaches('2', 'replaced');
    await outbox.enqueue('job', { n: 4 }, { key: 'k', id: '4', replace: true });
    await outbox.enqueue('job', { n: 5 }, { key: 'k', id: '5' });
    await reaches('5', 'completed');
    expect(ran).toEqual([4, 5]);
    for (const id of ['1', '2', '3']) await reaches(id, 'replaced');
    await reaches('other', 'waiting');
  });

  it('leaves a running job alone, which does not swallow the new one', async () => {
    const { outbox, work, ran, reaches, caughtUp, statusOf } = await setUp(engine);
    const release = gate();
    await Promise.all([outbox.start(), work(() => release)]);
    await outbox.enqueue('job', { n: 1 }, { key: 'k', id: '1', replace: true });
    await expect.poll(() => ran).toEqual([1]);
    await outbox.enqueue('job', { n: 2 }, { key: 'k', id: '2', replace: true });
    await outbox.enqueue('job', { n: 3 }, { key: 'k', id: '3', replace: true });
    await caughtUp();
    expect(await Promise.all(['1', '2', '3'].map(statusOf))).toEqual(['sent', 'replaced', 'waiting']);
    release.open();
    await reaches('3', 'completed');
    expect([ran, await statusOf('1')]).toEqual([[1, 3], 'completed']);
  });

  it('runs only the last of a backlog that spans batches', async () => {
    const { outbox, begin, work, ran, reaches } = await setUp(engine);
    const { transaction, end } = await begin();
    for (const n of range(1100))
      await outbox.enqueue('job', { n }, { transaction, key: 'k', replace: true, id: `${n}` });
    await end('COMMIT');
    await Promise.all([outbox.start(), work()]);
    await reaches('1099', 'completed');
    expect(ran).toEqual([1099]);
  });
});
