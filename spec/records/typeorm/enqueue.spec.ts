/* eslint-disable @typescript-eslint/no-unsafe-class-instance-assignment -- TypeORM declares a schema's options as a class */
import { lifecycle } from 'signalstalk/typeorm';
import { EntitySchema, type Repository } from 'typeorm';
import { expect, it } from 'vitest';
import { describeWithMysql } from '../support/databases.js';
import { jobsIn, pause } from '../support/jobs.js';
import { createdNames, fail } from '../support/orm.js';
import { dataSourceOf } from '../support/typeorm.js';

interface Row {
  id: number;
  name: string;
  deletedAt: Date | null;
  pets: Row[];
  owner: Row | null;
}

describeWithMysql("TypeORM's jobs", ({ engine, url }) => {
  const columns = {
    id: { type: 'int', primary: true, generated: true },
    name: { type: 'varchar' },
    deletedAt: { type: engine === 'PostgreSQL' ? 'timestamp' : 'datetime', deleteDate: true, nullable: true },
  } as const;

  async function open(...entities: EntitySchema<Row>[]) {
    const dataSource = await dataSourceOf(entities, await url()).initialize();
    await dataSource.synchronize(true);
    return { dataSource, ...(await jobsIn(dataSource)) };
  }

  async function setUp() {
    const Owner = new EntitySchema<Row>({
      name: 'Owner',
      columns,
      relations: { pets: { type: 'one-to-many', target: 'Pet', inverseSide: 'owner', cascade: true } },
    });
    const Pet = new EntitySchema<Row>({
      name: 'Pet',
      columns,
      relations: { owner: { type: 'many-to-one', target: 'Owner', inverseSide: 'pets' } },
    });
    const { dataSource, ...rest } = await open(Owner, Pet);
    const [owners, repository] = [dataSource.getRepository(Owner), dataSource.getRepository(Pet)];
    const owner = await owners.save({ name: 'owner', pets: [{ name: 'old' }] });
    const rows = () => repository.find({ withDeleted: true, loadRelationIds: true, order: { id: 'ASC' } });
    const names = async () => (await rows()).map(({ name }) => name);
    return { owners, owner, repository, pets: lifecycle(dataSource, Pet), rows, names, ...rest };
  }
  const events = ['create', 'update', 'remove'] as const;

  it.each<[string, string[], (pets: Repository<Row>) => Promise<unknown>]>([
    ['update', ['update'], (pets) => pets.update(1, { name: 'a' })],
    ['delete', ['remove'], (pets) => pets.delete(1)],
    ['softDelete', ['remove'], (pets) => pets.softDelete(1)],
    ['restore', ['update'], (pets) => pets.restore(1)],
    ['clear', ['remove'], (pets) => pets.clear()],
    ['upsert', ['create', 'update'], (pets) => pets.upsert({ id: 1, name: 'a' }, ['id'])],
    ['orIgnore', ['create'], (pets) => pets.createQueryBuilder().insert().values({ name: 'a' }).orIgnore().execute()],
    ['a relation builder', ['update'], (pets) => pets.createQueryBuilder().relation('owner').of(1).set(null)],
    ['a changed foreign key', ['update'], (pets) => pets.manager.save('Owner', { id: 1, pets: [] })],
  ])('refuses %s only while %j has jobs', async (_, kinds, write) => {
    const { repository, pets, rows, declare, jobs } = await setUp();
    const before = await rows();
    for (const event of events.filter((each) => kinds.includes(each))) {
      const [declared] = declare(pets, event);
      await expect(write(repository)).rejects.toThrow(/Pet has jobs .* To write with jobs, .* without, .*isteners/);
      declared?.unsubscribe();
    }
    expect(await rows()).toEqual(before);
    declare(pets, ...events.filter((each) => !kinds.includes(each)));
    await write(repository);
    expect(await jobs()).toEqual([]);
  });

  it('writes without jobs when listeners are off', async () => {
    const { owners, repository, pets, names, declare, jobs } = await setUp();
    declare(pets, ...events);
    await repository.createQueryBuilder().update().set({ name: 'a' }).callListeners(false).execute();
    await repository.createQueryBuilder().insert().values({ name: 'b' }).callListeners(false).execute();
    await owners.save({ id: 1, pets: [] }, { listeners: false });
    expect([await names(), await jobs()]).toEqual([['a', 'b'], []]);
  });

  it.each<[string, (pets: Repository<Row>, name: string) => Promise<unknown>]>([
    ['insert', (pets, name) => pets.insert({ name })],
    ['a save with transaction: false', (pets, name) => pets.save({ name }, { transaction: false })],
    ['a cascade', (pets, name) => pets.manager.save('Owner', { name, pets: [{ name }] }, { transaction: false })],
  ])('gives %s a transaction of its own', async (_, write) => {
    const { repository, pets, names, declare, jobs } = await setUp();
    declare(pets, 'create');
    const committed = createdNames(pets.after('create', ({ name }) => (name === 'bad' ? fail() : undefined)));
    const results = await Promise.allSettled(['bad', 'a', 'bad'].map((name) => write(repository, name)));
    expect(results.map(({ status }) => status)).toEqual(['rejected', 'fulfilled', 'rejected']);
    expect([await names(), committed, await jobs()]).toEqual([['old', 'a'], ['a'], ['create a']]);
  });

  it("does not take another entity's write into a rollback", async () => {
    const { owners, repository, pets, declare } = await setUp();
    declare(pets, 'create');
    const { reached, wait, resume } = pause();
    pets.after('create', () => wait().then(fail));
    const bad = repository.save({ name: 'bad' }).catch(() => undefined);
    await reached;
    const others = [owners.save({ name: 'a' }), owners.insert({ name: 'b' })];
    resume();
    await Promise.all([bad, ...others]);
    expect(await owners.count()).toBe(3);
  });

  it('lets TypeORM keep the paths of a tree', async () => {
    const Node = new EntitySchema<Row>({
      name: 'Node',
      columns,
      trees: [{ type: 'materialized-path' }],
      relations: { owner: { type: 'many-to-one', target: 'Node', treeParent: true } },
    });
    const { dataSource, declare, jobs } = await open(Node);
    declare(lifecycle(dataSource, Node), 'create', 'update');
    await dataSource.manager.save(Node, { name: 'root' });
    expect(await jobs()).toEqual(['create root']);
  });
});
