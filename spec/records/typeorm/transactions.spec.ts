import { lifecycle } from 'signalstalk/typeorm';
import { expect, it, vi } from 'vitest';
import { describeEachDatabase } from '../support/databases.js';
import { createdNames, fail } from '../support/orm.js';
import { build, openTypeorm, Thing } from '../support/typeorm.js';

describeEachDatabase('committed with TypeORM', ({ engine, url }) => {
  async function setUp() {
    const dataSource = await openTypeorm(await url());
    const things = lifecycle(dataSource, Thing);
    const stored = async () => (await dataSource.manager.find(Thing, { order: { id: 'ASC' } })).map(({ name }) => name);
    return { dataSource, manager: dataSource.manager, things, names: createdNames(things), stored };
  }

  it('stays silent for a whole array when a listener throws for one of it', async () => {
    const { manager, things, names, stored } = await setUp();
    things.after('create', (thing) => thing.name === 'b' && fail());
    await expect(manager.save([build('a'), build('b')])).rejects.toThrow('on purpose');
    await manager.save([build('c'), build('d')]);
    expect(names).toEqual(['c', 'd']);
    expect(await stored()).toEqual(names);
  });

  it('follows the database when concurrent saves succeed and fail', async () => {
    const { manager, things, names, stored } = await setUp();
    things.before('create', (thing) => thing.name === 'refused' && fail());
    const saveAfter = async (ticks: number, name: string) => {
      for (let i = 0; i < ticks; i++) await Promise.resolve();
      await manager.save(build(name));
    };
    // On SQLite they share one connection, so a save can find itself in the other's transaction.
    for (let ticks = -150; ticks < 150; ticks += engine === 'SQLite' ? 1 : 30) {
      await Promise.allSettled([saveAfter(ticks, 'refused'), saveAfter(-ticks, `thing ${ticks}`)]);
    }
    expect(names).toEqual(await stored());
    expect(names.length).toBeGreaterThan(5);
  });

  it('fires for a save with no transaction, even when a listener throws', async () => {
    const { manager, things, names, stored } = await setUp();
    things.on('create', fail);
    await expect(manager.save(build('a'), { transaction: false })).rejects.toThrow('on purpose');
    expect([names, await stored()]).toEqual([['a'], ['a']]);
  });

  it('fires though another subscriber throws after the commit', async () => {
    const dataSource = await openTypeorm(await url());
    dataSource.subscribers.push({ afterTransactionCommit: fail });
    const names = createdNames(lifecycle(dataSource, Thing));
    await expect(dataSource.manager.save(build('a'))).rejects.toThrow('on purpose');
    expect([names, await dataSource.manager.count(Thing)]).toEqual([['a'], 1]);
  });

  it('fires at each commit of a query runner that is kept', async () => {
    const { dataSource, names } = await setUp();
    const runner = dataSource.createQueryRunner();
    await runner.manager.save(build('a'));
    await runner.manager.save(build('b'));
    expect(names).toEqual(['a', 'b']);
    await runner.release();
  });

  it.skipIf(engine === 'MariaDB')('follows the database when a failed COMMIT is tried again', async () => {
    const { dataSource, names, stored } = await setUp();
    const runner = dataSource.createQueryRunner();
    await runner.startTransaction();
    await runner.manager.save(build('orphan', 999));
    await expect(runner.commitTransaction()).rejects.toThrow(/foreign key/i);
    await runner.query('UPDATE things SET "parentId" = NULL');
    await runner.commitTransaction();
    await runner.release();
    // SQLite keeps the transaction open. PostgreSQL has rolled it back, and accepts a COMMIT of nothing.
    const kept = engine === 'SQLite' ? ['orphan'] : [];
    expect([names, await stored()]).toEqual([kept, kept]);
  });

  it("keeps the writes that TypeORM replays after CockroachDB's restart", async () => {
    const { manager, names } = await setUp();
    await manager.transaction(async (inner) => {
      await inner.query('SAVEPOINT cockroach_restart');
      await inner.save(build('a'));
      await inner.query('ROLLBACK TO SAVEPOINT cockroach_restart');
      await inner.query("INSERT INTO things (name) VALUES ('a')");
    });
    expect(names).toEqual(['a']);
  });

  it('follows savepoints with a driver that does not report its statements', async () => {
    const { dataSource, names, stored } = await setUp();
    const runner = dataSource.createQueryRunner();
    vi.spyOn(runner.broadcaster, 'broadcastAfterQueryEvent').mockReturnValue();
    await runner.manager.transaction(async (manager) => {
      await manager.transaction(() => manager.save(build('a')));
      const lost = manager.transaction(async () => {
        await manager.save(build('lost'));
        await manager.transaction(() => manager.save(build('lost with it')));
        fail();
      });
      await expect(lost).rejects.toThrow('on purpose');
      await manager.save(build('b'));
    });
    await runner.release();
    expect(names).toEqual(['a', 'b']);
    expect(await stored()).toEqual(names);
  });
});
