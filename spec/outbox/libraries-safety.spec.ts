// What the query builders make easy to get wrong. Prisma's turn is in scripts/package/projects/prisma.
import { inspect } from 'node:util';
import { sql } from 'drizzle-orm';
import { drizzle as onMysql2 } from 'drizzle-orm/mysql2';
import { drizzle as onPg } from 'drizzle-orm/node-postgres';
import { withReplicas } from 'drizzle-orm/pg-core';
import { drizzle as onSqlJs } from 'drizzle-orm/sql-js';
import knex from 'knex';
import { DummyDriver, Kysely, MssqlAdapter, MssqlIntrospector, MssqlQueryCompiler } from 'kysely';
import mysql from 'mysql2/promise';
import pg from 'pg';
import postgres from 'postgres';
import { lastValueFrom, of } from 'rxjs';
import { enqueueTo } from 'signalstalk/jobs';
import { type Database, Outbox, type Transaction } from 'signalstalk/outbox';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { openSequelize } from '../records/support/sequelize.js';
import { engine as sqlJs } from '../records/support/sqlite-module.js';
import { dataSourceOf } from '../records/support/typeorm.js';
import { embeddedServer } from '../support/queues.js';
import { speedUp } from '../support/timings.js';
import { type Connected, describeEachEngine } from './support/engines.js';
import { builders, libsqlAt, sqliteFile } from './support/libraries.js';
import { fail, newTableName, outboxOn, range } from './support/setup.js';

const setUp = async (database: Database) => outboxOn({ database } as Connected, await embeddedServer());
const saying = (field: string, words: string) =>
  expect.objectContaining({ field, message: expect.stringContaining(words) as unknown }) as Error;
const failureOf = (work: Promise<unknown>) =>
  work.then(
    () => fail('It did not reject.'),
    (error: unknown) => error,
  );
const stub = (dialect: 'postgres' | 'mysql') => new Outbox({ database: { dialect, query: () => [] } });

for (const [name, { on, open }] of Object.entries(builders)) {
  describeEachEngine(
    `an outbox through ${name}`,
    (engine) => {
      it('says that its table is missing, shows no arguments in the error, and migrates many times at once', async () => {
        const { database, inTransaction } = await open(await engine.url?.());
        const [{ another }, table] = [await setUp(database), newTableName()];
        const outbox = another({ table });
        const enqueue = (transaction?: Transaction) => outbox.enqueue('job', { card: 'secret' }, { transaction });
        for (const error of [await failureOf(enqueue()), await failureOf(inTransaction(enqueue))]) {
          expect(String(error)).toContain('Call outbox.migrate() first');
          const shown = inspect(error, { depth: null, maxStringLength: null });
          expect(shown).not.toMatch(new RegExp(`secret|${Buffer.from('secret').toString('hex')}`));
        }
        await expect(outbox.start()).rejects.toThrow('Call outbox.migrate() first');
        await Promise.all(range(4).map(() => another({ table }).migrate()));
        await outbox.migrate();
        expect(await enqueue()).toMatchObject({ duplicate: false });
      });

      it('refuses a transaction as the database, one of another dialect, and one that has ended', async () => {
        const { database, inTransaction } = await open(await engine.url?.());
        const { outbox } = await setUp(database);
        let ended: Transaction | undefined;
        await inTransaction(async (transaction) => {
          ended = transaction;
          expect(() => new Outbox({ database: transaction as never })).toThrow(saying('database', 'a transaction'));
          const other = stub(engine.dialect === 'mysql' ? 'postgres' : 'mysql');
          const refused = other.enqueue('job', {}, { transaction });
          await expect(refused).rejects.toThrow(saying('transaction', `is on ${engine.dialect}`));
        });
        await expect(outbox.enqueue('job', {}, { transaction: ended, id: 'late' })).rejects.toThrow(
          /has ended|closed|already (committed|complete)/,
        );
        expect(await outbox.get('late')).toBeUndefined();
      });

      it('relays while transactions come and go, and retries a failed job', async () => {
        const { database, inTransaction } = await open(await engine.url?.());
        const { outbox, work, ran, reaches, logged } = await setUp(database);
        await Promise.all([outbox.start(), work(() => ran.length === 1 && fail())]);
        await outbox.enqueue('job', { n: 'flaky' }, { id: 'flaky' });
        await reaches('flaky', 'failed');
        expect([await outbox.retry('flaky'), await outbox.retry('flaky')]).toEqual([true, false]);
        await reaches('flaky', 'completed');
        logged.length = 0;
        for (const n of range(20)) {
          await inTransaction(async (transaction) => {
            await outbox.enqueue('job', { n }, { transaction, id: `n${n}`, key: 'k' });
            // The relay gets turns while the transaction is open.
            for (let turn = 0; turn < 10; turn++) await new Promise(setImmediate);
            if (n % 2 === 0) fail('declined');
          }).catch((error: unknown) => expect(String(error)).toContain('declined'));
        }
        await reaches('n19', 'completed');
        expect([ran, logged]).toEqual([['flaky', 'flaky', ...range(10).map((n) => 2 * n + 1)], []]);
      });
    },
    on,
  );
}

