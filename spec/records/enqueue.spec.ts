import { Outbox } from 'signalstalk/outbox';
import { expect, it, vi } from 'vitest';
import { newTableName } from '../outbox/support/setup.js';
import { describeEachOrm } from './support/each-orm.js';
import { jobsIn, pause } from './support/jobs.js';
import { createdNames, fail } from './support/orm.js';

describeEachOrm((open) => {
  it.each([
    [{ transaction: null }, 'enqueue() has no option "transaction".'],
    [{ dealy: 5 }, 'no option "dealy"'],
    [5, 'options must be an object, not 5.'],
  ])('refuses %j as the options of enqueue, at once or from a function', async (options, message) => {
    const orm = await open();
    const outbox = new Outbox({ database: orm.database, table: newTableName() });
    await outbox.migrate();
    const enqueue = (given: unknown) => orm.lifecycle().enqueue('create', outbox, 'job', () => ({}), given as never);
    expect(() => enqueue(options)).toThrow(message);
    enqueue(() => options);
    await expect(orm.create('a')).rejects.toThrow(message);
  });
});

describeEachOrm((open) => {
  async function setUp() {
    const orm = await open();
    const things = orm.lifecycle();
    return { orm, things, committed: createdNames(things), ...(await jobsIn(orm.database)) };
  }

  it('undoes each kind of write outside a transaction when its job cannot be written', async () => {
    const { orm, things, outbox } = await setUp();
    const [a, b, c, gone] = [
      await orm.create('a'),
      await orm.create('b'),
      await orm.create('c'),
      await orm.create('d'),
    ];
    await orm.softRemove(gone);
    for (const event of ['create', 'update', 'remove'] as const) things.enqueue(event, outbox, 'job', fail);
    await expect(orm.create('new')).rejects.toThrow('on purpose');
    await expect(orm.save(Object.assign(a, { name: 'changed' }))).rejects.toThrow('on purpose');
    await expect(orm.remove(b)).rejects.toThrow('on purpose');
    await expect(orm.softRemove(c)).rejects.toThrow('on purpose');
    await expect(orm.restore(gone)).rejects.toThrow('on purpose');
    expect(await orm.names()).toEqual(['a', 'b', 'c']);
  });

  it('commits or undoes each of many concurrent writes by itself', async () => {
    const { orm, things, committed, declare, jobs } = await setUp();
    declare(things, 'create');
    things.after('create', ({ name }) => (name.startsWith('bad') ? fail() : undefined));
    const names = ['bad 1', 'a', 'bad 2', 'b', 'c', 'bad 3'];
    const results = await Promise.allSettled(names.map((name) => orm.create(name)));
    expect(names.filter((_, index) => results[index]?.status === 'fulfilled')).toEqual(['a', 'b', 'c']);
    expect(await orm.names()).toEqual(['a', 'b', 'c']);
    expect(committed).toEqual(['a', 'b', 'c']);
    expect(await jobs()).toEqual(['create a', 'create b', 'create c']);
  });

  it("keeps other callers' statements and transactions out of a write that fails", async () => {
    const { orm, things, declare, jobs } = await setUp();
    declare(things, 'create');
    const { reached, wait, resume } = pause();
    things.after('create', ({ name }) => (name === 'bad' ? wait().then(fail) : undefined));
    const bad = orm.create('bad').catch(() => undefined);
    await reached;
    const others = [orm.query("INSERT INTO things (name) VALUES ('raw')"), orm.transaction((tx) => tx.create('own'))];
    resume();
    await Promise.all([bad, ...others]);
    expect((await orm.names()).sort()).toEqual(['own', 'raw']);
    expect(await jobs()).toEqual(['create own']);
  });

  it('lets a committed slot write, and waits for it', async () => {
    const { orm, things, committed, declare, jobs } = await setUp();
    declare(things, 'create');
    things.committed('create').connect(({ name }) => (name === 'a' ? orm.create('b') : undefined));
    await orm.create('a');
    expect(committed).toEqual(['a', 'b']);
    expect(await jobs()).toEqual(['create a', 'create b']);
  });
});

describeEachOrm((open) => {
  async function setUp() {
    const orm = await open();
    const things = orm.lifecycle();
    const { declare, jobs } = await jobsIn(orm.database);
    declare(things, 'create');
    return { orm, things, jobs, committed: createdNames(things) };
  }

  it('makes a write a part of the transaction that is open on the one connection', async () => {
    const { orm, things, jobs, committed } = await setUp();
    things.after('create', ({ name }) => (name === 'bad' ? fail() : undefined));
    await orm.transaction(() => orm.create('undone').then(fail)).catch(() => undefined);
    await orm.transaction(async () => {
      await orm.create('a');
      await expect(orm.create('bad')).rejects.toThrow('on purpose');
      expect(committed).toEqual([]);
    });
    expect([await orm.names(), committed, await jobs()]).toEqual([['a'], ['a'], ['create a']]);
  });

  it("does not let another caller's COMMIT come between a record and its job", async () => {
    const { orm, things, jobs } = await setUp();
    const { reached, wait, resume } = pause();
    things.after('create', () => wait().then(fail));
    const other = await orm.begin();
    const bad = orm.create('bad').catch(() => undefined);
    await reached;
    const committing = other.commit();
    resume();
    await Promise.all([bad, committing]);
    expect([await orm.names(), await jobs()]).toEqual([[], []]);
  });

  it('takes in what a listener writes, awaited or not', async () => {
    const { orm, things, jobs, committed } = await setUp();
    things.after('create', async ({ name }) => {
      if (name !== 'a') return;
      await orm.create('awaited');
      void orm.create('not awaited');
    });
    await orm.create('a');
    expect(committed).toEqual(['a', 'awaited', 'not awaited']);
    expect(await jobs()).toHaveLength(3);
  });

  it('goes on after a COMMIT that fails', async () => {
    vi.spyOn(console, 'warn').mockReturnValue();
    const { orm, jobs, committed } = await setUp();
    await expect(orm.create('orphan', 404)).rejects.toThrow(/foreign key/i);
    await orm.create('a');
    expect([await orm.names(), committed, await jobs()]).toEqual([['a'], ['a'], ['create a']]);
  });
}, 'SQLite');
