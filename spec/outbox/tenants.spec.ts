import { readFileSync } from 'node:fs';
import { setTimeout as pause } from 'node:timers/promises';
import { RateLimitedError } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { embeddedServer, gate, nextOutcomes } from '../support/queues.js';
import { serverProcess } from '../support/servers.js';
import { speedUp } from '../support/timings.js';
import { connectSqlite, describeEachEngine } from './support/engines.js';
import { fail, MANY_JOBS, outboxOn, range, setUp, withStep } from './support/setup.js';

const onSqlite = async () => outboxOn(connectSqlite(), await embeddedServer());

describeEachEngine("a tenant's jobs", (engine) => {
  it('run in order, as many at once as their tenantConcurrency, on all workers', async () => {
    const { outbox, work, count, ran, begin } = await setUp(engine);
    const limits = { one: undefined, 'é "2': 2, many: 6 };
    const running = new Map<string, number>();
    const most: Record<string, number> = {};
    const full = gate();
    const handler = async (n: unknown) => {
      const [tenant] = n as [string];
      running.set(tenant, (running.get(tenant) ?? 0) + 1);
      most[tenant] = Math.max(most[tenant] ?? 0, running.get(tenant)!);
      if (ran.length === 9) full.open();
      await full.then(() => pause(2));
      running.set(tenant, running.get(tenant)! - 1);
    };
    const { transaction, end } = await begin();
    for (const index of range(20)) {
      for (const [tenant, tenantConcurrency] of Object.entries(limits)) {
        await outbox.enqueue('job', { n: [tenant, index] }, { tenant, tenantConcurrency, transaction });
      }
    }
    await end('COMMIT');
    await Promise.all([work(handler), work(handler), outbox.start()]);
    await expect.poll(() => count("outcome = 'completed' AND parent IS NULL"), MANY_JOBS).toBe(60);
    expect(most).toEqual({ one: 1, 'é "2': 2, many: 6 });
    expect(ran.filter((n) => (n as string[])[0] === 'one')).toEqual(range(20).map((index) => ['one', index]));
  });

  it('hold no place while they wait for their time, their key, a parent or a retry', async () => {
    const { outbox, work, ran, reaches, statusOf } = await setUp(engine);
    const add = (id: string, options = {}) => outbox.enqueue('job', { n: id }, { id, tenant: 't', ...options });
    await add('delayed', { delay: 600, key: 'k' });
    await add('behind', { key: 'k' });
    await add('later', { at: new Date(Date.now() + 600_000) });
    await add('blocked', { after: ['never'] });
    await add('failing', { backoff: 600, key: 'other' });
    await Promise.all([outbox.start(), work((n) => n === 'failing' && fail(), 2)]);
    await expect.poll(() => ran).toEqual(['failing']);
    await add('follower', { key: 'other' });
    await add('last', { after: ['free'] });
    await add('free');
    await reaches('last', 'completed');
    expect([ran, await statusOf('failing')]).toEqual([['failing', 'free', 'last'], 'waiting']);
    await expect.poll(() => outbox.stats()).toMatchObject({ delayed: 3, blocked: 3, waiting: 0, sent: 0 });
  });

  it('get the place of one that fails, is cancelled or is replaced, and say what they wait for', async () => {
    const { outbox, work, reaches, ran } = await setUp(engine);
    const add = (id: string, options = {}) => outbox.enqueue('job', { n: id }, { id, tenant: 't', ...options });
    for (const id of ['cancelled', 'failing', 'dropped']) await add(id);
    await outbox.start();
    await reaches('cancelled', 'sent');
    await add('replaced', { key: 'k' });
    await expect.poll(() => outbox.stats()).toMatchObject({ blocked: 3, waiting: 0, sent: 1 });
    expect((await outbox.blocked()).jobs[0]).toMatchObject({
      id: 'failing',
      waitsFor: [{ id: 'cancelled', reason: 'tenant', status: 'sent' }],
    });
    await add('last', { key: 'k', replace: true });
    await reaches('replaced', 'replaced');
    expect([await outbox.cancel('dropped'), await outbox.cancel('cancelled')]).toEqual([true, true]);
    await work((n) => n === 'failing' && ran.length === 1 && fail());
    await reaches('last', 'completed');
    await outbox.retry('failing');
    await reaches('failing', 'completed');
    expect(ran).toEqual(['failing', 'last', 'failing']);
  });

  it("do not wait until all of another tenant's rows are taken in", async () => {
    const { outbox, query, table, count, another } = await setUp(engine);
    await outbox.enqueue('job', {}, { tenant: 'a' });
    const columns = 'state, due, job, keep, tenant, places, parent, child';
    const id = (round: number) => (engine.dialect === 'mysql' ? `CONCAT(seq, '-${round}')` : `seq || '-${round}'`);
    for (const round of range(12)) {
      await query(`INSERT INTO ${table} (id, ${columns}) SELECT ${id(round)}, ${columns} FROM ${table} WHERE seq > 0`);
    }
    await outbox.enqueue('job', {}, { tenant: 'b', id: 'b' });
    const left = gate<number>();
    const watching = async (sql: string, values: string[]) => {
      if (values[0]?.includes('placed b') && sql.startsWith('UPDATE')) left.open(await count("state = 'arriving'"));
      return query(sql, values);
    };
    await another({ database: { dialect: engine.dialect, query: watching } }).start();
    expect(await left).toBeGreaterThan(3000);
  });
});

