import { lifecycle } from 'signalstalk/typeorm';
import { Column, DataSource, type DataSourceOptions, DeleteDateColumn, Entity, type EntityManager } from 'typeorm';
import { PrimaryGeneratedColumn } from 'typeorm';
import { onTestFinished } from 'vitest';
import { engineOf, type Orm, schema, type Session } from './orm.js';

export class Thing {
  declare id: number;
  declare name: string;
  declare parentId: number | null;
  declare deletedAt: Date | null;
}
// Called as functions, since the project compiles without legacy decorators.
PrimaryGeneratedColumn()(Thing.prototype, 'id');
Column('text')(Thing.prototype, 'name');
Column('integer', { nullable: true })(Thing.prototype, 'parentId');
DeleteDateColumn()(Thing.prototype, 'deletedAt');
Entity('things')(Thing);

export const build = (name: string, parentId?: number): Thing => Object.assign(new Thing(), { name, parentId });

/** A data source that is not initialised yet, destroyed when the test ends. Without a URL it is on SQLite. */
export function dataSourceOf(entities: DataSourceOptions['entities'], url?: string, poolSize = 1): DataSource {
  const type = engineOf(url) === 'MariaDB' ? 'mysql' : 'postgres';
  const dataSource = new DataSource(url ? { type, url, poolSize, entities } : { type: 'sqljs', entities });
  onTestFinished(() => (dataSource.isInitialized ? dataSource.destroy() : undefined));
  return dataSource;
}

/** A data source with an empty table of things. */
export async function openTypeorm(url?: string, connections?: number): Promise<DataSource> {
  const dataSource = await dataSourceOf([Thing], url, connections).initialize();
  await dataSource.query('DROP TABLE IF EXISTS things');
  await dataSource.query(schema(engineOf(url)));
  return dataSource;
}

function validate(thing: Thing): void {
  if (thing.name === 'invalid') throw new Error('Validation error');
}

export async function typeormOrm(url?: string, connections?: number): Promise<Orm> {
  const dataSource = await openTypeorm(url, connections);
  const session = (manager: EntityManager): Session => ({
    save: (thing) => manager.save(thing),
    create: (name, parentId) => manager.save(build(name, parentId)),
    remove: (thing) => manager.remove(thing),
    softRemove: (thing) => manager.softRemove(thing),
    restore: (thing) => manager.recover(thing),
    names: async () => (await manager.find(Thing, { order: { id: 'ASC' } })).map((thing) => thing.name),
    query: (sql) => manager.query(sql),
    transaction: (work) => manager.transaction((inner) => work(session(inner))),
  });
  return {
    ...session(dataSource.manager),
    database: dataSource,
    build,
    lifecycle: (options) => lifecycle(dataSource, Thing, { ...options, validate }),
    begin: async () => {
      const runner = dataSource.createQueryRunner();
      await runner.startTransaction();
      return {
        ...session(runner.manager),
        commit: () => runner.commitTransaction().finally(() => runner.release()),
        rollback: () => runner.rollbackTransaction().finally(() => runner.release()),
      };
    },
  };
}
