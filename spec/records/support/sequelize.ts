import { AsyncLocalStorage } from 'node:async_hooks';
import { DataTypes, Model, Sequelize, type Transaction } from 'sequelize';
import { lifecycle } from 'signalstalk/sequelize';
import { onTestFinished } from 'vitest';
import { engineOf, type Orm, schema, type Session, type Thing as Row } from './orm.js';
import { sqliteModule } from './sqlite-module.js';

/** A Sequelize with an empty table of things, closed when the test ends. Without a URL it is on SQLite. */
export async function openSequelize(url?: string, connections = 1) {
  const sequelize = url
    ? new Sequelize(url, { logging: false, pool: { max: connections } })
    : new Sequelize({ dialect: 'sqlite', dialectModule: sqliteModule, logging: false });
  onTestFinished(() => sequelize.close());

  class Thing extends Model {
    declare id: number;
    declare name: string;
    declare parentId: number | null;
  }
  const attributes = {
    name: { type: DataTypes.TEXT, validate: { notIn: [['invalid']] } },
    parentId: DataTypes.INTEGER,
  };
  Thing.init(attributes, { sequelize, tableName: 'things', paranoid: true });
  await sequelize.query('DROP TABLE IF EXISTS things');
  await sequelize.query(schema(engineOf(url)));
  return { sequelize, Thing, attributes };
}

export async function sequelizeOrm(url?: string, connections?: number): Promise<Orm> {
  const { sequelize, Thing } = await openSequelize(url, connections);
  const model = (thing: unknown) => thing as InstanceType<typeof Thing>;
  const session = (transaction?: Transaction): Session => ({
    save: (thing) => model(thing).save({ transaction }),
    create: (name, parentId) => Thing.create({ name, parentId }, { transaction }),
    remove: (thing) => model(thing).destroy({ transaction, force: true }),
    softRemove: (thing) => model(thing).destroy({ transaction }),
    restore: (thing) => model(thing).restore({ transaction }),
    names: async () => (await Thing.findAll({ transaction, order: ['id'] })).map((thing) => thing.name),
    query: (sql) => sequelize.query(sql, { transaction }),
    transaction: (work) => sequelize.transaction({ transaction }, (inner) => work(session(inner))),
  });
  return {
    ...session(),
    database: sequelize,
    build: (name) => Thing.build({ name }),
    lifecycle: (options) => lifecycle<Model & Row>(Thing, { ...options }),
    begin: async () => {
      const transaction = await sequelize.transaction();
      return { ...session(transaction), commit: () => transaction.commit(), rollback: () => transaction.rollback() };
    },
  };
}

/** Turns CLS on for this test, with the part of a cls-hooked namespace that Sequelize uses. */
export function useCls(): void {
  const storage = new AsyncLocalStorage<Map<string, unknown>>();
  Sequelize.useCLS({
    run: (work: (context: unknown) => void) => {
      const context = new Map(storage.getStore());
      storage.run(context, work, context);
    },
    bind: (work: unknown) => work,
    get: (key: string) => storage.getStore()?.get(key),
    set: (key: string, value: unknown) => storage.getStore()?.set(key, value),
  });
  onTestFinished(() => void Reflect.deleteProperty(Sequelize, '_cls'));
}
