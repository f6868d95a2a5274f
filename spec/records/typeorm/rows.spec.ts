/* eslint-disable @typescript-eslint/no-unsafe-class-instance-assignment -- TypeORM declares a schema's options as a class */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { lifecycle } from 'signalstalk/typeorm';
import { EntitySchema } from 'typeorm';
import { expect, it } from 'vitest';
import { describeEachDatabase } from '../support/databases.js';
import { createdNames, fail, listen, written } from '../support/orm.js';
import { dataSourceOf } from '../support/typeorm.js';

interface Row {
  id: number;
  name: string;
  rank: number;
  deletedAt: Date | null;
  pets: Row[];
  owner: Row;
}

describeEachDatabase("TypeORM's rows", ({ engine, url }) => {
  async function setUp(orphanedRowAction: 'delete' | 'soft-delete' | 'nullify' = 'delete') {
    const columns = {
      id: { type: 'int', primary: true, generated: true },
      name: { type: 'varchar', unique: true },
      // Without RETURNING, TypeORM reads a default back between the INSERT and its hook.
      rank: { type: 'int', default: 0 },
      deletedAt: { type: engine === 'PostgreSQL' ? 'timestamp' : 'datetime', deleteDate: true, nullable: true },
    } as const;
    const Owner = new EntitySchema<Row>({
      name: 'Owner',
      columns,
      relations: { pets: { type: 'one-to-many', target: 'Pet', inverseSide: 'owner', cascade: true } },
    });
    const Pet = new EntitySchema<Row>({
      name: 'Pet',
      columns,
      relations: { owner: { type: 'many-to-one', target: 'Owner', inverseSide: 'pets', orphanedRowAction } },
    });
    const dataSource = await dataSourceOf([Owner, Pet], await url()).initialize();
    await dataSource.synchronize(true);
    const { manager } = dataSource;
    const owner = await manager.save(Owner, { name: 'owner', pets: [{ name: 'a' }, { name: 'b' }, { name: 'c' }] });
    const pets = lifecycle(dataSource, Pet);
    return { dataSource, manager, Owner, Pet, owner, pets, lines: listen(pets) };
  }
  const commits = (lines: string[]) => lines.filter((line) => line.startsWith('committed'));

  it('fires once for a row that is removed through two copies of its record', async () => {
    const { manager, Pet, lines } = await setUp();
    const load = () => manager.findOneByOrFail(Pet, { name: 'a' });
    await manager.remove(Pet, [await load(), await load()]);
    expect(commits(lines)).toEqual(commits(written('remove', 'a')));
  });

  it.each(['delete', 'soft-delete'] as const)('fires remove for each orphan, on %s', async (action) => {
    const { manager, Owner, Pet, owner, pets, lines } = await setUp(action);
    const ids: number[] = [];
    pets.after('remove', (pet) => ids.push(pet.id));
    pets.committed('remove').connect((pet) => ids.push(pet.id));
    owner.pets.splice(0, 2);
    await manager.save(Owner, owner);
    await manager.save(Owner, owner);
    for (const name of ['a', 'b']) expect(lines.filter((line) => line.endsWith(name))).toEqual(written('remove', name));
    expect([ids.toSorted(), lines.length, await manager.count(Pet)]).toEqual([[1, 1, 2, 2], 8, 1]);
  });

  it('lets a before listener keep an orphan', async () => {
    const { manager, Owner, Pet, owner, pets, lines } = await setUp();
    pets.before('remove', fail);
    await expect(manager.save(Owner, { ...owner, pets: [] })).rejects.toThrow('on purpose');
    expect([commits(lines), await manager.count(Pet)]).toEqual([[], 3]);
  });

  it('fires nothing for an orphan that only loses its foreign key', async () => {
    const { manager, Owner, Pet, owner, lines } = await setUp('nullify');
    await manager.save(Owner, { ...owner, pets: [] });
    expect([lines, await manager.countBy(Pet, { owner: { id: owner.id } })]).toEqual([[], 0]);
  });

  it('tells an insert from the upsert beside it', async () => {
    const { manager, Pet, lines } = await setUp();
    await manager.transaction(async (inner) => {
      const upsert = () => inner.upsert(Pet, { id: 1, name: 'a' }, ['name']);
      const ignore = () => inner.createQueryBuilder().insert().into(Pet).values({ id: 1, name: 'a' }).orIgnore();
      await Promise.all([inner.insert(Pet, { name: 'd' }), upsert()]);
      await Promise.all([upsert(), inner.insert(Pet, { name: 'e' })]);
      await Promise.all([ignore().clone().execute(), inner.insert(Pet, { name: 'f' })]);
    });
    expect(commits(lines)).toEqual(['d', 'e', 'f'].map((name) => `committed create ${name}`));
  });

  it.each(['save', 'softRemove', 'remove'] as const)(
    'stops after before when the row goes between the load and the statement of %s',
    async (method) => {
      const { manager, Pet, pets, lines } = await setUp();
      const pet = Object.assign(await manager.findOneByOrFail(Pet, { name: 'a' }), { rank: 1 });
      const event = method === 'save' ? 'update' : 'remove';
      await manager.transaction(async (inner) => {
        pets.before(event, () => inner.delete(Pet, 1));
        const repository = inner.getRepository(Pet);
        await (repository[method] as (pet: Row) => Promise<Row>)(pet);
      });
      expect(lines.filter((line) => !line.includes('validation'))).toEqual([`before ${event} a`]);
    },
  );

  it('fires once when two calls remove the same row at the same time', async () => {
    const { manager, Owner, Pet, owner, lines } = await setUp();
    const copies = [await manager.findOneByOrFail(Pet, { id: 1 }), await manager.findOneByOrFail(Pet, { id: 1 })];
    await manager.transaction(async (inner) => {
      await Promise.all(copies.map((copy) => inner.remove(Pet, copy)));
      await Promise.all(copies.map(() => inner.save(Owner, { ...owner, pets: owner.pets.slice(2) })));
    });
    expect(commits(lines)).toEqual(['committed remove a', 'committed remove b']);
  });

  it.each([true, false])('fires for a parent ahead of its children, transaction: %s', async (transaction) => {
    const { dataSource, manager, Owner, pets } = await setUp();
    const owners = lifecycle(dataSource, Owner).after('create', () => nextTurn());
    const names = createdNames(owners);
    pets.committed('create').connect((pet) => names.push(pet.name));
    await manager.save(Owner, { name: 'parent', pets: [{ name: 'child' }] }, { transaction });
    expect(names).toEqual(['parent', 'child']);
  });

  it("saves a before listener's change to each value of an insert, and to no other column of an upserted row", async () => {
    const { manager, Pet, pets } = await setUp();
    pets.before('create', (pet) => (pet.rank = 7));
    await manager.insert(Pet, [{ name: 'd' }, { name: 'e' }]);
    await manager.upsert(Pet, [{ name: 'a' }, { name: 'f' }], ['name']);
    const ranked = await manager.find(Pet, { where: { rank: 7 }, order: { name: 'ASC' } });
    expect(ranked.map((pet) => pet.name)).toEqual(['d', 'e', 'f']);
  });

  it.runIf(engine === 'MariaDB')('ties a write to its own statement when the transaction ends beside it', async () => {
    const { dataSource, manager, Pet, lines } = await setUp();
    await manager
      .transaction(async (inner) => {
        // Both follow the INSERT, ahead of the SELECT that reads its row back.
        let beside: Promise<unknown> | undefined;
        dataSource.subscribers.push({
          afterQuery({ query }) {
            if (!query.startsWith('INSERT') || beside) return;
            beside = Promise.all([
              inner.query('DROP TABLE IF EXISTS missing'),
              inner.query('BEGIN'),
              inner.query('UPDATE pet SET rank = 1'),
            ]);
          },
        });
        await inner.save(Pet, { name: 'kept' });
        await beside;
        fail();
      })
      .catch(() => undefined);
    expect([commits(lines), await manager.countBy(Pet, { name: 'kept' })]).toEqual([['committed create kept'], 1]);
  });
});
