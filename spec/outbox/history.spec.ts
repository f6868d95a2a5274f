import fc from 'fast-check';
import { interval, lastValueFrom, of, take } from 'rxjs';
import type { Outbox, OutboxJobQuery } from 'signalstalk/outbox';
import { describe, expect, it } from 'vitest';
import { embeddedServer } from '../support/queues.js';
import { connectSqlite, describeEachEngine } from './support/engines.js';
import { anyDate, fail, outboxOn, range, setUp, withStep } from './support/setup.js';

async function idsOf(outbox: Outbox, query: OutboxJobQuery) {
  const ids: string[] = [];
  let after: string | undefined;
  do {
    const page = await outbox.jobs({ ...query, after });
    ids.push(...page.jobs.map(({ id }) => id));
    after = page.next;
  } while (after);
  return ids;
}

describeEachEngine('the record of a job', (engine) => {
  it.each([{}, { tenant: 'a b' }])('has its last error until its retry, and then none, with %j', async (options) => {
    const { outbox, consumer, admin, query, table, reaches } = await setUp(engine);
    const start = Date.now() - 1;
    await outbox.enqueue('job', { n: 1 }, { id: 'a', key: 'k é', ...options });
    const fresh = await outbox.get('a');
    expect(fresh).toEqual({
      ...{ id: 'a', name: 'job', args: { n: 1 }, tube: 'job', status: 'waiting', key: 'k é', attempts: 0, ...options },
      ...{ createdAt: anyDate, dueAt: anyDate },
    });

    const worker = consumer({ backoff: (attempt) => (attempt === 1 ? 0 : 3600) });
    worker.job('job', (_, { attempt }) => (attempt < 3 ? fail(`busy ${attempt}`) : undefined));
    await Promise.all([outbox.start(), worker.start()]);
    await expect
      .poll(() => outbox.get('a'))
      .toMatchObject({ status: options.tenant ? 'waiting' : 'sent', attempts: 2, error: { message: 'busy 2' } });
    expect((await outbox.get('a'))?.endedAt).toBeUndefined();

    if (options.tenant) await query(`UPDATE ${table} SET due = 0, child = 0 WHERE id = 'a'`);
    else await expect.poll(async () => (await admin().promote({ tube: 'job' })).count).toBe(1);
    await reaches('a', 'completed');
    const { error, attempts, createdAt, endedAt } = (await outbox.get('a'))!;
    expect([error, attempts, createdAt]).toEqual([undefined, 3, fresh?.createdAt]);
    const times = [start, Number(createdAt), Number(endedAt), Date.now() + 1];
    expect(times).toEqual(times.toSorted((a, b) => a - b));
  });

  it('has the time of every kind of ending, and loses it to a retry', async () => {
    const { outbox, work, reaches } = await setUp(engine);
    await outbox.enqueue('job', {}, { id: 'replaced', key: 'k' });
    await outbox.enqueue('job', {}, { id: 'completed', key: 'k', replace: true });
    await outbox.enqueue('job', {}, { id: 'cancelled' });
    await outbox.enqueue('job', { n: 1 }, { id: 'failed' });
    await outbox.enqueue('job', {}, { id: 'circle', after: ['other'] });
    await outbox.enqueue('job', {}, { id: 'other', after: ['circle'] });
    await outbox.publish('event', {}, { id: 'event' });
    await outbox.cancel('cancelled');
    const [, worker] = await Promise.all([outbox.start(), work((n) => n && fail())]);
    await expect.poll(async () => (await outbox.jobs()).jobs.filter(({ endedAt }) => endedAt)).toHaveLength(7);
    const attempts = Object.fromEntries((await outbox.jobs()).jobs.map((job) => [job.id, job.attempts]));
    expect(attempts).toEqual({ replaced: 0, completed: 1, cancelled: 0, failed: 1, circle: 0, other: 0, event: 0 });

    await worker.stop();
    await outbox.retry('failed');
    await reaches('failed', 'sent');
    const { endedAt, error, attempts: fresh } = (await outbox.get('failed'))!;
    expect([endedAt, error, fresh]).toEqual([undefined, undefined, 0]);
  });

  it('has the time at which it ended, and not that at which a relay heard of it', async () => {
    const { outbox, consumer, reaches } = await setUp(engine);
    await Promise.all([outbox.enqueue('job', {}, { id: 'a' }), outbox.start()]);
    await reaches('a', 'sent');
    await outbox.stop();
    await consumer()
      .job('job', () => undefined)
      .drain();
    const drainedAt = Date.now();
    await expect.poll(() => Date.now()).toBeGreaterThan(drainedAt + 5);
    await outbox.start();
    await reaches('a', 'completed');
    expect(Number((await outbox.get('a'))?.endedAt)).toBeLessThanOrEqual(drainedAt);
  });

  it('completes a stream that outlives its ttr, since each value restarts the time limit', async () => {
    const { outbox, work } = await setUp(engine);
    await work(() => interval(50).pipe(take(45)));
    await Promise.all([outbox.enqueue('job', {}, { id: 'a', ttr: 3 }), outbox.start()]);
    expect(await lastValueFrom(outbox.watch('a'))).toMatchObject({ status: 'completed', result: 44 });
  });

  it('has the last value of a stream, while it runs and after it has failed', async () => {
    const { outbox, work, reaches } = await setUp(engine);
    let goOn!: () => void;
    await work(async function* () {
      yield { done: 1 };
      yield { done: 2, at: new Date(0) };
      await new Promise<void>((resolve) => (goOn = resolve));
      yield { done: 3 };
      yield { done: 4 };
      fail();
    });
    await Promise.all([outbox.enqueue('job', {}, { id: 'a' }), outbox.start()]);
    await expect.poll(async () => (await outbox.get('a'))?.progress).toEqual({ done: 2, at: new Date(0) });
    goOn();
    await reaches('a', 'failed');
    expect((await outbox.get('a'))?.progress).toEqual({ done: 4 });
  });
});