describe("SQLite's one connection", () => {
  it.each([
    ['Kysely', () => builders.Kysely!.open(undefined)],
    ['Knex', () => builders.Knex!.open(undefined)],
    ['libsql in memory', () => libsqlAt(':memory:')],
  ])('does not hang an enqueue that was not given the open transaction, with %s', async (_, open) => {
    const { database, inTransaction } = await open();
    const { outbox } = await setUp(database);
    speedUp(20, 'outboxTimings');
    const forgetful = inTransaction(() => outbox.enqueue('job', {}, { id: 'a' }));
    await expect(forgetful).rejects.toThrow('give the option transaction');
    expect(await outbox.get('a')).toBeUndefined();
  });
});

describe('Drizzle with libsql on a file', () => {
  it('commits a write that first found the file locked, and leaves it unlocked', async () => {
    const url = `file:${sqliteFile()}`;
    const [mine, theirs] = [libsqlAt(url), libsqlAt(url)];
    const { outbox, another } = await setUp(mine.database);
    const other = another({ database: theirs.database });
    let waiting: Promise<unknown> | undefined;
    await theirs.inTransaction(async () => {
      waiting = outbox.enqueue('job', {}, { id: 'a' });
      // Its first try needs no timer.
      await new Promise(setImmediate);
    });
    await waiting;
    expect(await other.get('a')).toMatchObject({ status: 'waiting' });
    await theirs.inTransaction((transaction) => other.enqueue('job', {}, { transaction }));
  });
});

describe('Drizzle with a synchronous SQLite', () => {
  async function open() {
    const client = new sqlJs.Database();
    onTestFinished(() => client.close());
    const db = onSqlJs(client);
    db.run('CREATE TABLE users (name text)');
    return { db, ...(await setUp(db)) };
  }

  it('serves as the database, beside transactions that are begun by hand', async () => {
    const { db, outbox, work, ran, reaches, logged } = await open();
    const transaction: Transaction = (text, values) =>
      db.all(sql(text.split('?') as unknown as TemplateStringsArray, ...values));
    await Promise.all([outbox.start(), work()]);
    for (const end of ['ROLLBACK', 'COMMIT']) {
      db.run('BEGIN IMMEDIATE');
      expect(await outbox.enqueue('job', { n: end }, { transaction, id: 'a' })).toMatchObject({ duplicate: false });
      db.run(end);
    }
    await reaches('a', 'completed');
    expect([ran, (await outbox.enqueue('job', {}, { id: 'a' })).duplicate, logged]).toEqual([['COMMIT'], true, []]);
  });

  it.each([false, true])('refuses its transaction, which then keeps no data (more writes: %s)', async (more) => {
    const { db, outbox } = await open();
    let enqueued: Promise<unknown> | undefined;
    expect(() =>
      db.transaction((tx) => {
        tx.run("INSERT INTO users VALUES ('before')");
        enqueued = outbox.enqueue('job', {}, { transaction: tx as never, id: 'a' });
        if (more) tx.run("INSERT INTO users VALUES ('after')");
      }),
    ).toThrow();
    await expect(enqueued).rejects.toThrow(saying('transaction', 'synchronous'));
    db.run("INSERT INTO users VALUES ('later')");
    expect([db.all('SELECT name FROM users'), await outbox.get('a')]).toEqual([[{ name: 'later' }], undefined]);
  });
});

