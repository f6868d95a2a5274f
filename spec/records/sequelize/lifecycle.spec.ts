import { DataTypes, Model, ValidationError } from 'sequelize';
import { lifecycle } from 'signalstalk/sequelize';
import { describe, expect, it, vi } from 'vitest';
import { listen, validated, written } from '../support/orm.js';
import { openSequelize } from '../support/sequelize.js';

async function setUp() {
  const opened = await openSequelize();
  const things = lifecycle(opened.Thing);
  const [a, b] = [await opened.Thing.create({ name: 'a' }), await opened.Thing.create({ name: 'b' })];
  return { ...opened, things, a, b, lines: listen(things) };
}

const commits = (lines: string[]) => lines.filter((line) => line.startsWith('committed'));

describe('a Sequelize lifecycle', () => {
  it('hears scopes and subclasses, and no other model', async () => {
    const { sequelize, Thing, attributes, lines } = await setUp();
    class Special extends Thing {}
    Special.init(attributes, { sequelize, tableName: 'things' });
    const specialLines = listen(lifecycle(Special));

    await Thing.unscoped().create({ name: 'scoped' });
    await Special.create({ name: 'special' });
    await sequelize.define('Other', attributes, { tableName: 'things' }).create({ name: 'other' });
    expect(commits(lines)).toEqual(['committed create scoped', 'committed create special']);
    expect(commits(specialLines)).toEqual(['committed create special']);
  });

  it("runs closer to the statement than the model's own hooks", async () => {
    const { Thing, lines } = await setUp();
    Thing.beforeCreate(() => void lines.push('before hook'));
    Thing.afterCreate(() => void lines.push('after hook'));
    await Thing.create({ name: 'c' });
    expect(lines).toEqual([...validated('c'), 'before hook', ...written('create', 'c').toSpliced(-1, 0, 'after hook')]);
  });

  it('fires for validate() too, with the ValidationError', async () => {
    const { Thing, things } = await setUp();
    const listener = vi.fn();
    things.on('validation', listener);
    const thing = Thing.build({ name: 'invalid' });
    await expect(thing.validate()).rejects.toThrow(ValidationError);
    expect(listener.mock.calls).toEqual([[thing, expect.any(ValidationError)]]);
  });

  it('refuses what a before update listener makes invalid, without a second validation event', async () => {
    const { things, a, lines } = await setUp();
    things.before('update', (thing) => (thing.name = 'invalid'));
    await expect(a.update({ parentId: a.id })).rejects.toThrow(ValidationError);
    expect(lines).toEqual([...validated('a'), 'before update a']);
  });

  it('fires no update for update() with the same values, though another field is unsaved', async () => {
    const { a, lines } = await setUp();
    a.parentId = a.id;
    await a.update({ name: 'a' });
    expect(lines).toEqual(validated('a'));
  });

  it("fires an update when only the model's own hook changes the record", async () => {
    const { Thing, a, lines } = await setUp();
    Thing.beforeUpdate((thing) => void (thing.name = 'hooked'));
    await a.save();
    expect(lines).toEqual([...validated('a'), ...written('update', 'hooked')]);
  });

  it('loses no update to a save of the same record that has nothing to write', async () => {
    const { a, lines } = await setUp();
    await Promise.all([a.update({ name: 'c' }), a.update({})]);
    expect(commits(lines)).toEqual(['committed update c']);
  });

  it('hears records that are created through an association', async () => {
    const { Thing, lines } = await setUp();
    const children = Thing.hasMany(Thing, { as: 'children', foreignKey: 'parentId' });
    await Thing.create({ name: 'parent', children: [{ name: 'child' }] }, { include: [children] });
    expect(commits(lines)).toEqual(['committed create parent', 'committed create child']);
  });

  it("hears an association's bulk update and cascade once they opt in", async () => {
    const { Thing, a, b, lines } = await setUp();
    Thing.hasMany(Thing, { as: 'children', foreignKey: 'parentId', onDelete: 'CASCADE', hooks: true });
    const parent = a as typeof a & { addChild(child: unknown, options?: object): Promise<unknown> };
    await parent.addChild(await Thing.create({ name: 'c' }, { hooks: false }));
    await parent.addChild(b, { individualHooks: true });
    await parent.destroy({ force: true });
    expect(commits(lines)).toEqual([
      'committed update b',
      ...['b', 'c', 'a'].map((name) => `committed remove ${name}`),
    ]);
  });

  it('fires nothing for bulk operations or with hooks off', async () => {
    const { Thing, a, lines } = await setUp();
    await Thing.bulkCreate([{ name: 'c' }], { validate: true });
    await Thing.update({ parentId: a.id }, { where: {} });
    await a.increment('parentId', { by: 0 });
    await Thing.destroy({ where: {} });
    await Thing.restore({ where: {} });
    await Thing.create({ name: 'd' }, { hooks: false });
    await Thing.truncate({ force: true });
    expect(lines).toEqual([]);
  });

  it('stops after before for a duplicate that the database ignores', async () => {
    const { Thing, lines } = await setUp();
    await Thing.create({ name: 'a' }, { ignoreDuplicates: true });
    expect(lines.splice(0)).toEqual([...validated('a'), 'before create a']);
    await Thing.create({ name: 'c' }, { ignoreDuplicates: true });
    expect(lines).toEqual([...validated('c'), ...written('create', 'c')]);
  });

  it('saves no field beyond those that the caller names', async () => {
    const { things, a, b } = await setUp();
    things.before('validation', (thing) => (thing.parentId = b.id));
    await a.update({ name: 'c' }, { fields: ['name'] });
    expect(await a.reload()).toMatchObject({ name: 'c', parentId: null });
  });

  it('fires only validation for an upsert', async () => {
    const { Thing, lines } = await setUp();
    await Thing.upsert({ id: 1, name: 'c' });
    expect(lines).toEqual(validated('c'));
  });

  it('fires for each row that a bulk operation changes, given individualHooks', async () => {
    const { Thing, a, lines } = await setUp();
    const individualHooks = true;
    await Thing.bulkCreate([{ name: 'c', parentId: a.id }], { individualHooks, validate: true });
    expect(lines.splice(0)).toEqual([...validated('c'), ...written('create', 'c')]);
    await Thing.update({ parentId: a.id }, { where: { name: ['b', 'c'] }, individualHooks });
    expect(lines.splice(0)).toEqual(written('update', 'b'));
    await Thing.destroy({ where: { name: 'a' }, individualHooks });
    expect(lines.splice(0)).toEqual(written('remove', 'a'));
    await Thing.restore({ where: {}, individualHooks });
    expect(lines).toEqual(written('update', 'a'));
  });

  it('knows soft deletes whose column has another name, or a default for live rows', async () => {
    const { sequelize } = await openSequelize();
    for (const defaultValue of [null, new Date(0)]) {
      class Note extends Model {
        declare name: string;
      }
      const attributes = { name: DataTypes.TEXT, goneAt: { type: DataTypes.DATE, defaultValue } };
      await Note.init(attributes, { sequelize, paranoid: true, deletedAt: 'goneAt' }).sync({ force: true });
      const note = await (await Note.create({ name: 'a' })).reload();
      const lines = listen(lifecycle(Note));
      await note.destroy();
      await note.restore();
      expect(commits(lines)).toEqual(['committed remove a', 'committed update a']);
    }
  });

  it('leaves no hook behind when disposed', async () => {
    const { sequelize, Thing, things } = await setUp();
    const hooked = () => [Thing.hasHook('afterCreate'), sequelize.hasHook('beforeQuery')];
    expect(hooked()).toEqual([true, true]);
    things.dispose();
    expect(hooked()).toEqual([false, false]);
  });

  it('refuses what is not an initialised model', async () => {
    const { a } = await setUp();
    for (const model of [class extends Model {}, a, undefined]) {
      expect(() => lifecycle(model as never)).toThrow(/needs a Sequelize model class.*Model\.init/);
    }
  });
});
