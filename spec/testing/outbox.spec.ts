import { lastValueFrom } from 'rxjs';
import { Consumer } from 'signalstalk/jobs';
import { Outbox } from 'signalstalk/outbox';
import { type OutboxTestQueueOptions, testQueue } from 'signalstalk/testing';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { connectSqlite, describeEachEngine } from '../outbox/support/engines.js';
import { fail, range } from '../outbox/support/setup.js';

const DAY = 86_400;
const logger = { error: () => undefined };

async function open(options: OutboxTestQueueOptions) {
  const queue = await testQueue(options);
  onTestFinished(() => queue.close());
  const ran: unknown[] = [];
  const consumer = new Consumer({ logger }).job('job', (args) => void ran.push(args));
  return { queue, outbox: queue.outbox, ran, consumer };
}

describeEachEngine('a test queue with a database', (engine) => {
  it('runs keys, after, tenants, deadlines and long delays at once, in their order', async () => {
    const { database, begin } = await engine.connect();
    const { queue, outbox, ran, consumer } = await open({ database });
    const { transaction, end } = await begin();
    await outbox.enqueue('job', 'rolled back', { transaction });
    await end('ROLLBACK');
    await outbox.enqueue('job', 'after the delay', { after: ['late'], delay: DAY });
    await outbox.enqueue('job', 'three days', { id: 'late', delay: 3 * DAY });
    await outbox.enqueue('job', 'overdue', { after: ['never'], always: true, within: 2 * DAY });
    await outbox.enqueue('job', 'a day, of a tenant', { tenant: 't', at: new Date(Date.now() + DAY * 1000) });
    for (const n of range(3)) await outbox.enqueue('job', `debounced ${n}`, { key: 'd', replace: true, delay: 60 });
    for (const n of range(2)) await outbox.enqueue('job', `keyed ${n}`, { key: 'k' });

    const outcomes = await queue.run(consumer);

    const order = [
      'keyed 0',
      'keyed 1',
      'debounced 2',
      'a day, of a tenant',
      'overdue',
      'three days',
      'after the delay',
    ];
    expect([ran, outcomes.length]).toEqual([order, 7]);
    expect([(await outbox.get('late'))?.status, await queue.jobs()]).toEqual(['completed', []]);
  });

  it('has a table of its own, which it drops', async () => {
    const { database } = await engine.connect();
    const [first, second] = [await open({ database }), await open({ database })];
    for (const [n, { outbox }] of [first, second].entries()) await outbox.enqueue('job', n, { id: 'same' });
    await Promise.all([first, second].map(({ queue, consumer }) => queue.run(consumer)));
    expect([first.ran, second.ran]).toEqual([[0], [1]]);
    await first.queue.close();
    await expect(first.outbox.get('same')).rejects.toThrow('does not exist');
  });
});