describe("a tenant's job", () => {
  it('takes turns with those of other tenants', async () => {
    const { outbox, consumer, count } = await onSqlite();
    const ran: unknown[] = [];
    for (const [tenant, jobs] of [
      ['big', 50],
      ['small', 5],
    ] as const) {
      for (let n = 0; n < jobs; n++) await outbox.enqueue('job', tenant, { tenant });
    }
    await Promise.all([
      outbox.start(),
      consumer()
        .job('job', (tenant) => ran.push(tenant))
        .start(),
    ]);
    await expect.poll(() => count("outcome = 'completed'"), MANY_JOBS).toBe(55);
    expect(ran.lastIndexOf('small')).toBeLessThan(20);
  });

  it('keeps its count of attempts over its retries, and over a server that loses everything', async () => {
    const server = await serverProcess();
    const { outbox, consumer, reaches, admin, count } = await outboxOn(connectSqlite(), server);
    const attempts: number[] = [];
    const worker = consumer({ attempts: 3, backoff: 1 }).job('job', (_, job) => {
      if (attempts.push(job.attempt) === 2) throw new RateLimitedError(1);
      if (attempts.length === 3) return job.release({ delay: 1 });
      return attempts.length <= 4 && fail();
    });
    await Promise.all([outbox.enqueue('job', {}, { id: 'a', tenant: 't' }), outbox.start(), worker.start()]);
    await expect.poll(() => count('attempts = 1')).toBe(1);
    await server.restart();
    await reaches('a', 'failed');
    await expect.poll(() => admin().failed()).toMatchObject({ jobs: [{ attempts: 3 }] });
    await admin().retry({ all: true });
    await reaches('a', 'completed');
    expect(attempts).toEqual([1, 2, 2, 3, 1]);
  });

  it('waits for its retry on a server that is draining, which would refuse its report', async () => {
    const server = await serverProcess();
    const { outbox, consumer, reaches, wire } = await outboxOn(connectSqlite(), server);
    const attempts: number[] = [];
    await Promise.all([outbox.enqueue('job', {}, { id: 'a', tenant: 't' }), outbox.start(), reaches('a', 'sent')]);
    server.signal('SIGUSR1');
    const direct = await wire();
    await expect.poll(() => direct.stats()).toMatchObject({ draining: 'true' });
    await consumer({ backoff: 1 })
      .job('job', (_, { attempt }) => attempts.push(attempt) === 1 && fail())
      .start();
    await expect.poll(() => attempts).toEqual([1, 2]);
  });

  it('loses its place if it fails and is retried before a relay has heard of either', async () => {
    const { outbox, work, reaches, admin, ran } = await onSqlite();
    const failing = gate();
    for (const id of 'ab') await outbox.enqueue('job', { n: id }, { id, key: 'k', tenant: 't' });
    await Promise.all([
      outbox.start(),
      work((n) => ran.length <= 2 && (n === 'a' ? fail() : failing.then(() => fail()))),
    ]);
    await expect.poll(() => ran).toEqual(['a', 'b']);
    await outbox.stop();
    failing.open();
    await expect.poll(async () => (await admin().failed()).jobs).toHaveLength(2);
    await outbox.retry('a');
    await admin().retry((await admin().failed()).jobs);
    await Promise.all([outbox.start(), reaches('a', 'completed'), reaches('b', 'completed')]);
    expect(ran).toEqual(['a', 'b', 'a', 'b']);
  });

  it('can be cancelled just after an attempt has failed, once a relay says so', async () => {
    const { outbox, consumer, reaches } = await onSqlite();
    await Promise.all([outbox.enqueue('job', {}, { id: 'a', tenant: 't' }), outbox.start()]);
    await reaches('a', 'sent');
    await outbox.stop();
    const worker = consumer({ backoff: 600 }).job('job', () => fail());
    await Promise.all([nextOutcomes(worker, 1), worker.drain()]);
    speedUp(10, 'outboxTimings');
    await expect(outbox.cancel('a')).rejects.toThrow('Start a relay first.');
    await outbox.start();
    expect([await outbox.cancel('a'), (await outbox.get('a'))?.status]).toEqual([true, 'cancelled']);
  });

  it.each([
    ['gives the next job its place', "WHERE t.seq = b.seq AND LOWER(t.state) = 'queued'"],
    ['ends the last job', 'outcome = b.outcome, jobid'],
  ])('neither loses a place nor gives it twice if the relay dies as it %s', async (_, statement) => {
    speedUp(5, 'leaseTimings');
    const { outbox, another, query, work, ran, count } = await onSqlite();
    for (const n of range(4)) await outbox.enqueue('job', { n }, { tenant: 't' });
    const [died, open] = [gate(), gate()];
    let isDead = false;
    const step = (sql: string) => (isDead ||= sql.includes(statement)) && (died.open(), fail());
    await Promise.all([work((n) => n === 0 || open), another({ database: withStep(query, step) }).start(), died]);
    await outbox.start();
    await expect.poll(() => count("outcome = 'completed' OR state = 'sent'")).toBe(2);
    await expect.poll(() => count("outcome = 'completed'")).toBe(1);
    expect(await count("state = 'queued'")).toBe(2);
    open.open();
    await expect.poll(() => ran).toEqual(range(4));
  });

  it('is stored, sent and reported as its fixtures say', async () => {
    const stored = (name: string) => readFileSync(new URL(`fixtures/stored/${name}`, import.meta.url), 'utf8');
    const { outbox, query, table, wire, reportTube, reaches, work, count } = await onSqlite();
    const row = JSON.parse(stored('tenant-row-v1.json')) as Record<string, unknown>;
    const values = Object.values(row).map(String);
    await query(`INSERT INTO ${table} (${Object.keys(row).join()}) VALUES (${values.map(() => '?').join()})`, values);
    await outbox.enqueue('job', { n: 1 }, { id: 'same', tenant: '42', tenantConcurrency: 2, delay: 600 });
    const times = { due: expect.any(Number) as number, child: expect.any(Number) as number };
    expect(await query(`SELECT * FROM ${table} WHERE id = 'same'`)).toMatchObject([{ ...row, id: 'same', ...times }]);
    await outbox.start();
    await reaches('export:7', 'sent');

    const [sent] = await query(`SELECT token FROM ${table} WHERE id = 'export:7'`);
    await (
      await wire()
    ).put(await reportTube(), stored('report-later-v1.json').replace('100000000000007', String(sent!.token)));
    await expect.poll(() => count('attempts = 2')).toBe(1);
    const attempts: number[] = [];
    await work((_, attempt) => attempts.push(attempt));
    await expect.poll(() => attempts).toContain(3);
  });
});