describeEachEngine('outbox.jobs', (engine) => {
  it('gives the jobs that meet its filters, the newest first, in pages of any size', async () => {
    const { outbox, work, reaches, caughtUp, query, table } = await setUp(engine);
    const names = ['job', 'a "b" é', 'a "b" é ', 'x'.repeat(2000), `${'x'.repeat(2000)}y`];
    for (const n of range(40)) {
      const options = { key: n % 4 ? undefined : `k ${n % 8}`, tenant: n % 3 ? undefined : `t%${n % 2}` };
      const waits = [{ delay: 3600 }, { after: ['never'] }][n % 7];
      await outbox.enqueue(names[n % 5]!, { n }, { id: `${n}`, tube: n % 5 ? 'idle' : 'job', ...options, ...waits });
    }
    // Some share a millisecond, and a later row may have an earlier time.
    await query(`UPDATE ${table} SET created = 1000 + (seq * 7) % 11 WHERE seq > 0`);
    await Promise.all([outbox.cancel('2'), outbox.start(), work((n) => n === 10 && fail())]);
    await Promise.all([reaches('5', 'completed'), reaches('10', 'failed'), reaches('25', 'completed'), caughtUp()]);
    await outbox.stop();
    await query(`DELETE FROM ${table} WHERE name = 'marker'`);
    const all = await Promise.all(range(40).map(async (n) => (await outbox.get(`${n}`))!));
    all.sort((a, b) => Number(b.createdAt) - Number(a.createdAt) || Number(b.id) - Number(a.id));
    expect(new Set(all.map(({ status }) => status)).size).toBe(6);
    expect((await outbox.jobs()).jobs).toEqual(all);

    const filters = fc.record(
      {
        name: fc.constantFrom(...names, 'JOB'),
        status: fc.subarray([...new Set(all.map(({ status }) => status))], { minLength: 1 }),
        tube: fc.constantFrom('job', 'idle', 'id'),
        key: fc.constantFrom('k 0', 'k 4', 'k'),
        tenant: fc.constantFrom('t%0', 't%1', 't%'),
        since: fc.integer({ min: 1000, max: 1011 }).map((ms) => new Date(ms)),
        until: fc.integer({ min: 1000, max: 1011 }).map((ms) => new Date(ms)),
      },
      { requiredKeys: [] },
    );
    const sparse = fc.tuple(
      filters,
      fc.subarray(['name', 'tube', 'status', 'key', 'tenant', 'since', 'until'], { maxLength: 2 }),
    );
    const check = async ([given, kept]: [OutboxJobQuery, string[]], limit: number) => {
      const filter: OutboxJobQuery = Object.fromEntries(Object.entries(given).filter(([key]) => kept.includes(key)));
      const { status, since = 0, until = Infinity } = filter;
      const wanted = all.filter(
        (job) =>
          (['name', 'tube', 'key', 'tenant'] as const).every((field) => job[field] === (filter[field] ?? job[field])) &&
          (status?.includes(job.status) ?? true) &&
          job.createdAt! >= since &&
          job.createdAt! < until,
      );
      expect(await idsOf(outbox, { ...filter, limit })).toEqual(wanted.map(({ id }) => id));
    };
    await fc.assert(fc.asyncProperty(sparse, fc.constantFrom(3, 40, 1000), check), { seed: 32, numRuns: 60 });
  });

  it('finds text in any script, with no wildcards', async () => {
    const { outbox, work, reaches } = await setUp(engine);
    const texts = [
      '100%',
      '100 x',
      'a_b',
      'axb',
      'ΟΔΟΣΤΡΩΜΑ',
      'Привет',
      '東京 🎉',
      'Zoe\u0308',
      'C:\\"x"',
      "it's (a.*)",
    ];
    for (const [id, to] of texts.entries()) await outbox.enqueue('other', { to, list: [1, id] }, { id: `${id}` });
    await outbox.enqueue('job', { n: 1 }, { id: 'thrown', key: 'Schlüssel', tenant: 'Mandant' });
    await outbox.enqueue('job', { n: 0 }, { id: 'returned' });
    await Promise.all([outbox.start(), work((n) => (n ? fail('No mailbox for Žofie') : { receipt: 'R-77' }))]);
    await Promise.all([reaches('thrown', 'failed'), reaches('returned', 'completed')]);
    const found = {
      ...{ '0%': '0', a_: '2', οδος: '4', пРИВ: '5', '京 🎉': '6', zoë: '7', 'c:\\"x"': '8', "'s (a.*)": '9' },
      ...{ '{ "to": "axb", "list": [ 1, 3 ] }': '3', žofie: 'thrown', SCHLÜ: 'thrown', mandant: 'thrown' },
      ...{ 'r-77': 'returned', returned: 'returned', 'history.spec': '' },
    };
    for (const [search, id] of Object.entries(found)) {
      expect([search, (await idsOf(outbox, { search })).join()]).toEqual([search, id]);
    }
  });

  it("finds an event and its copies by the event's key", async () => {
    const { outbox, consumer, reaches } = await setUp(engine);
    for (const group of ['a', 'b'])
      await consumer({ group })
        .on('placed', () => undefined)
        .start();
    await outbox.publish('placed', {}, { id: 'first', key: 'order' });
    await outbox.publish('placed', {}, { id: 'second', key: 'order2' });
    await outbox.start();
    await reaches('second', 'completed');
    const { jobs } = await outbox.jobs({ key: 'order' });
    expect(jobs.map(({ name, key, tube }) => `${name} ${key} ${tube.split('.')[0]}`).sort()).toEqual([
      'placed order placed',
      'placed order placed/a',
      'placed order placed/b',
    ]);
    expect((await outbox.jobs({ name: 'placed' })).jobs).toHaveLength(6);
  });
});