describe('a test queue with a database', () => {
  const onSqlite = () => open({ database: connectSqlite().database });

  it("lists the table's jobs and events beside the server's, before and after a run", async () => {
    const { queue, outbox, consumer } = await onSqlite();
    await queue.producer.enqueue('plain', 1);
    await outbox.enqueue('now', 2);
    await outbox.enqueue('job', 3, { delay: DAY, key: 'k', pri: 5 });
    await outbox.publish('event', 4);
    const waiting = [
      { name: 'plain', args: 1, tube: 'plain', pri: 65_536, delay: 0 },
      { name: 'now', args: 2, tube: 'now', pri: 65_536, delay: 0 },
      { name: 'job', args: 3, tube: 'job', pri: 5, delay: DAY },
    ];
    expect([await queue.jobs(), await queue.events()]).toEqual([waiting, [{ name: 'event', args: 4 }]]);
    await queue.run(consumer);
    expect([await queue.jobs(), await queue.events()]).toEqual([waiting.slice(0, 2), [{ name: 'event', args: 4 }]]);
  });

  it('gives each service its events once, in the order of their key, though it runs later', async () => {
    const { queue, outbox } = await onSqlite();
    for (const n of range(2)) await outbox.publish('placed', n, { key: 'order' });
    for (const group of ['billing', 'mail']) {
      const got: unknown[] = [];
      const service = new Consumer({ group, logger }).on('placed', (n, { attempt }) => {
        if (n === 0 && attempt === 1) fail();
        got.push(n);
      });
      await queue.run(service);
      await queue.run(service);
      expect(got).toEqual([0, 1]);
    }
    expect((await outbox.jobs({ status: 'completed' })).jobs).toHaveLength(6);
  });

  it("follows the jobs that handlers enqueue, and a tenant's retries, under fake timers", async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const { queue, outbox, consumer, ran } = await onSqlite();
    consumer.job('first', (_, { attempt }) => (attempt < 3 ? fail() : outbox.enqueue('job', 'next', { delay: DAY })));
    await outbox.enqueue('first', {}, { id: 'a', tenant: 't' });
    const watched = lastValueFrom(outbox.watch('a'));
    const outcomes = await queue.run(consumer);
    expect([outcomes.map(({ status }) => status).join(), ran]).toEqual([
      'retrying,retrying,completed,completed',
      ['next'],
    ]);
    expect(await watched).toMatchObject({ status: 'completed', attempts: 3 });
  });

  it("keeps the order of the table's delays and the server's", async () => {
    const { queue, outbox, consumer, ran } = await onSqlite();
    consumer.job('flaky', (_, { attempt }) => (attempt === 1 ? fail() : void ran.push('hour')), { backoff: 3600 });
    await queue.producer.enqueue('job', 'day', { delay: DAY });
    await outbox.enqueue('job', 'two days', { delay: 2 * DAY });
    await outbox.enqueue('flaky', {}, { id: 'flaky' });
    await outbox.enqueue('job', 'child', { after: ['flaky'] });
    await outbox.enqueue('job', 'minute', { delay: 60 });
    await queue.run(consumer);
    expect(ran).toEqual(['minute', 'hour', 'child', 'day', 'two days']);
  });

  it('rejects for a job that fails in its handler or in the table', async () => {
    const { queue, outbox, consumer } = await onSqlite();
    consumer.job('bad', () => fail('no mailbox'));
    await outbox.enqueue('bad', {}, { id: 'bad' });
    await expect(queue.run(consumer)).rejects.toThrow('no mailbox');
    expect(await outbox.get('bad')).toMatchObject({ status: 'failed', attempts: 20 });
    await outbox.enqueue('job', {}, { after: ['bad'], within: DAY });
    await expect(queue.run(consumer)).rejects.toThrow('"bad" has not completed');
    await outbox.enqueue('job', {}, { after: ['bad'], within: DAY });
    expect(await queue.run(consumer, { allowFailures: true })).toEqual([]);
  });

  it('stops jobs that enqueue each other for ever, and fires no schedule', async () => {
    const { queue, outbox, consumer, ran } = await onSqlite();
    await outbox.schedule('job', '* * * * * *');
    consumer.job('loop', () => outbox.enqueue('loop', {}, { delay: 60 }));
    await outbox.enqueue('loop');
    const { next } = (await outbox.schedules()).schedules[0]!;
    await expect.poll(() => Date.now()).toBeGreaterThan(Number(next));
    await expect(queue.run(consumer, { limit: 5 })).rejects.toThrow('still coming after 5 attempts');
    expect(ran).toEqual([]);
  });

  it('completes the jobs that need no report, and takes over from its own relay', async () => {
    const { queue, outbox, consumer, ran } = await onSqlite();
    await outbox.start();
    consumer.job('other', () => undefined);
    const { id } = await outbox.enqueue('job', 1, { key: 'k', reports: false });
    await outbox.enqueue('job', 2, { key: 'k' });
    await queue.run(consumer);
    expect([ran, (await outbox.get(id))?.status]).toEqual([[1, 2], 'completed']);
  });

  it("relays the application's own table, unless another relay does, and leaves it there", async () => {
    const { database } = connectSqlite();
    const { queue, consumer, ran } = await open({ database, table: 'signalstalk_outbox' });
    const own = new Outbox({ database, servers: queue.servers });
    await own.start();
    await expect(queue.run(consumer)).rejects.toThrow('Another relay works on the table signalstalk_outbox');
    await own.stop();
    await own.enqueue('job', 1, { id: 'a' });
    await queue.run(consumer);
    await queue.close();
    expect([ran, (await own.get('a'))?.status]).toEqual([[1], 'completed']);
  });

  it('refuses a table with no database, and what is no database', async () => {
    await expect(testQueue({ table: 'jobs' } as never)).rejects.toThrow('table needs a database');
    await expect(testQueue({ database: {} } as never)).rejects.toThrow('database must be');
  });
});
