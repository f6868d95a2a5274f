import { setImmediate as nextTurn } from 'node:timers/promises';
import { fivebeansCodec } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { Proxy } from '../support/proxy.js';
import { embeddedServer, gate } from '../support/queues.js';
import { noBeanstalkd, serverProcess } from '../support/servers.js';
import { speedUp } from '../support/timings.js';
import { connectSqlite } from './support/engines.js';
import { fail, outboxOn, range, withStep } from './support/setup.js';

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

  it('also stops the copy that was sent meanwhile to a wiped server', async () => {
    const server = await serverProcess();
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

describe('a failed job that Admin removes', () => {
  it.skipIf(noBeanstalkd).each([
    ['has no headers', 'cancelled', 'cancelled'],
    ['is on a draining server', 'failed', 'blocked'],
  ])('that %s is %s', async (problem, status, ofChild) => {
    const server = await serverProcess();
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
    await expect.poll(() => count("seq = 1 AND state IN ('ended', 'failed')")).toBe(1);
    await expect.poll(async () => [(await relay.get('a'))?.status, await statusOf('child')]).toEqual([status, ofChild]);
  });
});

it.skipIf(noBeanstalkd)('deletes no staged job that an audit has readied after a restart with a binlog', async () => {
  const server = await serverProcess({ binlog: true });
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

it('waits for a report that a frozen relay holds, also just after that relay has hung up', async () => {
  const server = await embeddedServer();
  const proxy = await Proxy.before(server);
  const { outbox, another, muteWriter, query, work, reaches, wire, reportTube, logged } = await outboxOn(
    connectSqlite(),
    server,
  );
  const frozen = await wire();
  await frozen.send(`watch ${await reportTube()}`);
  void frozen.send('reserve');
  const looks = () => proxy.passages.flatMap(({ sent }) => sent.match(/stats-tube/g) ?? []).length;
  const auditWaits = (seen = looks()) => expect.poll(looks).toBeGreaterThan(seen + 10);
  const [busy, free] = [gate(), gate()];
  let holding = false;
  const hold = (sql: string) => holding && sql.includes('t.token = b.token') && (busy.open(), free);
  await Promise.all([work((n) => n), another({ servers: proxy.address, database: withStep(query, hold) }).start()]);

  const writer = await muteWriter();

  await writer.enqueue('job', { n: 'the result' }, { id: 'a' });
  await auditWaits();
  await reaches((await writer.enqueue('job', {})).id, 'completed');
  holding = true;
  await Promise.all([writer.enqueue('job', {}), busy]);
  frozen.socket.destroy();
  await auditWaits().finally(free.open);
  await expect.poll(() => outbox.get('a')).toMatchObject({ status: 'completed', result: 'the result' });
  expect(logged).toEqual([]);
});

it('reads a report that a frozen relay holds, if the server never takes that back', async () => {
  speedUp(30, 'outboxTimings');
  const { outbox, muteWriter, work, wire, reportTube, reaches, logged } = await outboxOn(
    connectSqlite(),
    await embeddedServer(),
  );
  const [writer, frozen, tube] = [await muteWriter(), await wire(), await reportTube()];
  await writer.enqueue('job', { n: 'the result' }, { id: 'a', key: 'k' });
  await writer.enqueue('job', {}, { id: 'next', key: 'k' });
  await Promise.all([outbox.start(), reaches('a', 'sent')]);
  await outbox.stop();
  await frozen.send(`watch ${tube}`);
  await work((n) => n);
  // A copy with a long ttr stands for a deadline that the server has missed.
  const { line, body } = await frozen.send('reserve');
  await frozen.send(`delete ${line.split(' ')[1]}`);
  await frozen.send(`reserve-job ${await frozen.put(tube, body, { ttr: 3600 })}`);

  await Promise.all([outbox.start(), reaches('next', 'completed')]);
  expect([await outbox.get('a'), logged]).toMatchObject([{ status: 'completed', result: 'the result' }, []]);
});

it('does not take a job that is being handed back for a failed one', async () => {
  const server = await embeddedServer();
  const proxy = await Proxy.before(server);
  const { outbox, another, wire, statusOf, reaches } = await outboxOn(connectSqlite(), server);
  for (const id of ['a', 'b']) await outbox.enqueue('job', {}, { id, key: 'k' });
  await another({ servers: proxy.address }).start();
  const worker = await wire();
  await worker.send('watch job');
  const id = (await worker.send('reserve')).line.split(' ')[1]!;
  const kicked = gate();
  proxy.holdOnce('onReply', /state: buried/, () => worker.send(`kick-job ${id}`).then(() => kicked.open()));
  await Promise.all([worker.send(`bury ${id} 0`), kicked]);

  // Once a later job is seen buried, the audit that saw the first is over.
  await outbox.enqueue('other', {}, { id: 'later' });
  for (const command of ['watch other', 'ignore job']) await worker.send(command);
  await worker.send(`bury ${(await worker.send('reserve')).line.split(' ')[1]!} 0`);
  await reaches('later', 'failed');
  expect([await statusOf('a'), await statusOf('b')]).toEqual(['sent', 'waiting']);
});

it('purges no expired job before the planner has seen the child that was enqueued while no relay ran', async () => {
  const { outbox, another, query, work, reaches, table } = await outboxOn(connectSqlite(), await embeddedServer());
  await Promise.all([outbox.start(), work()]);
  await reaches((await outbox.enqueue('job', {}, { id: 'parent' })).id, 'completed');
  await outbox.stop();
  await query(`UPDATE ${table} SET due = 0 WHERE id = 'parent'`);
  await outbox.enqueue('job', {}, { id: 'child', after: ['parent'] });
  const renewed = gate();
  const holdPlanner = (sql: string) => {
    if (sql.includes('SET due =') && sql.includes('holder')) renewed.open();
    return sql.includes('t.replaces') && renewed;
  };
  await another({ database: withStep(query, holdPlanner) }).start();
  await reaches('child', 'completed');
});
