import { setImmediate as nextTurn, setTimeout as pause } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { deadServer } from '../jobs/faults/support.js';
import { embeddedServer } from '../support/queues.js';
import { speedUp } from '../support/timings.js';
import { connectSqlite, describeEachEngine } from './support/engines.js';
import { outboxOn, range, setUp, withStep } from './support/setup.js';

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
    speedUp(4, 'outboxTimings');
    const { outbox, another, reaches, logged } = await outboxOn(connectSqlite(), await embeddedServer());
    await outbox.enqueue('job', {}, { id: 'a' });
    await another({ servers: (await deadServer()).address }).start();
    await outbox.start();
    await reaches('a', 'sent');
    expect(logged).toEqual([expect.stringContaining('Cannot enqueue on')]);
  });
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