describe('outbox.jobs', () => {
  const onSqlite = async () => outboxOn(connectSqlite(), await embeddedServer());
  const copies = (table: string, count: number) =>
    `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${count}) ` +
    `INSERT INTO ${table} (id, state, due, job, name, created) ` +
    `SELECT 'copy' || i, state, due, job, name, created FROM n, ${table} WHERE id = 'other'`;

  it('searches in bounded steps, and goes on where it stopped', async () => {
    const { outbox, query, table } = await onSqlite();
    await outbox.enqueue('job', { text: 'needle' }, { id: 'wanted' });
    await outbox.enqueue('job', {}, { id: 'other' });
    await query(copies(table, 7000));
    expect(await outbox.jobs({ search: 'needle' })).toEqual({ jobs: [], next: expect.any(String) as string });
    expect(await idsOf(outbox, { search: 'needle' })).toEqual(['wanted']);
  });

  it('ends a page early rather than read many large jobs, and leaves none out', async () => {
    const { another, query, table } = await onSqlite();
    const outbox = another({ maxJobSize: 2 ** 21 });
    await outbox.enqueue('job', { text: 'x'.repeat(2 ** 20) }, { id: 'other' });
    await query(copies(table, 24));
    expect((await outbox.jobs()).jobs.length).toBeLessThan(25);
    expect(new Set(await idsOf(outbox, {})).size).toBe(25);
  });

  it('lists a row that cannot be read, with the reason', async () => {
    const { outbox, query, table } = await onSqlite();
    await outbox.enqueue('job', {}, { id: 'a' });
    await query(`UPDATE ${table} SET job = 'x' WHERE id = 'a'`);
    expect((await outbox.jobs()).jobs).toMatchObject([
      { id: 'a', unreadable: expect.stringContaining('column') as string },
    ]);
  });

  it.each([
    [{ status: 'done' }, 'status must be one or more of waiting'],
    [{ status: [] }, 'status must be'],
    [{ state: 'failed' }, 'Use status.'],
    [{ since: '2027-01-01' }, 'since must be a valid Date'],
    [{ until: new Date(NaN) }, 'until must be a valid Date'],
    [{ after: '1; --' }, 'after must be the next of an earlier page'],
    [{ limit: 1001 }, 'limit must be'],
    [{ key: '' }, 'key must be'],
    [{ name: 7 }, 'name must be'],
    [{ search: 'x'.repeat(1001) }, 'at most 1000 characters'],
  ])('refuses bad input: %#', async (query, message) => {
    const { outbox } = await onSqlite();
    await expect(outbox.jobs(query as OutboxJobQuery)).rejects.toThrow(message);
  });

  it('finds any piece of any text', async () => {
    const { outbox } = await onSqlite();
    const unit = fc.oneof(
      fc.constantFrom(...' {}[]:,"\\/$()*+.?^|-%_'.split('')),
      fc.constantFrom('a', 'É', 'ς', '🎉'),
    );
    const check = async (start: string, search: string, end: string) => {
      const { id } = await outbox.enqueue('job', { text: start + search + end });
      expect((await outbox.jobs({ search, limit: 1 })).jobs[0]?.id).toBe(id);
    };
    const text = fc.string({ unit });
    await fc.assert(fc.asyncProperty(text, text, text, check), { seed: 32, numRuns: 150 });
  });

  it("keeps jobs, events and ticks for the outbox's keep, unless they have their own", async () => {
    const { another, query, table } = await onSqlite();
    const outbox = another({ keep: 7 * 86_400 });
    await outbox.enqueue('job');
    await outbox.publish('event');
    await outbox.enqueue('own', {}, { keep: 5 });
    await outbox.schedule('tick', '* * * * * *');
    await outbox.start();
    await expect
      .poll(() => query(`SELECT DISTINCT name, keep FROM ${table} WHERE name IS NOT NULL ORDER BY name`))
      .toEqual(['event', 'job', 'own', 'tick'].map((name) => ({ name, keep: name === 'own' ? 5 : 604_800 })));
    expect(() => another({ keep: -1 })).toThrow('keep must be');
  });
});

