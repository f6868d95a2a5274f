import { setTimeout as sleep } from 'node:timers/promises';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import pg from 'pg';
import { describe, expect, it, onTestFinished } from 'vitest';
import { deadServer } from '../jobs/faults/support.js';
import { Proxy } from '../support/proxy.js';
import { gate } from '../support/queues.js';
import { noBeanstalkd, serverProcess } from '../support/servers.js';
import { connectMysql2, connectSqlite, describeEachEngine } from './support/engines.js';
import { fail, outboxOn, range, setUp } from './support/setup.js';

const EMPTY = { ready: 0, reserved: 0, delayed: 0, buried: 0 };

describe('an outage of beanstalkd', () => {
  describeEachEngine('with no binlog', (engine) => {
    it('is followed by what the server lost, though other jobs have those ids by then', async () => {
      const server = await serverProcess();
      const { outbox, work, ran, reaches, producer, count } = await outboxOn(await engine.connect(), server);
      for (const n of range(3)) await outbox.enqueue('job', { n }, { id: `${n}`, key: n < 2 ? 'k' : undefined });
      await outbox.start();
      await Promise.all([reaches('0', 'sent'), reaches('2', 'sent')]);
      await outbox.stop();
      await server.restart();
      await producer().enqueueAll(range(10).map(() => ({ name: 'job', args: { n: 'stranger' }, delay: 100 })));
      await Promise.all([outbox.start(), work()]);
      await expect.poll(() => count("outcome = 'completed'")).toBe(3);
      expect([ran.length, ran.filter((n) => n !== 2)]).toEqual([3, [0, 1]]);
    });
  });

  it("does not lower a job's count of attempts", async () => {
    const server = await serverProcess();
    const { outbox, consumer, reaches } = await outboxOn(connectSqlite(), server);
    let isFixed = false;
    const worker = consumer({ backoff: (attempt) => (attempt < 3 ? 0 : 3600) }).job('job', () => isFixed || fail());
    await Promise.all([outbox.enqueue('job', {}, { id: 'a' }), outbox.start(), worker.start()]);
    await expect.poll(() => outbox.get('a')).toMatchObject({ attempts: 3 });
    isFixed = true;
    await server.restart();
    await reaches('a', 'completed');
    expect((await outbox.get('a'))?.attempts).toBe(3);
  });

  it('does not stop enqueueing, is logged once, and is waited out', async () => {
    const server = await serverProcess();
    const { outbox, work, ran, reaches, logged, statusOf } = await outboxOn(connectSqlite(), server);
    await outbox.start();
    await reaches((await outbox.enqueue('job', { n: 1 }, { id: 'lost' })).id, 'sent');
    await server.kill();
    await outbox.enqueue('job', { n: 2 }, { id: 'new' });
    await expect.poll(() => logged.length).toBe(1);
    expect(await statusOf('new')).toBe('waiting');
    await expect(outbox.cancel('lost')).rejects.toMatchObject({ code: 'UNREACHABLE' });
    await outbox.enqueue('job', { n: 3 }, { id: 'third' });
    await server.restart();
    await work();
    await Promise.all([reaches('third', 'completed'), reaches('new', 'completed'), reaches('lost', 'cancelled')]);
    expect([ran, logged]).toEqual([[2, 3], [expect.stringContaining(`Cannot enqueue on ${server.address}`)]]);
  });

  it.skipIf(noBeanstalkd)(
    'repeats nothing that a binlog kept, even if a worker with no reports then finishes it',
    async () => {
      const server = await serverProcess({ binlog: true });
      const { outbox, wire, reaches, count } = await outboxOn(connectSqlite(), server);
      await outbox.start();
      await outbox.enqueue('job', {}, { id: 'a', reports: false });
      const before = await wire();
      await expect.poll(async () => (await before.counts('job')).ready).toBe(1);
      await server.restart();
      const client = await wire();
      const instance = (await client.stats())!.id!;
      await expect.poll(() => count(`state = 'sent' AND instance = '${instance}'`)).toBe(1);
      expect(await client.counts('job')).toEqual({ ...EMPTY, ready: 1 });
      await client.send('watch job');
      await client.send(`delete ${(await client.send('reserve')).line.split(' ')[1]!}`);
      await reaches('a', 'completed');
    },
  );

  it('leaves a failed job failed, and lets a lost one be cancelled', async () => {
    const server = await serverProcess();
    const { outbox, work, reaches, count, statusOf } = await outboxOn(connectSqlite(), server);
    await Promise.all([outbox.start(), work(() => fail())]);
    await reaches((await outbox.enqueue('job', {}, { id: 'failed' })).id, 'failed');
    await reaches((await outbox.enqueue('other', {}, { id: 'lost' })).id, 'sent');
    await outbox.stop();
    await server.restart();
    expect(await outbox.cancel('lost')).toBe(true);
    await outbox.start();
    await expect.poll(() => count("state IN ('ended', 'failed')")).toBe(2);
    expect([await statusOf('failed'), await statusOf('lost')]).toEqual(['failed', 'cancelled']);
  });

  it.each([
    ['the answers to its puts', 'reply', /INSERTED/],
    ['its kicks', 'request', /kick-job/],
  ] as const)('that swallows %s runs each job once, and leaves nothing behind', async (_, side, pattern) => {
    const server = await serverProcess();
    const proxy = await Proxy.before(server);
    const { outbox, another, work, ran, count, wire } = await outboxOn(connectSqlite(), server);
    for (const n of range(20)) await outbox.enqueue('job', { n });
    const cut = gate();
    proxy[side === 'reply' ? 'onceOnReply' : 'onceOnRequest'](pattern, () => {
      proxy.reset();
      cut.open();
    });
    await Promise.all([another({ servers: proxy.address }).start(), work(), cut]);
    await expect.poll(() => count("outcome = 'completed'")).toBe(20);
    expect(ran).toEqual(range(20));
    const client = await wire();
    await expect.poll(async () => (await client.stats())?.['current-jobs-ready']).toBe('0');
    expect(await client.counts('job')).toEqual(EMPTY);
  });

  it.skipIf(noBeanstalkd).each(['SIGSTOP', 'SIGUSR1'] as const)(
    'sends to the rest of a pool when a server gets %s',
    async (signal) => {
      const servers = [await serverProcess(), await serverProcess()];
      const { outbox, work, ran, reaches, wire } = await outboxOn(connectSqlite(), ...servers);
      await Promise.all([outbox.start(), work()]);
      servers[0]!.signal(signal);
      for (const n of range(12)) await reaches((await outbox.enqueue('job', { n })).id, 'completed');
      servers[0]!.signal('SIGCONT');
      const client = await wire();
      await expect.poll(() => client.counts('job')).toEqual(EMPTY);
      expect(ran).toEqual(range(12));
    },
  );

  it('sends again what went to a server that has left the pool once that is down, and not what has a new address', async () => {
    const [first, second] = [await serverProcess(), await serverProcess()];
    const { outbox, another, reaches, wire, count, logged } = await outboxOn(connectSqlite(), first, second);
    const sendTo = async (servers: string, id: string) => {
      await using relay = another({ servers });
      await relay.start();
      await reaches((await outbox.enqueue('job', {}, { id })).id, 'sent');
    };
    await sendTo(second.address, 'moved');
    await sendTo(first.address, 'kept');
    const proxy = await Proxy.before(first);
    await another({ servers: proxy.address }).start();
    await expect.poll(() => logged).toEqual([expect.stringContaining(`has jobs on ${second.address}`)]);
    expect(await count(`server = '${second.address}'`)).toBe(1);
    await second.kill();
    await expect.poll(() => count(`state = 'sent' AND server = '${second.address}'`)).toBe(0);
    await reaches('moved', 'sent');
    const client = await wire();
    await expect.poll(() => client.counts('job')).toEqual({ ...EMPTY, ready: 2 });
    expect(await count(`id = 'kept' AND server = '${first.address}'`)).toBe(1);
  });
});

