import { expect, it } from 'vitest';
import { describeEachOrm } from './support/each-orm.js';
import { createdNames, fail, type Session } from './support/orm.js';

const lock = (session: Session, id: number) => session.query(`UPDATE things SET parentId = 1 WHERE id = ${id}`);

// MariaDB and MySQL can end a transaction by themselves. Each later statement then commits at once.
describeEachOrm((open) => {
  async function setUp() {
    const orm = await open(3);
    for (const name of ['old 1', 'old 2']) await orm.create(name);
    const things = orm.lifecycle();
    const names = createdNames(things);
    const stored = async () => (await orm.names()).filter((name) => !name.startsWith('old'));
    return { orm, things, names, stored };
  }
  type Orm = Awaited<ReturnType<typeof open>>;

  const rollbacks = {
    async 'a snapshot conflict'(orm: Orm, session: Session) {
      await session.query('SET innodb_snapshot_isolation = ON');
      await session.names();
      await orm.query('UPDATE things SET parentId = 2 WHERE id = 1');
      await expect(lock(session, 1)).rejects.toThrow('Record has changed');
    },
    async 'a lock timeout'(orm: Orm, session: Session) {
      await orm.transaction(async (other) => {
        await lock(other, 1);
        await session.query('SET innodb_lock_wait_timeout = 0');
        await expect(lock(session, 1)).rejects.toThrow('Lock wait timeout');
      });
    },
  };

  for (const [cause, rollBack] of Object.entries(rollbacks)) {
    it(`forgets the writes from before ${cause}, though the COMMIT succeeds`, async () => {
      const { orm, names, stored } = await setUp();
      await orm.transaction((session) => session.create('lost').then(() => rollBack(orm, session)));
      expect([names, await stored()]).toEqual([[], []]);
    });

    it.each(['commit', 'rollback'] as const)(`fires for a write after ${cause}, at the %s`, async (end) => {
      const { orm, names, stored } = await setUp();
      const transaction = await orm.begin();
      await transaction.create('lost');
      await rollBack(orm, transaction);
      await transaction.create('kept');
      await transaction[end]();
      expect([names, await stored()]).toEqual([['kept'], ['kept']]);
    });
  }

  it('keeps the writes from before a timeout that ends only its statement', async () => {
    const { orm, names, stored } = await setUp();
    await orm.query('CREATE OR REPLACE TABLE locked (id INTEGER)');
    await orm.transaction(async (session) => {
      await session.create('kept');
      await orm.transaction(async (other) => {
        await other.query('LOCK TABLES locked WRITE');
        await session.query('SET lock_wait_timeout = 0');
        await expect(session.query('SELECT * FROM locked')).rejects.toThrow('Lock wait timeout');
        await other.query('UNLOCK TABLES');
      });
    });
    expect([names, await stored()]).toEqual([['kept'], ['kept']]);
  });

  it('fires for a write after an error that cost the transaction its savepoints', async () => {
    const { orm, names, stored } = await setUp();
    const nested = orm.transaction((outer) =>
      outer.transaction(async (inner) => {
        await inner.create('lost');
        await rollbacks['a lock timeout'](orm, inner);
        await inner.create('kept');
        fail();
      }),
    );
    await expect(nested).rejects.toThrow('on purpose');
    expect([names, await stored()]).toEqual([['kept'], ['kept']]);
  });

  it("follows the database for the writes on both sides of a deadlock's statement", async () => {
    const { orm, names, stored } = await setUp();
    const sessions = [await orm.begin(), await orm.begin()];
    for (const [i, session] of sessions.entries()) await session.create(`first ${i}`).then(() => lock(session, 1 + i));
    await Promise.all(
      sessions.map(async (session, i) => {
        const [locked] = await Promise.allSettled([lock(session, 2 - i), session.create(`second ${i}`)]);
        // Sequelize has rolled the victim back by itself.
        await (locked.status === 'fulfilled' ? session.commit() : session.rollback().catch(() => undefined));
      }),
    );
    const rows = await stored();
    expect(rows.filter((name) => name.startsWith('first'))).toHaveLength(1);
    expect([names.toSorted(), rows.length]).toEqual([rows.toSorted(), 3]);
  });

  it.each([
    ['CREATE OR REPLACE TABLE other (id INTEGER)', ['before', 'after']],
    ['DROP TABLE missing', ['before', 'after']],
    ['ANALYZE TABLE things', ['before', 'after']],
    ['CREATE TEMPORARY TABLE other (id INTEGER)', []],
    ['NO SUCH STATEMENT', []],
  ])('follows the database when a transaction runs %s and rolls back', async (sql, kept) => {
    const { orm, names, stored } = await setUp();
    const transaction = await orm.begin();
    await transaction.create('before');
    await transaction.query(sql).catch(() => undefined);
    await transaction.create('after');
    await transaction.rollback();
    expect([names, await stored()]).toEqual([kept, kept]);
  });
}, 'MariaDB');
