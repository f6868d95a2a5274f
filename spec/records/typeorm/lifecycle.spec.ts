/* eslint-disable @typescript-eslint/no-unsafe-class-instance-assignment -- TypeORM declares a schema's options as a class */
import { inspect } from 'node:util';
import { InvalidRecordError, lifecycle } from 'signalstalk/typeorm';
import { ChildEntity, Column, Entity, EntitySchema, PrimaryGeneratedColumn, TableInheritance } from 'typeorm';
import { describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { createdNames, fail, listen, validated, written } from '../support/orm.js';
import { build, dataSourceOf, openTypeorm, Thing } from '../support/typeorm.js';

interface Note {
  id: number;
  name: string;
  children?: Note[];
  parent?: Note;
}
const columns = { id: { type: 'integer', primary: true, generated: true }, name: { type: 'text' } } as const;
const Notes = new EntitySchema<Note>({
  name: 'Note',
  columns,
  relations: {
    children: { type: 'one-to-many', target: 'Note', inverseSide: 'parent', cascade: true },
    parent: { type: 'many-to-one', target: 'Note', inverseSide: 'children' },
  },
});

async function openWith(...entities: (EntitySchema | (new () => object))[]) {
  const dataSource = await dataSourceOf(entities).initialize();
  await dataSource.synchronize();
  return dataSource;
}

describe('a TypeORM lifecycle', () => {
  it('takes an EntitySchema or a name, hears cascades, and hears no other entity', async () => {
    const dataSource = await openWith(Notes, Thing);
    const bySchema = createdNames(lifecycle(dataSource, Notes));
    const byName = createdNames(lifecycle<Note>(dataSource, 'Note'));
    await dataSource.manager.save(Notes, { name: 'parent', children: [{ name: 'child' }] });
    await dataSource.manager.save(build('other'));
    expect(bySchema).toEqual(['parent', 'child']);
    expect(byName).toEqual(bySchema);
  });

  it('takes either the schema or the class of an EntitySchema with a target', async () => {
    class Memo {
      declare id: number;
      declare name: string;
    }
    const Memos = new EntitySchema<Memo>({ name: 'Memo', target: Memo, columns });
    const dataSource = await openWith(Memos);
    const names = [Memos, Memo].map((entity) => createdNames(lifecycle(dataSource, entity)));
    await dataSource.manager.save(Memos, { name: 'a' });
    expect(names).toEqual([['a'], ['a']]);
  });

  it('hears subclasses, from an entity or from a base class that is none', async () => {
    abstract class Named {
      declare id: number;
      declare name: string;
    }
    class Animal extends Named {}
    class Dog extends Animal {}
    PrimaryGeneratedColumn()(Named.prototype, 'id');
    Column('text')(Named.prototype, 'name');
    Entity()(Animal);
    TableInheritance({ column: { type: 'text', name: 'kind' } })(Animal);
    ChildEntity()(Dog);
    const dataSource = await openWith(Animal, Dog);
    const names = [Named, Animal, Dog].map((entity) => createdNames(lifecycle(dataSource, entity)));

    await dataSource.manager.save(Object.assign(new Animal(), { name: 'cat' }));
    await dataSource.manager.save(Object.assign(new Dog(), { name: 'dog' }));
    expect(names).toEqual([['cat', 'dog'], ['cat', 'dog'], ['dog']]);
  });

  it('works when made before or during initialize(), and after a second one', async () => {
    const dataSource = dataSourceOf([Thing]).setOptions({ synchronize: true });
    const early = createdNames(lifecycle(dataSource, Thing));
    const initializing = dataSource.initialize();
    const meanwhile = createdNames(lifecycle(dataSource, Thing));
    await initializing;
    await dataSource.manager.save(build('a'));
    await dataSource.destroy();
    await dataSource.initialize();
    await dataSource.manager.save(build('b'));
    expect(early).toEqual(['a', 'b']);
    expect(meanwhile).toEqual(early);
  });

  it('leaves the data source as it was when disposed', async () => {
    const dataSource = dataSourceOf([Thing]);
    const property = () => Object.getOwnPropertyDescriptor(dataSource, 'entityMetadatas');
    const before = property();
    lifecycle(dataSource, Thing).dispose();
    expect([property(), dataSource.subscribers]).toEqual([before, []]);
    expect((await dataSource.initialize()).subscribers).toEqual([]);
  });

  it('names an entity that the data source does not have, at once or from initialize()', async () => {
    const message = '"Note", which is not among the entities';
    const ready = await openTypeorm();
    expect(() => lifecycle(ready, Notes)).toThrow(message);
    expect(ready.subscribers).toEqual([]);
    const waiting = dataSourceOf([Thing]);
    lifecycle(waiting, Notes);
    await expect(waiting.initialize()).rejects.toThrow(message);
  });

  it('names what is wrong with an argument', async () => {
    const dataSource = await openTypeorm();
    expect(() => lifecycle(Thing as never, Thing)).toThrow('needs a TypeORM DataSource first');
    expect(() => lifecycle(dataSource, undefined as never)).toThrow('needs an entity second');
    expect(() => lifecycle(dataSource, Thing, { validate: {} as never })).toThrow('The validate option must be');
  });

  it('leaves a removed record without its id, as TypeORM does, and skips a row that is gone', async () => {
    const dataSource = await openTypeorm();
    const thing = await dataSource.manager.save(build('a'));
    const copy = await dataSource.manager.findOneByOrFail(Thing, { name: 'a' });
    const lines = listen(lifecycle(dataSource, Thing));
    await dataSource.manager.remove(thing);
    await dataSource.manager.remove(copy);
    expect([thing.id, lines]).toEqual([undefined, written('remove', 'a')]);
  });

  it('fires nothing for statements that load no record, or with listeners off', async () => {
    const dataSource = await openTypeorm();
    const repository = dataSource.getRepository(Thing);
    const { id } = await repository.save(build('a'));
    const lines = listen(lifecycle(dataSource, Thing));
    await repository.update(id, { name: 'b' });
    await repository.increment({ id }, 'parentId', 1);
    await repository.softDelete(id);
    await repository.restore(id);
    await repository.delete(id);
    await repository.save(build('c'), { listeners: false });
    await repository.clear();
    expect(lines).toEqual([]);
  });

  it('fires create for insert(), and stops after before where the row may not be new', async () => {
    const dataSource = await openTypeorm();
    const repository = dataSource.getRepository(Thing);
    const lines = listen(lifecycle(dataSource, Thing));
    const undecided = [...validated('a'), 'before create a'];
    await repository.upsert({ name: 'a' }, ['name']);
    await repository.createQueryBuilder().insert().values({ name: 'a' }).orIgnore().execute();
    expect(lines.splice(0)).toEqual([...undecided, ...undecided]);
    await repository.insert({ name: 'b' });
    expect(lines).toEqual([...validated('b'), ...written('create', 'b')]);
  });
});

describe("TypeORM's validate option", () => {
  it('takes a function that rejects', async () => {
    const dataSource = await openTypeorm();
    lifecycle(dataSource, Thing, { validate: () => Promise.resolve().then(fail) });
    await expect(dataSource.manager.save(build('a'))).rejects.toThrow('on purpose');
    expect(await dataSource.manager.count(Thing)).toBe(0);
  });

  it.each([
    ['a Standard Schema', z.string().min(2, 'Too short')],
    ['an asynchronous one', z.string().refine((name) => Promise.resolve(name.length > 1), 'Too short')],
  ])('takes %s, and names the fields that fail', async (_, name) => {
    const dataSource = await openTypeorm();
    const listener = vi.fn();
    lifecycle(dataSource, Thing, { validate: z.object({ name }) }).on('validation', listener);
    await dataSource.manager.save(build('ab'));
    const thing = build('a');
    const error = await dataSource.manager.save(thing).catch((error: unknown) => error);

    expect(error).toBeInstanceOf(InvalidRecordError);
    expect(error).toMatchObject({
      code: 'INVALID_RECORD',
      message: 'The record is invalid: name: Too short',
      issues: [{ path: ['name'] }],
    });
    expect([listener.mock.calls, await dataSource.manager.count(Thing)]).toEqual([[[thing, error]], 1]);
  });

  /** In the form of class-validator's errors. */
  const errors = [
    { target: { secret: 'hunter2' }, value: 'hunter2', property: 'name', constraints: { a: 'short', b: 'plain' } },
    { property: 'tags', children: [{ property: '0', children: [], constraints: { c: 'empty' } }] },
  ];

  describe.each([
    ['returns', (result: unknown) => () => result as never],
    ['resolves to', (result: unknown) => () => Promise.resolve(result as never)],
  ])('with a function that %s', (_, giving) => {
    async function save(result: unknown) {
      const [dataSource, listener] = [await openTypeorm(), vi.fn()];
      lifecycle(dataSource, Thing, { validate: giving(result) }).on('validation', listener);
      const error = await dataSource.manager.save(build('a')).then(
        () => undefined,
        (thrown: unknown) => thrown,
      );
      return { error, rows: await dataSource.manager.count(Thing), heard: listener.mock.calls.length };
    }

    it.each([[undefined], [true], [[]]])('%j saves the record', async (result) => {
      expect(await save(result)).toEqual({ error: undefined, rows: 1, heard: 0 });
    });

    it.each([
      ['false', false, 'validate returned false'],
      ["class-validator's errors", errors, 'name: short; name: plain; tags.0: empty'],
      ['messages', ['No', new Error('Never'), { message: 'Odd', path: ['id'] }], 'No; Never; id: Odd'],
      ['errors of no known form', [null, { secret: 'hunter2' }], 'is not valid; is not valid'],
    ])('%s rejects the save, and names the cause', async (_, result, cause) => {
      const outcome = await save(result);
      expect(outcome).toMatchObject({ error: { message: `The record is invalid: ${cause}` }, rows: 0, heard: 1 });
      expect(outcome.error).toBeInstanceOf(InvalidRecordError);
      expect(inspect(outcome.error, { depth: null })).not.toContain('hunter2');
    });

    it.each([
      ["safeParse's result", z.string().safeParse(1), 'object'],
      ['a message', 'Too short', 'string'],
      ['null', null, 'null'],
    ])('%s rejects the save, since that may be a refusal', async (_, result, kind) => {
      const rule = 'validate must return nothing, a boolean or a list of errors';
      expect(await save(result)).toMatchObject({ error: new TypeError(`${rule}, not ${kind}.`), rows: 0 });
    });
  });

  it('treats a schema that is also a function as a schema', async () => {
    const dataSource = await openTypeorm();
    const issues = [{ message: 'No' }, { message: 'Nor this', path: [{ key: 'tags' }, 0] }];
    const standard = { version: 1, vendor: 'spec', validate: () => ({ issues }) } as const;
    lifecycle(dataSource, Thing, { validate: Object.assign(() => issues, { '~standard': standard }) });
    await expect(dataSource.manager.save(build('a'))).rejects.toThrow('invalid: No; tags.0: Nor this');
  });
});
