import { InvalidInputError, JobTooBigError, PermanentError } from 'signalstalk/jobs';
import { expect, it } from 'vitest';
import { describeEachEngine } from './support/engines.js';
import { anyDate, fail, MANY_JOBS, range, setUp } from './support/setup.js';

describeEachEngine('outbox.enqueue', (engine) => {
  it('runs a committed job, and keeps its result', async () => {
    const { outbox, begin, work, reaches, logged } = await setUp(engine);
    const { transaction, end } = await begin();
    const { id } = await outbox.enqueue('job', { n: 2n ** 60n }, { transaction });
    await end('COMMIT');
    expect(await outbox.get(id)).toEqual({
      id,
      name: 'job',
      args: { n: 2n ** 60n },
      status: 'waiting',
      ...{ tube: 'job', attempts: 0, createdAt: anyDate, dueAt: anyDate },
    });

    await outbox.start();
    await reaches(id, 'sent');
    await work((n) => ({ twice: (n as bigint) * 2n, text: 'é\0😀' }));
    await reaches(id, 'completed');
    expect((await outbox.get(id))?.result).toEqual({ twice: 2n ** 61n, text: 'é\0😀' });
    expect(await outbox.get('unknown')).toBeUndefined();
    expect(logged).toEqual([]);
  });

  it('sends nothing of a transaction that rolls back, however long it was open', async () => {
    const { outbox, begin, work, ran, reaches, another, query, table } = await setUp(engine);
    let polls = 0;
    const watched = (sql: string, values: string[]) => (polls++, query(sql, values));
    await Promise.all([work(), another({ database: { dialect: engine.dialect, query: watched }, table }).start()]);

    const { transaction, end } = await begin();
    await outbox.enqueue('job', { n: 'rolled back' }, { transaction, id: 'a' });
    // PGlite lets no other statement run meanwhile.
    const seen = polls + (engine.name === 'PGlite' ? 0 : 30);
    await expect.poll(() => polls).toBeGreaterThanOrEqual(seen);
    await end('ROLLBACK');

    await reaches((await outbox.enqueue('job', { n: 'later' })).id, 'completed');
    expect(ran).toEqual(['later']);
    expect(await outbox.get('a')).toBeUndefined();
  });

  it.runIf(engine.url)('sends a commit that lands after later ones, and is not held up by it', async () => {
    const { outbox, begin, work, ran, reaches } = await setUp(engine);
    await Promise.all([work(), outbox.start()]);
    const slow = await begin();
    await outbox.enqueue('job', { n: 'plain' }, { transaction: slow.transaction, id: 'plain' });
    await outbox.enqueue('job', { n: 'keyed' }, { transaction: slow.transaction, id: 'keyed', key: 'k' });
    await reaches((await outbox.enqueue('job', { n: 1 }, { key: 'k', replace: true })).id, 'completed');
    await reaches((await outbox.enqueue('job', { n: 2 }, { keep: 0 })).id, undefined);
    await slow.end('COMMIT');
    await reaches('plain', 'completed');
    await reaches('keyed', 'completed');
    expect(ran.toSorted()).toEqual([1, 2, 'keyed', 'plain']);
  });

  it('ignores a second job with an id, and leaves its transaction usable', async () => {
    const { outbox, begin, work, ran, reaches } = await setUp(engine);
    const first = await outbox.enqueue('job', { n: 1 }, { id: 'once' });
    const { transaction, end } = await begin();
    const second = await outbox.enqueue('job', { n: 2 }, { id: 'once', transaction });
    await outbox.enqueue('job', { n: 3 }, { id: 'other', transaction });
    await Promise.all([work(), engine.url && outbox.start()]);
    // The open transaction does not keep the first job from running.
    if (engine.url) await reaches('once', 'completed');
    await end('COMMIT');

    await outbox.start();
    await reaches('other', 'completed');
    await reaches('once', 'completed');
    expect(ran).toEqual([1, 3]);
    if (engine.url) expect([first.duplicate, second.duplicate]).toEqual([false, true]);
  });

  it('stores one job when many enqueue the same id at once', async () => {
    const { outbox, count } = await setUp(engine);
    await Promise.all(range(12).map((n) => outbox.enqueue('job', { n }, { id: 'same' })));
    expect(await count()).toBe(1);
  });

  it('keeps any text as it is, and tells ids apart that a collation would not', async () => {
    const { outbox, work, reaches, ran } = await setUp(engine);
    const ids = ['a', 'A', 'a ', 'á', 'a\0', "'); DROP TABLE x; --", '\\', '\\u005c', '$1 ? :x $$', '😀', '\ud83d'];
    ids.push('signalstalk relay', '😀'.repeat(127), 'é'.repeat(255));
    await Promise.all([work((n) => n), outbox.start()]);
    for (const [index, id] of ids.entries()) {
      await outbox.enqueue('job', { n: id }, { id, key: id, after: ids.slice(0, index) });
    }
    await reaches(ids.at(-1)!, 'completed');
    expect(ran).toEqual(ids);
    for (const id of ids) expect(await outbox.get(id)).toMatchObject({ id, args: { n: id }, result: id });
  });

  it('keeps a delayed job in the table until its time, and passes on the other options', async () => {
    const { outbox, consumer, reaches, statusOf, caughtUp } = await setUp(engine);
    await outbox.start();
    const at = new Date(Date.now() + 600);
    await outbox.enqueue('job', {}, { id: 'far', delay: 4294967295 });
    await outbox.enqueue('job', {}, { id: 'far keyed', at: new Date('2100-01-01'), key: 'k' });
    await outbox.enqueue('job', {}, { id: 'soon', at, tube: 'other', pri: 7, ttr: 9, attempts: 2, backoff: 0 });
    const runs: unknown[] = [];
    await consumer({ attempts: 1 })
      .job('job', (_, { pri, ttr, attempt }) => fail(String(runs.push([pri, ttr, attempt, Date.now() >= +at]))), {
        tube: 'other',
      })
      .start();
    await reaches('soon', 'failed');
    expect(runs).toEqual([
      [7, 9, 1, true],
      [7, 9, 2, true],
    ]);
    await caughtUp();
    expect([await statusOf('far'), await statusOf('far keyed')]).toEqual(['waiting', 'waiting']);
  });

  it('keeps the error of a job that failed for good', async () => {
    const { outbox, work, reaches } = await setUp(engine);
    await Promise.all([outbox.start(), work(() => Promise.reject(new PermanentError('no mailbox')))]);
    await outbox.enqueue('job', {}, { id: 'a' });
    await reaches('a', 'failed');
    const error = { name: 'PermanentError', message: 'no mailbox', code: 'PERMANENT' };
    expect(await outbox.get('a')).toMatchObject({ error });
  });

  it('sends more jobs than one batch holds, each once', async () => {
    const { outbox, begin, work, ran, count } = await setUp(engine);
    const { transaction, end } = await begin();
    for (const n of range(1100)) await outbox.enqueue('job', { n }, { transaction });
    await end('COMMIT');
    await Promise.all([outbox.start(), work()]);
    await expect.poll(() => count("outcome = 'completed'"), MANY_JOBS).toBe(1100);
    expect(ran.toSorted((a, b) => Number(a) - Number(b))).toEqual(range(1100));
  });

  it('refuses bad input before anything is written', async () => {
    const { outbox, count } = await setUp(engine);
    const refusals: [string, string, unknown, object][] = [
      ['name', 'user:created', {}, {}],
      ['tube', 'job', {}, { tube: 'signalstalk.outbox.x' }],
      ['args.when', 'job', { when: /today/ }, {}],
      ['pri', 'job', {}, { pri: -1 }],
      ['at', 'job', {}, { at: new Date(), delay: 1 }],
      ['id', 'job', {}, { id: 42 }],
      ['id', 'job', {}, { id: '' }],
      ['key', 'job', {}, { key: 'k'.repeat(256) }],
      ['replace', 'job', {}, { replace: true }],
      ['replace', 'job', {}, { replace: 'yes', key: 'k' }],
      ['always', 'job', {}, { always: true }],
      ['after', 'job', {}, { after: 'a' }],
      ['after', 'job', {}, { id: 'a', after: ['a'] }],
      ['after[1]', 'job', {}, { after: ['a', undefined] }],
      ['after.length', 'job', {}, { after: range(1001).map(String) }],
      ['keep', 'job', {}, { keep: 0.5 }],
      ['transaction', 'job', {}, { transaction: {} }],
      ['trx', 'job', {}, { trx: {} }],
    ];
    for (const [field, name, args, options] of refusals) {
      const error = await outbox.enqueue(name, args, options).catch((error: unknown) => error);
      expect(error).toBeInstanceOf(InvalidInputError);
      expect(error).toMatchObject({ field });
    }
    await expect(outbox.enqueue('job', { text: 'x'.repeat(65_535) })).rejects.toThrow(JobTooBigError);
    expect(await count()).toBe(0);
  });
});