describeEachEngine(
  'Drizzle',
  (engine) => {
    it('is refused over a single connection', async () => {
      const url = await engine.url!();
      const client = engine.dialect === 'mysql' ? await mysql.createConnection(url) : new pg.Client(url);
      onTestFinished(() => client.end());
      const database = client instanceof pg.Client ? onPg(client) : onMysql2(client);
      expect(() => new Outbox({ database })).toThrow(saying('database', 'single connection'));
    });
  },
  ['PostgreSQL', 'MariaDB'],
);

describeEachEngine(
  'Drizzle',
  (engine) => {
    async function open() {
      const db = onPg(await engine.url!());
      onTestFinished(() => db.$client.end());
      return db;
    }

    it('uses the primary and no replica', async () => {
      const { outbox } = await setUp(withReplicas(await open(), [onPg.mock() as never]));
      await outbox.enqueue('job', {}, { id: 'a' });
      expect(await outbox.get('a')).toMatchObject({ status: 'waiting' });
    });

    it('survives an idle connection that breaks while the relay runs', async () => {
      const db = await open();
      await (await setUp(db)).outbox.start();
      expect(() => db.$client.emit('error', new Error('broken'))).not.toThrow();
    });

    it('has a stream retry a deadlock, but not an error that would come again', async () => {
      const db = await open();
      const { outbox } = await setUp(db);
      const enqueueAfter = (code: string) => {
        vi.spyOn(db.$client, 'query').mockRejectedValueOnce(
          Object.assign(new Error(code), { code, severity: 'ERROR' }),
        );
        return lastValueFrom(of({}).pipe(enqueueTo(outbox, 'job', { delay: 60 })));
      };
      expect(await enqueueAfter('40P01')).toMatchObject({ duplicate: false });
      await expect(enqueueAfter('42501')).rejects.toThrow('42501');
    });
  },
  ['PostgreSQL'],
);

describe('a wrong value', () => {
  it('is refused if it is a transaction of another dialect', async () => {
    const { sequelize } = await openSequelize(undefined);
    const dataSource = await dataSourceOf([]).initialize();
    const refuse = (transaction: Transaction) =>
      expect(stub('mysql').enqueue('job', {}, { transaction })).rejects.toThrow(saying('transaction', 'is on mysql'));
    await sequelize.transaction(refuse);
    await dataSource.transaction(refuse);
    await refuse(new pg.Client());
  });

  it("is refused if it is postgres.js's own function", async () => {
    const refused = stub('postgres').enqueue('job', {}, { transaction: postgres({ host: '127.0.0.1' }) as never });
    await expect(refused).rejects.toThrow(saying('transaction', 'a function (sql, values)'));
  });

  it('is refused if its library is on a database that the outbox does not know', () => {
    const dialect = {
      createAdapter: () => new MssqlAdapter(),
      createDriver: () => new DummyDriver(),
      createIntrospector: (db: Kysely<object>) => new MssqlIntrospector(db),
      createQueryCompiler: () => new MssqlQueryCompiler(),
    };
    for (const database of [new Kysely({ dialect }), knex({ client: 'mssql' })]) {
      expect(() => new Outbox({ database })).toThrow(saying('database.dialect', '"sqlite"'));
    }
  });
});

describe("a job's arguments", () => {
  it.each(['Knex', 'Drizzle with libsql'])("are not taken for SQLite's words in an error of %s", async (name) => {
    const { database, inTransaction } = await builders[name]!.open(undefined);
    const { outbox, table } = await setUp(database);
    const db = database as { raw?: (sql: string) => unknown; run?: (sql: string) => unknown };
    const trigger = `CREATE TRIGGER refuse BEFORE INSERT ON ${table} BEGIN SELECT RAISE(ABORT, 'declined'); END`;
    await (db.raw?.(trigger) ?? db.run?.(trigger));
    const enqueue = (transaction: Transaction) => outbox.enqueue('job', { text: 'no such table' }, { transaction });
    await expect(inTransaction(enqueue)).rejects.toThrow('declined');
  });
});
