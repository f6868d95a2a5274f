import { setImmediate as nextTurn, setTimeout as pause } from 'node:timers/promises';
import { fivebeansCodec } from 'signalstalk/jobs';
import type { CustomDatabase, SqlDialect } from 'signalstalk/outbox';
import { describe, expect, it } from 'vitest';
import { deadServer } from '../jobs/faults/support.js';
import { Proxy } from '../support/proxy.js';
import { embeddedServer, gate } from '../support/queues.js';
import { noBeanstalkd, realServer } from '../support/real-server.js';
import { type Connected, connectSqlite, describeEachEngine } from './support/engines.js';
import { fail, outboxOn, range, setUp } from './support/setup.js';

/** A database that awaits `step` ahead of each statement. */
const withStep = (
  query: Connected['query'],
  step: (sql: string) => unknown,
  dialect: SqlDialect = 'sqlite',
): CustomDatabase => ({
  dialect,
  query: async (sql, values) => (await step(sql), query(sql, values)),
});

describe('a busy relay', () => {
  it('sends other jobs while one key is replaced without a pause', async () => {
    const { outbox, another, query, reaches } = await outboxOn(connectSqlite(), await embeddedServer());
    const debounce = () => outbox.enqueue('job', {}, { key: 'k', replace: true, delay: 3600 });
    await debounce();
    await outbox.enqueue('job', {}, { id: 'plain' });
    await outbox.enqueue('job', {}, { id: 'keyed', key: 'other' });
    await another({
      database: withStep(query, (sql) => sql.startsWith('SELECT') && nextTurn().then(debounce)),
    }).start();
    await Promise.all([reaches('plain', 'sent'), reaches('keyed', 'sent')]);
  });

  it('lets the event loop turn between batches, also with a driver that never waits', async () => {
    const { outbox, another, query, count } = await outboxOn(connectSqlite(), await embeddedServer());
    for (const n of range(1600)) await outbox.enqueue('job', { n }, { key: 'k', delay: 3600 });
    let turned = true;
    const turns: boolean[] = [];
    const onBatch = () => {
      turns.push(turned);
      turned = false;
      setImmediate(() => (turned = true));
    };
    await another({ database: withStep(query, (sql) => sql.includes("state = 'held'") && onBatch()) }).start();
    await expect.poll(() => count("state = 'new'")).toBe(0);
    expect(turns).toEqual([true, true, true, true]);
  });

  it('keeps its lease on a database that takes a second for each statement', async () => {
    const { outbox, another, query, reaches, logged } = await outboxOn(connectSqlite(), await embeddedServer());
    await outbox.enqueue('job', {}, { id: 'a' });
    let slow = true;
    await another({ database: withStep(query, (sql) => slow && !sql.startsWith('PRAGMA') && pause(1000)) }).start();
    await reaches('a', 'sent');
    slow = false;
    expect(logged).toEqual([]);
  });

  it('makes way for a standby when it cannot reach beanstalkd', async () => {
    const { outbox, another, reaches, logged } = await outboxOn(connectSqlite(), await embeddedServer());
    await outbox.enqueue('job', {}, { id: 'a' });
    await another({ servers: (await deadServer()).address }).start();
    await outbox.start();
    await reaches('a', 'sent');
    expect(logged).toEqual([expect.stringContaining('Cannot enqueue on')]);
  });
});

describe('a cancel', () => {
  it('that is tried again after a failure does not let the job pass for completed', async () => {
    const { outbox, another, query, reaches } = await outboxOn(connectSqlite(), await embeddedServer());
    await outbox.start();
    await reaches((await outbox.enqueue('job', {}, { id: 'a' })).id, 'sent');
    await outbox.stop();
    const flaky = another({ database: withStep(query, (sql) => sql.includes("outcome = 'cancelled'") && fail()) });
    await expect(flaky.cancel('a')).rejects.toThrow('on purpose');
    await outbox.cancel('a');
    await outbox.start();
    await reaches('a', 'cancelled');
  });

  it("is not undone by the rollback of a transaction on SQLite's one connection", async () => {
    const { outbox, begin, statusOf } = await outboxOn(connectSqlite(), await embeddedServer());
    await outbox.enqueue('job', {}, { id: 'a' });
    const { end } = await begin();
    const cancelled = outbox.cancel('a');
    await nextTurn();
    await end('ROLLBACK');
    expect([await cancelled, await statusOf('a')]).toEqual([true, 'cancelled']);
  });

  it.skipIf(noBeanstalkd)('also stops the copy that was sent meanwhile to a wiped server', async () => {
    const server = await realServer();
    const { outbox, another, query, reaches, wire, count, table } = await outboxOn(connectSqlite(), server);
    await outbox.start();
    await reaches((await outbox.enqueue('job', {}, { id: 'a' })).id, 'sent');
    await outbox.stop();
    await server.restart();
    const client = await wire();
    const resend = async () => {
      // As when the relay had read the row before it was marked.
      await query(`UPDATE ${table} SET cancelling = NULL`);
      await outbox.start();
      await expect.poll(async () => (await client.counts('job')).ready).toBe(1);
    };
    let resent: Promise<void> | undefined;
    const slow = another({
      database: withStep(query, (sql) => sql.includes("outcome = 'cancelled'") && (resent ??= resend())),
    });
    expect(await slow.cancel('a')).toBe(true);
    expect([(await client.counts('job')).ready, await count("outcome = 'cancelled'")]).toEqual([0, 1]);
  });
});