describeEachEngine(
  'a relay in another process',
  (engine) => {
    it('is replaced by a standby when it is killed', async () => {
      const { outbox, work, ran, reaches, servers, table } = await setUp(engine);
      const program = new URL('support/relay-process.js', import.meta.url);
      const child = fork(program, [await engine.url!(), table, servers.join()], {
        execArgv: [],
      });
      onTestFinished(() => void child.kill('SIGKILL'));
      await once(child, 'message');
      await Promise.all([outbox.start(), work((n) => n === 5 && child.kill('SIGKILL'))]);
      for (const n of range(12)) await outbox.enqueue('job', { n }, { key: 'k', id: `${n}` });
      await reaches('11', 'completed');
      expect([ran, child.signalCode]).toEqual([range(12), 'SIGKILL']);
    });
  },
  ['PostgreSQL'],
);

describeEachEngine(
  'an outage of the database',
  (engine) => {
    it.each(['reset', 'silence'] as const)('is survived, after a %s of its connections', async (fault) => {
      const { outbox, another, work, ran, reaches, logged } = await setUp(engine);
      const url = new URL(await engine.url!());
      const proxy = await Proxy.before({ address: url.host });
      url.host = proxy.address;
      // With no listener for 'error', as most applications have it.
      const pool = engine.dialect === 'postgres' ? new pg.Pool({ connectionString: url.href, max: 3 }) : undefined;
      const relay = another({ database: pool ?? connectMysql2(url.href).database });
      onTestFinished(async () => {
        pool?.on('error', () => undefined);
        await relay.stop();
        proxy.reset();
        await pool?.end();
      });
      await Promise.all([relay.start(), work()]);
      await reaches((await outbox.enqueue('job', { n: 1 })).id, 'completed');
      proxy[fault]();
      const { id } = await outbox.enqueue('job', { n: 2 });
      if (fault === 'silence') {
        await expect.poll(() => logged.join(), { timeout: 30_000 }).toContain('The database did not answer');
        // Only the pool can drop its dead connections, as it does when TCP gives up on them.
        proxy.reset();
      }
      await reaches(id, 'completed');
      expect(ran).toEqual([1, 2]);
    });
  },
  ['PostgreSQL', 'MariaDB'],
);

it('logs a server that refuses connections, though each refusal comes before the database has answered', async () => {
  const { outbox, another, query, logged } = await outboxOn(connectSqlite(), await deadServer());
  const slowly = (sql: string, values: string[]) => sleep(30).then(() => query(sql, values));
  await outbox.enqueue('job');

  await another({ database: { dialect: 'sqlite', query: slowly }, pollMs: 400 }).start();

  await expect.poll(() => logged).toEqual([expect.stringContaining('Cannot enqueue on')]);
});