describeEachEngine('within', (engine) => {
  it('lets a job with always run without its parent, and fails any other', async () => {
    const { outbox, work, reaches, ran, statusOf, count } = await setUp(engine);
    const add = (id: string, options = {}) => outbox.enqueue('job', { n: id }, { id, after: ['paid'], ...options });
    await add('patient', { within: 600 });
    await add('settle', { within: 1, always: true, tenant: 't' });
    await add('ship', { within: 1, key: 'k' });
    await add('next', { after: undefined, key: 'k' });
    await Promise.all([outbox.start(), work()]);
    await Promise.all([reaches('settle', 'completed'), reaches('next', 'completed')]);
    const error = { code: 'AFTER_TIMEOUT', message: expect.stringContaining('"paid" has not completed') as string };
    expect([await outbox.get('ship'), await statusOf('patient')]).toMatchObject([
      { status: 'failed', error },
      'blocked',
    ]);

    await add('paid', { after: undefined });
    await reaches('patient', 'completed');
    await outbox.retry('ship');
    await reaches('ship', 'completed');
    expect([ran.length, await count("parent = 'within seconds'")]).toEqual([5, 0]);
  });
});

it('within limits only the wait for parents, and not that for a key or a delay', async () => {
  const { outbox, work, reaches, ran, count } = await onSqlite();
  const open = gate();
  await outbox.enqueue('job', { n: 'parent' }, { id: 'parent' });
  await Promise.all([outbox.start(), work((n) => n === 'first' && open), reaches('parent', 'completed')]);
  await outbox.enqueue('job', { n: 'first' }, { key: 'k' });
  await outbox.enqueue('job', { n: 'second' }, { key: 'k', after: ['parent'], within: 1 });
  await outbox.enqueue('job', { n: 'third' }, { key: 'k', after: ['never'], always: true, within: 1 });
  await outbox.enqueue('job', { n: 'delayed' }, { after: ['never'], always: true, within: 1, delay: 600 });
  await expect.poll(() => count("parent = 'within seconds' OR state = 'new'")).toBe(0);
  expect(ran).toEqual(['parent', 'first']);
  open.open();
  await expect.poll(() => ran).toEqual(['parent', 'first', 'second', 'third']);
});

it.each<[string, object]>([
  ['tenant', { tenant: '' }],
  ['tenant', { tenant: 42 }],
  ['tenantConcurrency', { tenantConcurrency: 2 }],
  ['tenantConcurrency', { tenant: 't', tenantConcurrency: 0 }],
  ['within', { within: 5 }],
  ['within', { after: ['a'], within: 1.5 }],
])('a bad %s is refused, and nothing is written: %j', async (field, options) => {
  const { outbox, count } = await onSqlite();
  await expect(outbox.enqueue('job', {}, options)).rejects.toMatchObject({ code: 'INVALID_INPUT', field });
  expect(await count()).toBe(0);
});
