import { Producer } from 'signalstalk/jobs';
import { Outbox } from 'signalstalk/outbox';
import { lifecycle } from 'signalstalk/sequelize';
import { describe, expect, it } from 'vitest';
import { eventClients } from '../jobs/events/support.js';
import { describeEachOrm } from '../records/support/each-orm.js';
import { fail, type Orm } from '../records/support/orm.js';
import { openSequelize, sequelizeOrm, useCls } from '../records/support/sequelize.js';
import { embeddedServer } from '../support/queues.js';
import { describeEachEngine } from './support/engines.js';
import { newTableName } from './support/setup.js';

async function outboxOf(orm: Orm) {
  const outbox = new Outbox({ database: orm.database, table: newTableName() });
  await outbox.migrate();
  const argsOf = (...ids: string[]) => Promise.all(ids.map(async (id) => (await outbox.get(id))?.args));
  return { outbox, argsOf, things: orm.lifecycle() };
}

describeEachOrm((open) => {
  it("lifecycle.publish writes an event in the record's own transaction", async () => {
    const orm = await open();
    const clients = eventClients(await embeddedServer());
    await using outbox = new Outbox({ ...clients.options, database: orm.database, table: newTableName() });
    await outbox.migrate();
    const things = orm.lifecycle();
    things.publish('create', outbox, 'placed', ({ name }) => name, { key: 'k' });
    expect(() => things.publish('create', outbox, '', () => 1)).toThrow('1 to 200 characters');
    await orm.transaction((tx) => tx.create('rolled back').then(fail)).catch(() => undefined);
    await orm.create('kept');
    const billing = await clients.serve('billing');
    await outbox.start();
    await billing.gets('kept');
  });

  describe('lifecycle.enqueue', () => {
    it("writes a job in the record's own transaction, on a pool of one connection", async () => {
      const orm = await open();
      const { outbox, things, argsOf } = await outboxOf(orm);
      things.enqueue(
        'create',
        outbox,
        'job',
        ({ id }) => ({ id }),
        ({ name }) => ({ id: name }),
      );
      const alone = await orm.create('alone');
      await orm.transaction((tx) => tx.create('rolled back').then(fail)).catch(() => undefined);
      let kept: number | undefined;
      await orm.transaction(async (tx) => {
        kept = (await tx.create('kept')).id;
        await tx.transaction((inner) => inner.create('savepoint').then(fail)).catch(() => undefined);
      });
      expect(kept).toBeGreaterThan(alone.id!);
      expect(await argsOf('alone', 'rolled back', 'kept', 'savepoint')).toEqual([
        { id: alone.id },
        undefined,
        { id: kept },
        undefined,
      ]);
    });

    it('follows updates and removals that write, until it is unsubscribed', async () => {
      const orm = await open();
      const { outbox, things, argsOf } = await outboxOf(orm);
      let count = 0;
      const options = () => ({ id: String(++count) });
      const updates = things.enqueue('update', outbox, 'job', ({ name }) => Promise.resolve({ name }), options);
      things.enqueue('remove', outbox, 'job', ({ id }) => ({ id }), options);
      const thing = await orm.create('a');
      const { id } = thing;
      await orm.save(thing);
      await orm.save(Object.assign(thing, { name: 'b' }));
      updates.unsubscribe();
      await orm.save(Object.assign(thing, { name: 'c' }));
      await orm.remove(thing);
      things.dispose();
      await orm.remove(await orm.create('d'));
      expect(await argsOf('1', '2', '3')).toEqual([{ name: 'b' }, { id }, undefined]);
    });

    it('fails the write when the job cannot be written, so that neither commits', async () => {
      const orm = await open();
      const { outbox, things } = await outboxOf(orm);
      things.enqueue('create', outbox, 'job', () => ({ bad: /x/ }));
      await expect(orm.transaction((tx) => tx.create('a'))).rejects.toMatchObject({ field: 'args.bad' });
      expect(await orm.names()).toEqual([]);
    });

    it('keeps the job with its record when a listener throws', async () => {
      const orm = await open();
      const { outbox, things, argsOf } = await outboxOf(orm);
      things.on('create', fail).enqueue('create', outbox, 'job', ({ name }) => name, { id: 'a' });
      await expect(orm.create('a')).rejects.toThrow('on purpose');
      expect((await argsOf('a')).filter(Boolean)).toEqual(await orm.names());
    });
  });
});

describe('lifecycle.enqueue', () => {
  it('refuses mistakes at once', async () => {
    const { outbox, things } = await outboxOf(await sequelizeOrm());
    const toArgs = () => ({});
    expect(() => things.enqueue('validation' as never, outbox, 'job', toArgs)).toThrow('takes "create", "update" or');
    expect(() => things.enqueue('create', new Producer() as never, 'job' as never, toArgs as never)).toThrow(
      'an Outbox',
    );
    expect(() => things.enqueue('create', outbox, 'job', {} as never)).toThrow('needs a function');
    expect(() => things.enqueue('create', outbox, 'user:created', toArgs)).toThrow('contains ":"');
    expect(() => things.enqueue('create', outbox, 'job', toArgs, { replace: true })).toThrow('replace needs a key');
  });
});

describeEachEngine(
  'Sequelize with CLS',
  ({ url }) => {
    it('passes its transaction to a job, unless that is null', async () => {
      useCls();
      const { sequelize, Thing } = await openSequelize(await url!(), 3);
      const outbox = new Outbox({ database: sequelize, table: newTableName() });
      await outbox.migrate();
      lifecycle(Thing).enqueue(
        'create',
        outbox,
        'job',
        () => ({}),
        ({ name }) => ({ id: name }),
      );
      const work = async () => {
        await Thing.create({ name: 'a' });
        await outbox.enqueue('job', {}, { id: 'b' });
        await Thing.create({ name: 'c' }, { transaction: null });
        await outbox.enqueue('job', {}, { id: 'd', transaction: null });
        fail();
      };
      await expect(sequelize.transaction(work)).rejects.toThrow('on purpose');
      const jobs = await Promise.all(['a', 'b', 'c', 'd'].map((id) => outbox.get(id)));
      expect(jobs.map((job) => job?.id)).toEqual([undefined, undefined, 'c', 'd']);
    });
  },
  ['PostgreSQL'],
);
