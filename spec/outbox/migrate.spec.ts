import { Outbox } from 'signalstalk/outbox';
import { expect, it } from 'vitest';
import { describeEachEngine } from './support/engines.js';
import { newTableName, range, setUp } from './support/setup.js';

describeEachEngine('the table', (engine) => {
  it('is made once by many that migrate at once, and again without harm', async () => {
    const { another, query } = await setUp(engine);
    const table = newTableName();
    const outboxes = range(6).map(() => another({ table }));
    await Promise.all(outboxes.map((outbox) => outbox.migrate()));
    await outboxes[0]!.enqueue('job', {}, { id: 'a' });
    const rows = await query(`SELECT * FROM ${table} ORDER BY seq`);
    await outboxes[1]!.migrate();
    expect([rows.length, await query(`SELECT * FROM ${table} ORDER BY seq`)]).toEqual([2, rows]);
  });

  it.runIf(engine.url)('is migrated again without waiting for open transactions', async () => {
    const { outbox, begin, statusOf } = await setUp(engine);
    const { transaction, end } = await begin();
    await outbox.enqueue('job', {}, { transaction, id: 'a' });
    await outbox.migrate();
    expect(await statusOf('a').finally(() => end('ROLLBACK'))).toBeUndefined();
  });

  it('can be made from its printed SQL, under a name that is a keyword', async () => {
    const { another, query, work } = await setUp(engine);
    const outbox = another({ table: 'Order' });
    for (const statement of [...outbox.migrationSql(), ...outbox.migrationSql()]) await query(statement);
    await Promise.all([outbox.start(), work(), outbox.enqueue('job', {}, { id: 'a', key: 'k' })]);
    await expect.poll(async () => (await outbox.get('a'))?.status).toBe('completed');
  });

  it.skipIf(engine.dialect === 'sqlite')('can be in a schema', async () => {
    const { another, query, work } = await setUp(engine);
    const schema = newTableName();
    await query(`CREATE SCHEMA ${schema}`);
    const outbox = another({ table: `${schema}.jobs` });
    await outbox.migrate();
    await Promise.all([outbox.start(), work(), outbox.enqueue('job', {}, { id: 'a', key: 'k', keep: 0 })]);
    await expect.poll(() => query(`SELECT id FROM ${schema}.jobs`)).toEqual([{ id: 'signalstalk relay' }]);
  });

  it('says what to do when it is missing, and works once that is done', async () => {
    const { another } = await setUp(engine);
    const outbox = another({ table: newTableName() });
    for (const call of [
      () => outbox.enqueue('job'),
      () => outbox.get('a'),
      () => outbox.cancel('a'),
      () => outbox.start(),
    ]) {
      await expect(call()).rejects.toThrow('Call outbox.migrate() first.');
    }
    await outbox.migrate();
    await Promise.all([outbox.start(), outbox.enqueue('job', {}, { id: 'a' })]);
    await expect.poll(async () => (await outbox.get('a'))?.status).toBe('sent');
  });

  it('is left alone if a later release has changed it', async () => {
    const { database, table, query, options } = await setUp(engine);
    await query(`UPDATE ${table} SET version = 4 WHERE seq = -1`);
    const outbox = new Outbox({ ...options, database, table });
    await expect(outbox.migrate()).rejects.toThrow('has version 4');
    await expect(outbox.start()).rejects.toThrow('has version 4');
  });
});
