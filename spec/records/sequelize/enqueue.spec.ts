import { DataTypes, Model } from 'sequelize';
import { lifecycle } from 'signalstalk/sequelize';
import { expect, it, vi } from 'vitest';
import { describeWithMysql } from '../support/databases.js';
import { jobsIn } from '../support/jobs.js';
import { createdNames, fail } from '../support/orm.js';
import { openSequelize, useCls } from '../support/sequelize.js';

describeWithMysql("Sequelize's jobs", ({ engine, url }) => {
  async function setUp() {
    const { sequelize, Thing } = await openSequelize(await url());
    class Box extends Model {
      declare name: string;
    }
    Box.init({ name: DataTypes.TEXT }, { sequelize });
    Box.hasMany(Thing, { as: 'things', foreignKey: 'boxId', constraints: false });
    await sequelize.getQueryInterface().addColumn('things', 'boxId', DataTypes.INTEGER);
    await Box.sync({ force: true });
    await Thing.create({ name: 'old' });
    const rows = () => Thing.findAll({ raw: true, paranoid: false, order: ['id'] });
    const names = async () => (await rows()).map(({ name }) => name);
    return { sequelize, Thing, Box, things: lifecycle(Thing), rows, names, ...(await jobsIn(sequelize)) };
  }
  type Things = Awaited<ReturnType<typeof setUp>>['Thing'];
  const where = { name: 'old' };
  const events = ['create', 'update', 'remove'] as const;

  it.each<[string, string[], (model: Things, options: object) => Promise<unknown>]>([
    ['bulkCreate', ['create'], (model, options) => model.bulkCreate([{ name: 'a' }], options)],
    ['update', ['update'], (model, options) => model.unscoped().update({ name: 'a' }, { where, ...options })],
    ['destroy', ['remove'], (model, options) => model.destroy({ where, ...options })],
    ['truncate', ['remove'], (model, options) => model.truncate(options)],
    ['restore', ['update'], (model, options) => model.restore({ where, ...options })],
    ['upsert', ['create', 'update'], (model, options) => model.upsert({ id: 1, name: 'a' }, options)],
    ['decrement', ['update'], (model, options) => model.decrement('parentId', { where, ...options })],
    [
      'updateOnDuplicate',
      ['create', 'update'],
      (model, options) => model.bulkCreate([{ id: 1, name: 'a' }], { updateOnDuplicate: ['name'], ...options }),
    ],
  ])('refuses %s only while %j has jobs, and not with hooks: false', async (_, kinds, write) => {
    const { Thing, things, rows, declare, jobs } = await setUp();
    const before = await rows();
    for (const event of events.filter((each) => kinds.includes(each))) {
      const [declared] = declare(things, event);
      await expect(write(Thing, {})).rejects.toThrow(
        /Thing has jobs .* To write with jobs, .* without, .*hooks: false/,
      );
      declared?.unsubscribe();
    }
    expect(await rows()).toEqual(before);
    declare(things, ...events.filter((each) => !kinds.includes(each)));
    await write(Thing, {});
    await Thing.destroy({ where: {}, force: true, hooks: false });
    declare(things, ...events);
    await write(Thing, { hooks: false });
    expect(await jobs()).toEqual([]);
  });

  it('writes all the rows and jobs of a bulk call with individualHooks, or none', async () => {
    const { Thing, things, names, declare, jobs } = await setUp();
    declare(things, ...events);
    things.after('create', ({ name }) => (name === 'bad' ? fail() : undefined));
    const individualHooks = true;
    await expect(Thing.bulkCreate([{ name: 'a' }, { name: 'bad' }], { individualHooks })).rejects.toThrow('on purpose');
    await Thing.bulkCreate([{ name: 'b' }], { individualHooks });
    await Thing.update({ name: 'c' }, { where, individualHooks });
    // A common way to turn the option on for every call.
    Thing.beforeBulkDestroy((options) => void (options.individualHooks = true));
    await Thing.destroy({ where: { name: 'b' } });
    expect(await names()).toEqual(['c', 'b']);
    expect(await jobs()).toEqual(['create b', 'update c', 'remove b']);
  });

  it('refuses included records of a bulkCreate before it writes their parents', async () => {
    const { Box, things, declare } = await setUp();
    declare(things, 'create');
    const boxes = [{ name: 'box', things: [{ name: 'a' }] }];
    await expect(Box.bulkCreate(boxes, { include: 'things' })).rejects.toThrow('Thing has jobs');
    await expect(Box.bulkCreate(boxes, { include: 'things', hooks: false })).rejects.toThrow('Thing has jobs');
    expect(await Box.count()).toBe(0);
    await Box.bulkCreate(boxes, { include: [{ association: 'things', hooks: false } as object] });
  });

  it('commits a parent with the included records that have jobs, and announces it first', async () => {
    const { Box, things, declare, jobs } = await setUp();
    declare(things, 'create');
    const committed = createdNames(things);
    lifecycle(Box)
      .committed('create')
      .connect(({ name }) => committed.push(name));
    await Box.create({ name: 'box', things: [{ name: 'a' }] }, { include: 'things' });
    expect([committed, await jobs()]).toEqual([['box', 'a'], ['create a']]);
  });

  it('does not let findOrCreate commit a record whose job failed', async () => {
    const { Thing, things, names, outbox } = await setUp();
    things.enqueue('create', outbox, 'job', ({ name }) => (name === 'bad' ? fail() : name));
    await expect(Thing.findOrCreate({ where: { name: 'bad' } })).rejects.toThrow('on purpose');
    await Thing.findOrCreate({ where: { name: 'a' } });
    expect(await names()).toEqual(['old', 'a']);
  });

  it.each(['without', 'with'])("runs a listener's queries in the write's transaction, %s CLS", async (cls) => {
    if (cls === 'with') useCls();
    const { sequelize, Thing, Box, things, names, declare, jobs } = await setUp();
    declare(things, 'create');
    things.after('create', async (thing) => {
      await Thing.findByPk(thing.id, { rejectOnEmpty: true });
      await Box.findOrCreate({ where: { name: thing.name } });
      if (thing.name === 'bad') fail();
    });
    await expect(Thing.create({ name: 'bad' })).rejects.toThrow('on purpose');
    await Thing.create({ name: 'a' });
    if (cls === 'with')
      await sequelize.transaction(() => Thing.create({ name: 'b' }).then(fail)).catch(() => undefined);
    expect([await names(), await Box.count(), await jobs()]).toEqual([['old', 'a'], 1, ['create a']]);
  });

  it('makes a savepoint of a transaction that a listener runs', async () => {
    const { sequelize, Thing, Box, things, declare, jobs } = await setUp();
    declare(things, 'create');
    things.after('create', async ({ name }) => {
      await sequelize.transaction((transaction) => Box.create({ name }, { transaction }));
      await sequelize.transaction((transaction) => Box.create({ name }, { transaction }).then(fail)).catch(() => 0);
    });
    await Thing.create({ name: 'a' });
    expect([await Box.count(), await jobs()]).toEqual([1, ['create a']]);
  });

  it.runIf(engine === 'PostgreSQL')('rejects a write whose transaction a listener has aborted', async () => {
    const { sequelize, Thing, things, names, declare } = await setUp();
    declare(things, 'create');
    things.after('create', () => sequelize.query('SELECT 1 / 0').catch(() => undefined));
    await expect(Thing.create({ name: 'a' })).rejects.toThrow('rolled back');
    expect(await names()).toEqual(['old']);
  });

  it('opens no transaction for a write that has no jobs', async () => {
    const { sequelize, Thing, Box, things, declare } = await setUp();
    declare(things, 'create');
    const queried = vi.fn();
    sequelize.addHook('beforeQuery', queried);
    await Box.create({ name: 'box' });
    await (await Thing.create({ name: 'a' }, { hooks: false })).update({ name: 'b' });
    things.dispose();
    await Thing.bulkCreate([{ name: 'c' }]);
    expect(queried).toHaveBeenCalledTimes(4);
  });
});
