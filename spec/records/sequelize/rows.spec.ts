import { setImmediate as nextTurn } from 'node:timers/promises';
import { DataTypes, literal, Model, type Transaction } from 'sequelize';
import { lifecycle } from 'signalstalk/sequelize';
import { describe, expect, it } from 'vitest';
import { describeEachDatabase } from '../support/databases.js';
import { createdNames, fail, listen, validated, written } from '../support/orm.js';
import { openSequelize } from '../support/sequelize.js';

const individualHooks = true;
const destroyAsLoaded = Reflect.get(Model, 'destroy');

describeEachDatabase("Sequelize's rows", ({ engine, url }) => {
  async function setUp() {
    const { sequelize, Thing, attributes } = await openSequelize(await url());
    await Thing.bulkCreate([{ name: 'a' }, { name: 'b' }, { name: 'c' }]);
    const a = await Thing.findByPk(1, { rejectOnEmpty: true });
    const things = lifecycle(Thing);
    const lines = listen(things);
    const heard = (start: string) =>
      lines.filter((line) => line.startsWith(start)).map((line) => line.slice(start.length + 1));
    const stored = async (where = {}) => (await Thing.findAll({ where, order: ['id'] })).map(({ name }) => name);
    return { sequelize, Thing, attributes, things, lines, heard, stored, a };
  }
  const others = (names: string[]) => ['a', 'b', 'c'].filter((name) => !names.includes(name));

  describe.each(['in a transaction', 'in no transaction'])('%s', (mode) => {
    async function setUpRun() {
      const context = await setUp();
      const run = (work: (transaction?: Transaction) => Promise<unknown>) =>
        mode === 'in a transaction' ? context.sequelize.transaction(work) : work();
      return { ...context, run };
    }

    it.each([true, false])('fires for the rows that a destroy with a limit reaches, force: %s', async (force) => {
      const { Thing, heard, stored, run } = await setUpRun();
      await run((transaction) => Thing.destroy({ where: {}, limit: 1, force, individualHooks, transaction }));
      const gone = others(await stored());
      // PostgreSQL's UPDATE has no limit.
      expect(gone).toHaveLength(engine === 'PostgreSQL' && !force ? 3 : 1);
      expect([heard('committed remove'), heard('after remove')]).toEqual([gone, gone]);
    });

    it.each([1, literal('1')])('fires for the rows that an update with a limit reaches, to %o', async (parentId) => {
      const { Thing, heard, stored, run } = await setUpRun();
      await run((transaction) => Thing.update({ parentId }, { where: {}, limit: 2, individualHooks, transaction }));
      expect(heard('committed update')).toEqual(await stored({ parentId: 1 }));
      expect(heard('committed update')).toHaveLength(engine === 'PostgreSQL' ? 3 : 2);
    });

    it('fires for the rows that a restore with a limit reaches', async () => {
      const { Thing, heard, stored, run } = await setUpRun();
      await Thing.destroy({ where: {} });
      await run((transaction) => Thing.restore({ where: {}, limit: 1, individualHooks, transaction }));
      expect(heard('committed update')).toEqual(await stored());
      expect(heard('committed update')).toHaveLength(engine === 'PostgreSQL' ? 3 : 1);
    });

    it('leaves out a row that stops matching between the load and the statement', async () => {
      const { Thing, things, heard, a, run } = await setUpRun();
      await run((transaction) => {
        things.before('update', () => Thing.update({ parentId: 2 }, { where: { id: a.id }, transaction }));
        return Thing.update({ parentId: 3 }, { where: { parentId: null }, individualHooks, transaction });
      });
      expect(heard('committed update')).toEqual(['b', 'c']);
    });

    it('fires for a parent ahead of its children, also through a model that has no lifecycle', async () => {
      const { sequelize, Thing, attributes, heard, run } = await setUpRun();
      const Middle = sequelize.define('Middle', attributes, { tableName: 'things' });
      const children = Thing.hasMany(Middle, { as: 'children', foreignKey: 'parentId' });
      const leaves = Middle.hasMany(Thing, { as: 'leaves', foreignKey: 'parentId' });
      const values = { name: 'parent', children: [{ name: 'middle', leaves: [{ name: 'leaf' }] }] };
      const include = [{ association: children, include: [leaves] }];
      await run((transaction) => Thing.create(values, { include, transaction }));
      expect(heard('committed create')).toEqual(['parent', 'leaf']);
    });

    it('fires for a parent whose child is invalid', async () => {
      const { Thing, heard, stored, run } = await setUpRun();
      const include = [Thing.hasMany(Thing, { as: 'children', foreignKey: 'parentId' })];
      const values = { name: 'parent', children: [{ name: 'invalid' }] };
      await run((transaction) => expect(Thing.create(values, { include, transaction })).rejects.toThrow('Validation'));
      expect([heard('committed create'), await stored({ name: 'parent' })]).toEqual([['parent'], ['parent']]);
    });

    it('fires create ahead of the update that an after listener makes', async () => {
      const { Thing, things, lines, run } = await setUpRun();
      await run((transaction) => {
        things.after('create', (thing) => thing.update({ parentId: 1 }, { transaction }));
        return Thing.create({ name: 'd' }, { transaction });
      });
      expect(lines.slice(-2)).toEqual(['committed create d', 'committed update d']);
    });

    it.each(['succeeds', 'throws'])('shows a slot no changes, and ends its saves, if a hook %s', async (hook) => {
      const { Thing, things, run } = await setUpRun();
      const changes: unknown[] = [];
      const slot = (thing: InstanceType<typeof Thing>) =>
        changes.push(thing.changed()) < 10 && thing.update({ parentId: 1 }).catch(() => undefined);
      things.committed('create').connect(slot);
      things.committed('update').connect(slot);
      if (hook === 'throws') Thing.afterSave(fail);
      await run((transaction) => Thing.create({ name: 'd' }, { transaction }).catch(() => undefined));
      expect(changes).toEqual([false, false]);
    });

    it('waits for the slots of every row of a bulk write, though a listener throws for one', async () => {
      const { Thing, things, run } = await setUpRun();
      const done: string[] = [];
      things.on('remove', (thing) => (thing.name === 'a' ? fail() : nextTurn()));
      things.committed('remove').connect((thing) => nextTurn().then(() => done.push(thing.name)));
      await run((transaction) =>
        expect(Thing.destroy({ where: {}, individualHooks, transaction })).rejects.toThrow('on purpose'),
      );
      expect(done).toEqual(['a', 'b', 'c']);
    });
  });

  it('fires for the rows that a bulk update wrote before another of its rows failed', async () => {
    const { Thing, things, heard, stored } = await setUp();
    things.before('update', (thing) => (thing.name = thing.id === 1 ? 'renamed' : 'c'));
    const update = Thing.update({ name: 'any' }, { where: { name: ['a', 'b'] }, individualHooks });
    await expect(update).rejects.toThrow();
    expect([heard('committed update'), await stored()]).toEqual([['renamed'], ['renamed', 'b', 'c']]);
  });

  it('stops after before for a record whose row is gone', async () => {
    const { Thing, a, lines } = await setUp();
    await Thing.destroy({ where: {}, force: true });
    await a.update({ parentId: 2 });
    await a.destroy();
    await a.restore();
    await a.destroy({ force: true });
    expect(lines).toEqual([...validated('a'), ...['update', 'remove', 'update', 'remove'].map((e) => `before ${e} a`)]);
  });

  it('fires for an update to the values that the row already has', async () => {
    const { Thing, a, heard } = await setUp();
    await Thing.update({ parentId: 2 }, { where: {}, silent: true });
    await a.update({ parentId: 2 }, { silent: true });
    expect(heard('committed update')).toEqual(['a']);
  });

  it('leaves the result of destroy() as it is', async () => {
    const { Thing, things, a } = await setUp();
    const destroy = (thing: Model): Promise<unknown> => thing.destroy({ force: true });
    const heard = await destroy(a);
    things.dispose();
    const b = (await Thing.findByPk(2))!;
    const unheard = await destroy(b);
    expect(heard).toEqual(unheard === b ? a : unheard);
  });

  it.runIf(engine === 'PostgreSQL')('fires no update for an unchanged row that a bulk update returns', async () => {
    const { Thing, lines } = await setUp();
    const options = { where: { name: 'a' }, individualHooks, returning: true };
    await Thing.update({ parentId: 1 }, options);
    expect(lines.splice(0)).toEqual(written('update', 'a'));
    await Thing.update({ parentId: 1 }, options);
    expect(lines).toEqual([]);
  });

  it.runIf(engine === 'PostgreSQL').each([
    [{ returning: true, raw: true }, { name: 'a' }],
    [{ returning: ['parentId'] }, { parentId: 1 }],
  ])('fires with whole records for an update with %j', async (options, row) => {
    const { Thing, lines } = await setUp();
    const result = await Thing.update({ parentId: 1 }, { where: { name: 'a' }, individualHooks, ...options });
    expect(result).toMatchObject([1, [row]]);
    expect(lines).toEqual(written('update', 'a'));
  });

  it.runIf(engine === 'MariaDB')('fires no create for a duplicate that bulkCreate updates', async () => {
    const { Thing, heard } = await setUp();
    const values = ['a', 'd'].map((name) => ({ name, parentId: 1 }));
    await Thing.bulkCreate(values, { individualHooks, updateOnDuplicate: ['parentId'] });
    expect(heard('committed create')).toEqual(['d']);
  });

  it('finds the rows of a bulk write by a key of two columns with other names', async () => {
    const { sequelize } = await openSequelize(await url());
    class Seat extends Model {
      declare line: number;
      declare place: number;
    }
    const key = (field: string) => ({ type: DataTypes.INTEGER, primaryKey: true, field });
    await Seat.init({ line: key('line_no'), place: key('place_no') }, { sequelize }).sync({ force: true });
    await Seat.bulkCreate([1, 2].flatMap((line) => [1, 2].map((place) => ({ line, place }))));
    const seats: string[] = [];
    const note = ({ line, place }: Seat) => seats.push(`${line}.${place}`);
    lifecycle(Seat).committed('remove').connect(note);
    await Seat.destroy({ where: {}, limit: 1, individualHooks });
    (await Seat.findAll()).forEach(note);
    expect(seats.toSorted()).toEqual(['1.1', '1.2', '2.1', '2.2']);
  });

  it("leaves the arguments of a model's own save() alone", async () => {
    const { sequelize, attributes } = await openSequelize(await url());
    class Own extends Model {
      declare name: string;
      override save(...args: [object?]) {
        this.name += String(args.length);
        return super.save();
      }
    }
    const names = createdNames(lifecycle(Own.init(attributes, { sequelize, tableName: 'things' })));
    await Own.build({ name: 'arguments: ' }).save();
    expect(names).toEqual(['arguments: 0']);
  });

  it('fires for a method that was copied before the first lifecycle, as sequelize-typescript does', async () => {
    const { Thing, heard } = await setUp();
    await destroyAsLoaded.call(Thing, { where: { name: 'a' }, individualHooks });
    expect(heard('committed remove')).toEqual(['a']);
  });

  it('fires for each row that a truncate with individualHooks removes', async () => {
    const { Thing, heard } = await setUp();
    await Thing.truncate({ force: true, individualHooks });
    expect(heard('committed remove')).toEqual(['a', 'b', 'c']);
  });

  it('fires once for each write when a hook passes its options on', async () => {
    const { Thing, a, lines } = await setUp();
    Thing.beforeDestroy(async (thing, options) => {
      if (thing.name !== 'a') return;
      await Thing.update({ parentId: 2 }, { ...options, where: { name: 'b' } });
      await Thing.create({ name: 'log' }, options);
    });
    Thing.afterDestroy((thing, options) =>
      Thing.destroy({ ...options, where: { name: 'c' }, individualHooks: thing === a }).then(),
    );
    await a.destroy();
    const commits = lines.filter((line) => line.startsWith('committed'));
    expect(commits).toEqual(['committed create log', 'committed remove a', 'committed remove c']);
  });

  describe("a before listener's change in a bulk write", () => {
    it('is saved by bulkCreate', async () => {
      const { Thing, things, stored } = await setUp();
      things.before('create', (thing) => (thing.parentId = 1));
      await Thing.bulkCreate([{ name: 'd' }], { individualHooks });
      expect(await stored({ parentId: 1 })).toEqual(['d']);
    });

    it.each([
      ['the same for each row', () => 1, [1, 1, 1]],
      ['different for each row', (id: number) => id, [1, 2, 3]],
    ])('is saved by update when it is %s', async (_, parentOf, parents) => {
      const { Thing, things } = await setUp();
      things.before('update', (thing) => (thing.parentId = parentOf(thing.id)));
      await Thing.update({ createdAt: new Date(2000, 1) }, { where: {}, individualHooks });
      expect((await Thing.findAll({ order: ['id'] })).map((thing) => thing.parentId)).toEqual(parents);
    });

    it('is not saved by destroy or restore', async () => {
      const { Thing, things, stored } = await setUp();
      for (const event of ['remove', 'update'] as const) things.before(event, (thing) => (thing.parentId = 1));
      await Thing.destroy({ where: {}, individualHooks });
      await Thing.restore({ where: {}, individualHooks });
      expect(await stored({ parentId: null })).toEqual(['a', 'b', 'c']);
    });
  });
});
