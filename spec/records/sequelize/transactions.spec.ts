import { setImmediate as nextTurn } from 'node:timers/promises';
import { firstValueFrom } from 'rxjs';
import { lifecycle } from 'signalstalk/sequelize';
import { expect, it } from 'vitest';
import { describeEachDatabase } from '../support/databases.js';
import { createdNames, fail } from '../support/orm.js';
import { openSequelize, useCls } from '../support/sequelize.js';

describeEachDatabase('committed with Sequelize', ({ url }) => {
  async function setUp() {
    const opened = await openSequelize(await url());
    const things = lifecycle(opened.Thing);
    return { ...opened, things, names: createdNames(things) };
  }

  it('fires for findOrCreate when it creates', async () => {
    const { Thing, names } = await setUp();
    await Thing.findOrCreate({ where: { name: 'a' } });
    await Thing.findOrCreate({ where: { name: 'a' } });
    await Thing.findCreateFind({ where: { name: 'b' } });
    expect(names).toEqual(['a', 'b']);
  });

  it('follows the transaction around findOrCreate, which leaves its savepoint open', async () => {
    const { sequelize, Thing, names } = await setUp();
    for (const end of ['rollback', 'commit'] as const) {
      const transaction = await sequelize.transaction();
      await Thing.findOrCreate({ where: { name: end }, transaction });
      expect(names).toEqual([]);
      await transaction[end]();
    }
    expect(names).toEqual(['commit']);
  });

  it('fires for a row that survives a rollback because two savepoints share a name', async () => {
    const { sequelize, Thing, names } = await setUp();
    await sequelize.transaction(async (outer) => {
      const transaction = await sequelize.transaction({ transaction: outer });
      await Thing.create({ name: 'survivor' }, { transaction });
      await Thing.findOrCreate({ where: { name: 'lost' }, transaction });
      await transaction.rollback();
    });
    expect([names, (await Thing.findAll()).map((thing) => thing.name)]).toEqual([['survivor'], ['survivor']]);
  });

  it('follows a CLS transaction, and runs slots outside it', async () => {
    useCls();
    const { sequelize, Thing, things, names } = await setUp();
    const counts: number[] = [];
    things.committed('create').connect(async () => counts.push(await Thing.count()));

    await expect(sequelize.transaction(() => Thing.create({ name: 'lost' }).then(fail))).rejects.toThrow('on purpose');
    await sequelize.transaction(async (transaction) => {
      await Thing.create({ name: 'a' });
      const savepoint = sequelize.transaction({ transaction }, () => Thing.create({ name: 'lost' }).then(fail));
      await expect(savepoint).rejects.toThrow('on purpose');
      await Thing.findOrCreate({ where: { name: 'b' } });
      expect(names).toEqual([]);
    });
    expect(names).toEqual(['a', 'b']);
    expect(counts).toEqual([2, 2]);
  });

  it('runs slots outside a CLS transaction, though a query hook delays the end of the COMMIT', async () => {
    useCls();
    const { sequelize, Thing, things } = await setUp();
    sequelize.addHook('afterQuery', () => nextTurn());
    const counts: number[] = [];
    things.committed('create').connect(async () => counts.push(await Thing.count()));
    await sequelize.transaction(() => Thing.create({ name: 'a' }));
    expect(counts).toEqual([1]);
  });

  it.each(['is slow', 'throws'])('waits for slots when an afterCommit hook %s', async (hook) => {
    const { sequelize, Thing, things } = await setUp();
    const done: string[] = [];
    things.committed('create').connect(async (thing) => {
      await nextTurn().then(() => nextTurn());
      done.push(thing.name);
    });
    const transaction = await sequelize.transaction();
    transaction.afterCommit(hook === 'throws' ? fail : () => nextTurn());
    await Thing.create({ name: 'a' }, { transaction });
    await transaction.commit().catch(() => undefined);
    expect(done).toEqual(['a']);
  });

  it("fires though the model's own after hook throws", async () => {
    const { Thing, names } = await setUp();
    Thing.afterCreate(fail);
    await expect(Thing.create({ name: 'a' })).rejects.toThrow('on purpose');
    expect([names, await Thing.count()]).toEqual([['a'], 1]);
  });

  it('fires though a listener throws outside any transaction', async () => {
    const { Thing, things, names } = await setUp();
    things.on('create', fail);
    await expect(Thing.create({ name: 'a' })).rejects.toThrow('on purpose');
    expect([names, await Thing.count()]).toEqual([['a'], 1]);
  });

  it('fires though an earlier afterCommit hook throws', async () => {
    const { sequelize, Thing, things } = await setUp();
    const committed = firstValueFrom(things.committed('create'));
    const transaction = await sequelize.transaction();
    transaction.afterCommit(fail);
    const thing = await Thing.create({ name: 'a' }, { transaction });
    await expect(transaction.commit()).rejects.toThrow('on purpose');
    expect(await committed).toBe(thing);
  });

  it('holds back the rows of a bulk operation with individualHooks', async () => {
    const { sequelize, Thing, names } = await setUp();
    await sequelize.transaction(async (transaction) => {
      await Thing.bulkCreate([{ name: 'a' }, { name: 'b' }], { transaction, individualHooks: true });
      expect(names).toEqual([]);
    });
    expect(names).toEqual(['a', 'b']);
  });
});