describe("a handler's progress", () => {
  const onSqlite = async () => outboxOn(connectSqlite(), await embeddedServer());

  it('floods neither the server nor the table from a tight loop, and is seen while that runs', async () => {
    const { another, outbox, query, work, reaches, reportTube, wire } = await onSqlite();
    let writes = 0;
    const relay = another({ database: withStep(query, (sql) => sql.includes('b.progress') && writes++) });
    let [values, isSeen] = [0, false];
    await work(async function* () {
      while (!isSeen) yield await Promise.resolve(++values);
    });
    const start = performance.now();
    await Promise.all([outbox.enqueue('job', {}, { id: 'a' }), relay.start()]);
    await expect.poll(async () => (await outbox.get('a'))?.progress ?? 0).toBeGreaterThan(1);
    isSeen = true;
    await reaches('a', 'completed');
    expect(await outbox.get('a')).toMatchObject({ progress: values, result: values });
    const allowed = (performance.now() - start) / 100 + 5;
    const puts = Number((await (await wire()).stats(`stats-tube ${await reportTube()}`))?.['total-jobs']);
    expect([values > 10 * allowed, writes <= allowed, puts <= allowed]).toEqual([true, true, true]);
  });

  it('does not pile up while no relay runs', async () => {
    const { outbox, muteWriter, work, reaches, reportTube, wire } = await onSqlite();
    await (await muteWriter()).enqueue('job', {}, { id: 'a' });
    await outbox.start();
    await reaches('a', 'sent');
    await outbox.stop();
    const [client, tube] = [await wire(), await reportTube()];
    let unread: number | undefined;
    await work(async function* () {
      for (const end = performance.now() + 450; performance.now() < end;) yield 1;
      unread = (await client.counts(tube)).ready;
    });
    await expect.poll(() => unread).toBe(1);
  });

  it('is logged if it cannot be sent, and the job completes', async () => {
    const { outbox, work, reaches, logged } = await onSqlite();
    await work(() => of(() => 1, 2));
    await Promise.all([outbox.enqueue('job', {}, { id: 'a' }), outbox.start()]);
    await reaches('a', 'completed');
    expect(await outbox.get('a')).toMatchObject({ progress: 2, result: 2 });
    expect(logged).toEqual([expect.stringContaining('cannot keep the progress of job')]);
  });
});