describe.skipIf(noBeanstalkd)('a failed job that Admin removes', () => {
  it.each(['has no headers', 'is on a draining server'])('stays failed if it %s', async (problem) => {
    const server = await realServer();
    const { outbox, another, consumer, admin, count, statusOf } = await outboxOn(connectSqlite(), server);
    const codec = problem === 'has no headers' ? fivebeansCodec : undefined;
    const relay = another({ codec });
    await Promise.all([relay.start(), relay.enqueue('job', {}, { id: 'a' })]);
    await outbox.enqueue('other', {}, { id: 'child', after: ['a'] });
    await expect.poll(() => count("state = 'sent'")).toBe(1);
    if (!codec) server.signal('SIGUSR1');
    await consumer({ codec, attempts: 1 })
      .job('job', () => fail())
      .start();
    await expect.poll(() => count("state = 'buried'")).toBe(1);
    await admin({ codec }).remove({ all: true });
    await expect.poll(() => count("state = 'ended'")).toBe(1);
    expect([(await relay.get('a'))?.status, await statusOf('child')]).toEqual(['failed', 'blocked']);
  });
});

it.skipIf(noBeanstalkd)('deletes no staged job that an audit has readied after a restart with a binlog', async () => {
  const server = await realServer({ binlog: true });
  const proxy = await Proxy.before(server);
  const { outbox, another, query, work, ran, count, wire } = await outboxOn(connectSqlite(), server);
  for (const n of range(5)) await outbox.enqueue('job', { n });
  const restarted = gate();
  proxy.onceOnRequest(/kick-job/, () => void server.restart().then(restarted.open));
  // The search for what is staged comes first, and the audit comes between that and its look at the table.
  const [searched, audited] = [gate(), gate()];
  const order = async (sql: string) => {
    if (sql.includes("t.state = 'sent' AND t.due >=")) await searched;
    if (!sql.includes('t.jobid BETWEEN')) return;
    searched.open();
    await audited;
  };
  await another({ servers: proxy.address, database: withStep(query, order) }).start();
  await restarted;
  const client = await wire();
  const instance = (await client.stats())!.id!;
  await expect.poll(() => count(`instance = '${instance}'`)).toBe(5);
  audited.open();
  await expect.poll(async () => (await client.stats())?.['current-jobs-ready']).toBe('5');
  await work();
  await expect.poll(() => ran).toEqual(range(5));
});

describeEachEngine(
  'a backlog of large results',
  (engine) => {
    it("is recorded, though together they are over the database's limit for a statement", async () => {
      const { outbox, consumer, count } = await setUp(engine);
      for (const n of range(120)) await outbox.enqueue('job', { n });
      await outbox.start();
      await expect.poll(() => count("state = 'sent'")).toBe(120);
      await outbox.stop();
      await consumer()
        .job('job', () => 'é'.repeat(30_000))
        .drain();
      await outbox.start();
      await expect.poll(() => count('result IS NOT NULL')).toBe(120);
    });
  },
  ['MariaDB'],
);

describeEachEngine(
  'a duplicate in an open transaction',
  (engine) => {
    it('holds up no other writer, and not the relay', async () => {
      const { outbox, begin, reaches, work } = await setUp(engine);
      await outbox.enqueue('job', {}, { id: 'z' });
      const { transaction, end } = await begin();
      expect(await outbox.enqueue('job', {}, { id: 'z', transaction })).toEqual({ id: 'z', duplicate: true });
      const others = Promise.all([outbox.enqueue('job', {}, { id: 'y', after: ['z'] }), outbox.start(), work()]);
      await reaches('y', 'completed').finally(() => end('COMMIT'));
      await others;
    });
  },
  ['PostgreSQL', 'MariaDB', 'MySQL'],
);

it('waits for a report that a frozen relay holds, also just after that relay has hung up', async () => {
  const server = await embeddedServer();
  const proxy = await Proxy.before(server);
  const { outbox, another, query, work, reaches, wire, table, logged } = await outboxOn(connectSqlite(), server);
  const [control] = await query(`SELECT instance FROM ${table}`);
  const frozen = await wire();
  await frozen.send(`watch signalstalk.outbox.${String(control?.instance)}`);
  void frozen.send('reserve');
  const looks = () => proxy.passages.flatMap(({ sent }) => sent.match(/stats-tube/g) ?? []).length;
  const auditWaits = (seen = looks()) => expect.poll(looks).toBeGreaterThan(seen + 10);
  const [busy, free] = [gate(), gate()];
  let holding = false;
  const hold = (sql: string) => holding && sql.includes('t.cancelling, t.jobkey') && (busy.open(), free);
  await Promise.all([work((n) => n), another({ servers: proxy.address, database: withStep(query, hold) }).start()]);

  await outbox.enqueue('job', { n: 'the result' }, { id: 'a' });
  await auditWaits();
  await reaches((await outbox.enqueue('job', {})).id, 'completed');
  holding = true;
  await Promise.all([outbox.enqueue('job', {}), busy]);
  frozen.socket.destroy();
  await auditWaits().finally(free.open);
  await expect.poll(() => outbox.get('a')).toMatchObject({ status: 'completed', result: 'the result' });
  expect(logged).toEqual([]);
});
