import fc from 'fast-check';
import { expect, it, onTestFinished, vi } from 'vitest';
import { describeEachOrm } from './support/each-orm.js';
import { createdNames, fail, listen, type Session } from './support/orm.js';

const rolledBack = (session: Session, work: (session: Session) => Promise<unknown>) =>
  expect(session.transaction((inner) => work(inner).then(fail))).rejects.toThrow('on purpose');

describeEachOrm((open, engine) => {
  async function setUp() {
    const orm = await open();
    const things = orm.lifecycle();
    return { orm, things, names: createdNames(things) };
  }

  it('fires once for each write, in order, when the transaction has committed', async () => {
    const { orm, things } = await setUp();
    const lines = listen(things);
    const commits = () => lines.filter((line) => line.startsWith('committed'));
    await orm.transaction(async (session) => {
      const [a, b] = [await session.create('a'), await session.create('b')];
      await session.save(Object.assign(a, { parentId: a.id }));
      await session.remove(b);
      expect(commits()).toEqual([]);
    });
    await orm.transaction((session) => session.names());
    expect(commits()).toEqual(['committed create a', 'committed create b', 'committed update a', 'committed remove b']);
  });

  it('forgets the writes of a transaction that rolls back', async () => {
    const { orm, names } = await setUp();
    await rolledBack(orm, (session) => session.create('a'));
    await orm.transaction((session) => session.create('b'));
    expect(names).toEqual(['b']);
  });

  it('follows unmanaged transactions', async () => {
    const { orm, names } = await setUp();
    for (const end of ['rollback', 'commit'] as const) {
      const transaction = await orm.begin();
      await transaction.create(end);
      expect(names).toEqual([]);
      await transaction[end]();
    }
    expect(names).toEqual(['commit']);
  });

  it('forgets a released savepoint when the outer transaction rolls back', async () => {
    const { orm, names } = await setUp();
    await rolledBack(orm, (outer) => outer.transaction((inner) => inner.create('a')));
    expect(names).toEqual([]);
  });

  it('forgets only the rolled-back savepoint when the outer transaction commits', async () => {
    const { orm, names } = await setUp();
    await orm.transaction(async (outer) => {
      await rolledBack(outer, (inner) => inner.create('first and lost'));
      await outer.create('a');
      await outer.transaction((inner) => inner.create('b'));
      await rolledBack(outer, (inner) => inner.create('lost').then(() => outer.create('lost with it')));
      await outer.create('c');
      expect(names).toEqual([]);
    });
    expect(names).toEqual(['a', 'b', 'c']);
    expect(await orm.names()).toEqual(names);
  });

  it('follows savepoints that are written as SQL', async () => {
    const { orm, names } = await setUp();
    await orm.transaction(async (session) => {
      await session.create('a');
      await session.query(engine === 'MariaDB' ? 'savepoint `mine`' : 'savepoint "mine"');
      await session.create('b');
      // MariaDB replaces a savepoint of the same name, where the others nest it.
      if (engine !== 'MariaDB') await session.query('SAVEPOINT mine').then(() => session.query('RELEASE mine'));
      await session.create('c');
      await session.query('ROLLBACK TO MINE;');
    });
    expect([names, await orm.names()]).toEqual([['a'], ['a']]);
  });

  it('announces exactly the rows that the database keeps, however savepoints nest', async () => {
    type Step = 'write' | { steps: Step[]; commits: boolean };
    const block = (depth: number): fc.Arbitrary<Step> => {
      const step = depth > 0 ? fc.oneof(fc.constant<Step>('write'), block(depth - 1)) : fc.constant<Step>('write');
      return fc.record({ steps: fc.array(step, { minLength: 1, maxLength: 3 }), commits: fc.boolean() });
    };
    const { orm, names } = await setUp();
    let count = 0;
    async function play(session: Session, step: Step): Promise<unknown> {
      if (step === 'write') return session.create(`thing ${count++}`);
      const work = async (inner: Session) => {
        for (const each of step.steps) await play(inner, each);
      };
      return step.commits ? session.transaction(work) : rolledBack(session, work);
    }
    for (const step of fc.sample(block(3), { seed: 1, numRuns: 40 })) await play(orm, step);
    expect(names).toEqual(await orm.names());
    expect(names.length).toBeGreaterThan(10);
    expect(names.length).toBeLessThan(count);
  });

  it.skipIf(engine === 'MariaDB')('stays silent when the COMMIT fails', async () => {
    const { orm, names } = await setUp();
    // Sequelize warns of a failed COMMIT.
    const warn = vi.spyOn(console, 'warn').mockReturnValue();
    onTestFinished(() => warn.mockRestore());
    await expect(orm.transaction((session) => session.create('orphan', 999))).rejects.toThrow(/foreign key/i);
    expect(names).toEqual([]);
  });

  it('follows the database when a statement fails and the transaction commits all the same', async () => {
    const { orm, names } = await setUp();
    await orm.transaction(async (session) => {
      await session.create('a');
      await expect(session.create('a')).rejects.toThrow();
    });
    // PostgreSQL answers the COMMIT of an aborted transaction with a rollback, and no error.
    const kept = engine === 'PostgreSQL' ? [] : ['a'];
    expect([names, await orm.names()]).toEqual([kept, kept]);
  });

  it('fires when a savepoint has contained a failed statement', async () => {
    const { orm, names } = await setUp();
    await orm.transaction(async (outer) => {
      await outer.create('a');
      await expect(outer.transaction((inner) => inner.create('a'))).rejects.toThrow();
    });
    expect(names).toEqual(['a']);
  });

  if (engine !== 'SQLite') {
    it('keeps transactions apart that compete for a connection', async () => {
      const { orm, names } = await setUp();
      await Promise.all([
        orm.transaction((session) => session.create('a')),
        rolledBack(orm, (session) => session.create('lost')),
        orm.create('b'),
        orm.transaction((session) => session.create('c')),
      ]);
      expect(names.toSorted()).toEqual(['a', 'b', 'c']);
    });
  }

  if (engine === 'SQLite') {
    it('counts a write that names no transaction in with the open one', async () => {
      const { orm, names } = await setUp();
      await rolledBack(orm, () => orm.create('lost'));
      await orm.transaction(() => orm.create('a'));
      await orm.create('b');
      expect(names).toEqual(['a', 'b']);
      expect(await orm.names()).toEqual(names);
    });
  }

  it.each(['on', 'after'] as const)(
    'tells every lifecycle what is stored when an %s listener throws',
    async (phase) => {
      const { orm, things, names } = await setUp();
      things[phase]('create', fail);
      const others = createdNames(orm.lifecycle());
      // TypeORM wraps this save in a transaction, which rolls back. Sequelize does not.
      await expect(orm.create('alone')).rejects.toThrow('on purpose');
      await expect(orm.transaction((session) => session.create('lost'))).rejects.toThrow('on purpose');
      await orm.transaction((session) => expect(session.create('caught')).rejects.toThrow('on purpose'));
      const stored = await orm.names();
      expect([names, others, stored.at(-1)]).toEqual([stored, stored, 'caught']);
    },
  );

  it('follows the database when writes are in flight as their transaction ends', async () => {
    const { orm, names } = await setUp();
    // TypeORM reads a row back from MariaDB, and reports no write if the connection has been released by then.
    const unreported: string[] = [];
    for (let ticks = 0; ticks < 300; ticks += 3) {
      let write: Promise<unknown> | undefined;
      const end = async (session: Session) => {
        write = session.create(`thing ${ticks}`).catch((error: unknown) => {
          if (engine === 'MariaDB' && String(error).includes('already released')) unreported.push(`thing ${ticks}`);
        });
        for (let i = 0; i < ticks; i++) await Promise.resolve();
      };
      await (ticks % 2 ? orm.transaction(end) : rolledBack(orm, end));
      await write;
    }
    expect(names).toEqual((await orm.names()).filter((name) => !unreported.includes(name)));
  });

  it('works for a lifecycle made in mid-transaction, and not for one disposed before the commit', async () => {
    const orm = await open();
    const disposed = orm.lifecycle();
    const unheard = createdNames(disposed);
    let names: string[] = [];
    await orm.transaction(async (outer) => {
      await outer.create('a');
      disposed.dispose();
      await rolledBack(outer, (inner) => {
        names = createdNames(orm.lifecycle());
        return inner.create('lost');
      });
      await outer.create('b');
    });
    expect([unheard, names]).toEqual([[], ['b']]);
  });
});
