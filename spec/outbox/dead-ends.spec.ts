import { expect, it } from 'vitest';
import { describeEachEngine } from './support/engines.js';
import { range, setUp } from './support/setup.js';

describeEachEngine('no job waits for ever:', (engine) => {
  it.each(['before', 'after'])('a cancel frees the id and ends what waited, %s a relay has seen it', async (when) => {
    const { outbox, work, ran, reaches, caughtUp, statusOf, begin } = await setUp(engine);
    await outbox.enqueue('job', { n: 'old' }, { id: 'a', delay: 3600 });
    await outbox.enqueue('job', { n: 'child' }, { id: 'child', after: ['a'], key: 'k' });
    await outbox.enqueue('job', { n: 'grandchild' }, { id: 'grandchild', after: ['child'] });
    await outbox.enqueue('job', { n: 'behind' }, { id: 'behind', key: 'k' });
    if (when === 'after')
      await outbox
        .start()
        .then(caughtUp)
        .then(() => outbox.stop());
    await outbox.cancel('a');

    const { transaction, end } = await begin();
    const again = (n: string) => outbox.enqueue('job', { n }, { id: 'a', transaction });
    expect([await again('new'), await again('third')]).toMatchObject([{ duplicate: false }, { duplicate: true }]);
    await end('COMMIT');
    await outbox.enqueue('job', { n: 'late' }, { id: 'late', after: ['a'] });
    await Promise.all([outbox.start(), work()]);

    await Promise.all([
      reaches('late', 'completed'),
      reaches('behind', 'completed'),
      reaches('grandchild', 'cancelled'),
    ]);
    expect([ran.toSorted(), await statusOf('child')]).toEqual([['behind', 'late', 'new'], 'cancelled']);
  });

  it('a chain that is cancelled can be enqueued again at once, in either order', async () => {
    const { outbox, work, ran, reaches, begin } = await setUp(engine);
    const chain = { a: undefined, b: ['a'], c: ['b'] };
    for (const [id, after] of Object.entries(chain)) await outbox.enqueue('job', { n: 'old' }, { id, after });
    await outbox.cancel('a');
    const { transaction, end } = await begin();
    for (const [id, after] of Object.entries(chain).reverse())
      await outbox.enqueue('job', { n: id }, { id, after, transaction });
    await end('COMMIT');
    await Promise.all([outbox.start(), work()]);
    await reaches('c', 'completed');
    expect(ran).toEqual(['a', 'b', 'c']);
  });

  it.runIf(engine.url)(
    'an id that is freed during a transaction is free in it, which holds up no other job',
    async () => {
      const { outbox, work, reaches, begin, table } = await setUp(engine);
      await outbox.enqueue('job', {}, { id: 'a', delay: 3600 });
      const { transaction, end } = await begin();
      await (transaction as { query(sql: string): Promise<unknown> }).query(`SELECT 1 FROM ${table}`);
      await outbox.cancel('a');
      const { duplicate } = await outbox.enqueue('job', {}, { id: 'a', transaction });
      await Promise.all([outbox.start(), work()]);
      await reaches((await outbox.enqueue('job', {}, { id: 'z', key: 'k' })).id, 'completed').finally(() =>
        end('COMMIT'),
      );
      expect(duplicate).toBe(false);
      await reaches('a', 'completed');
    },
  );

  it('a job with always does not need a cancelled parent to be kept', async () => {
    const { outbox, work, reaches } = await setUp(engine);
    await outbox.enqueue('job', {}, { id: 'a', keep: 0 });
    await outbox.enqueue('job', {}, { id: 'tidy', after: ['a', 'b'], always: true });
    await outbox.cancel('a');
    await Promise.all([outbox.start(), work()]);
    await reaches('a', undefined);
    await outbox.enqueue('job', {}, { id: 'b' });
    await reaches('tidy', 'completed');
  });

  it('a job may replace its own parent', async () => {
    const { outbox, work, reaches } = await setUp(engine);
    await outbox.enqueue('job', {}, { id: 'a', key: 'k' });
    await outbox.enqueue('job', {}, { id: 'b', key: 'k', replace: true, after: ['a'] });
    await Promise.all([outbox.start(), work()]);
    await reaches('b', 'completed');
  });

  it("a circle fails that closes only when a key's line moves on", async () => {
    const { outbox, reaches, caughtUp } = await setUp(engine);
    await outbox.enqueue('job', {}, { id: 'head', key: 'k' });
    await outbox.enqueue('job', {}, { id: 'a', after: ['c'] });
    await outbox.enqueue('job', {}, { id: 'b', key: 'k', after: ['a'] });
    await outbox.enqueue('job', {}, { id: 'c', key: 'k' });
    await outbox.start().then(caughtUp);
    await outbox.cancel('head');
    await Promise.all([reaches('b', 'failed'), reaches('c', 'sent')]);
  });

  it('of many that enqueue a freed id at once, one gets it', async () => {
    const { outbox } = await setUp(engine);
    await outbox.cancel((await outbox.enqueue('job', {}, { id: 'a' })).id);
    const receipts = await Promise.all(range(6).map((n) => outbox.enqueue('job', { n }, { id: 'a' })));
    const winners = receipts.flatMap(({ duplicate }, n) => (duplicate ? [] : { n }));
    expect(winners).toEqual([(await outbox.get('a'))?.args]);
  });

  it('a job follows each replacement of its parent, and leaves no row behind', async () => {
    const { outbox, work, ran, reaches, count, query, table } = await setUp(engine);
    const version = (n: string, delay: number) =>
      outbox.enqueue('job', { n }, { id: n, key: 'k', replace: true, delay });
    await Promise.all([outbox.start(), work(), version('first', 3600)]);
    for (const always of [false, true]) await outbox.enqueue('job', { n: 'child' }, { after: ['first'], always });
    await version('second', 3600);
    await reaches('first', 'replaced');
    await version('third', 0);
    await reaches((await outbox.enqueue('job', { n: 'child' }, { after: ['first'] })).id, 'completed');

    await expect.poll(() => count("state = 'ended'")).toBe(6);
    expect(ran).toEqual(['third', 'child', 'child', 'child']);
    await query(`UPDATE ${table} SET due = 0 WHERE state = 'ended'`);
    await expect.poll(() => count()).toBe(0);
  });

  it('a job fails if the replacement of its parent has left the table', async () => {
    const { outbox, work, reaches } = await setUp(engine);
    await outbox.enqueue('job', {}, { id: 'first', key: 'k' });
    await outbox.enqueue('job', {}, { id: 'second', key: 'k', replace: true, keep: 0 });
    await Promise.all([outbox.start(), work()]);
    await reaches('second', undefined);
    await reaches((await outbox.enqueue('job', {}, { id: 'child', after: ['first'] })).id, 'failed');
    expect((await outbox.get('child'))?.error?.code).toBe('AFTER_REPLACED');
  });

  it.each(['at once', 'one by one'])('a circle that is enqueued %s fails with the reason', async (how) => {
    const { outbox, reaches, caughtUp, statusOf, logged } = await setUp(engine);
    if (how === 'one by one') await outbox.start();
    for (const [id, parent] of Object.entries({
      outside: 'a',
      a: 'c',
      b: 'a',
      c: 'b',
      early: 'late',
      late: 'nobody',
    })) {
      await outbox.enqueue('job', {}, { id, after: [parent] });
      if (how === 'one by one') await caughtUp();
    }
    await outbox.start();
    for (const id of 'abc') await reaches(id, 'failed');
    const message: unknown = expect.stringMatching(/circle.*"[abc]", "[abc]", "[abc]"\./);
    expect((await outbox.get('b'))?.error).toMatchObject({ code: 'AFTER_CIRCLE', message });
    expect(await Promise.all(['outside', 'early', 'late'].map(statusOf))).toEqual(['blocked', 'blocked', 'blocked']);
    expect(logged).toHaveLength(3);
  });

  it('a job that comes after one behind it in its key fails, and that one runs', async () => {
    const { outbox, work, reaches, caughtUp } = await setUp(engine);
    await Promise.all([outbox.start(), work(), outbox.enqueue('job', {}, { id: 'a', key: 'k', after: ['b'] })]);
    await caughtUp();
    await reaches((await outbox.enqueue('job', {}, { id: 'b', key: 'k' })).id, 'completed');
    expect((await outbox.get('a'))?.error?.code).toBe('AFTER_CIRCLE');
  });
});
