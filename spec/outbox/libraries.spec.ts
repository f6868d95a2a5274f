import knex from 'knex';
import mysql from 'mysql2';
import pg from 'pg';
import { lastValueFrom, of, toArray } from 'rxjs';
import { enqueueTo } from 'signalstalk/jobs';
import { Outbox, type Transaction } from 'signalstalk/outbox';
import { describe, expect, it, onTestFinished } from 'vitest';
import { openSequelize } from '../records/support/sequelize.js';
import { dataSourceOf } from '../records/support/typeorm.js';
import { embeddedServer } from '../support/queues.js';
import { type Connected, connectSqlite, describeEachEngine } from './support/engines.js';
import { builders, type Libraries, type Library } from './support/libraries.js';
import { fail, outboxOn } from './support/setup.js';

const libraries: Libraries = {
  Sequelize: {
    on: ['SQLite', 'PostgreSQL', 'MariaDB', 'MySQL'],
    async open(url) {
      const { sequelize } = await openSequelize(url, 5);
      return { database: sequelize, inTransaction: (work) => sequelize.transaction(work) };
    },
  },
  TypeORM: {
    on: ['SQLite', 'PostgreSQL', 'MariaDB', 'MySQL'],
    async open(url) {
      const dataSource = await dataSourceOf([], url, 5).initialize();
      return { database: dataSource, inTransaction: (work) => dataSource.transaction(work) };
    },
  },
  'mysql2 with callbacks': {
    on: ['MariaDB'],
    open(url) {
      const pool = mysql.createPool({ uri: url, charset: 'latin1' });
      onTestFinished(() => pool.promise().end());
      const inTransaction: Library['inTransaction'] = async (work) => {
        const connection = mysql.createConnection(url!);
        await connection.promise().query("SET sql_mode = 'NO_BACKSLASH_ESCAPES,ANSI_QUOTES', autocommit = 0");
        await work(connection)
          .then(() => connection.promise().commit())
          .finally(() => connection.promise().end());
      };
      return { database: pool, inTransaction };
    },
  },
  'a function over Knex': {
    on: ['PostgreSQL', 'MySQL'],
    open(url) {
      const dialect = url!.startsWith('postgres') ? 'postgres' : 'mysql';
      const db = knex({ client: dialect === 'mysql' ? 'mysql2' : 'pg', connection: url });
      onTestFinished(() => db.destroy());
      const through = (db: knex.Knex) => (sql: string, values: string[]) => db.raw(sql.replace(/\$\d+/g, '?'), values);
      return {
        database: { dialect, query: through(db) },
        inTransaction: (work) => db.transaction((trx) => work(through(trx))),
      };
    },
  },
  ...builders,
};

for (const [name, { on, open }] of Object.entries(libraries)) {
  describeEachEngine(
    `an outbox through ${name}`,
    (engine) => {
      it('commits, rolls back, relays, counts, cancels and purges', async () => {
        const { database, inTransaction } = await open(await engine.url?.());
        const connected = { database } as Connected;
        const { outbox, work, ran, reaches, logged } = await outboxOn(connected, await embeddedServer());
        await Promise.all([outbox.start(), work((n) => n)]);
        const text = `'"\\ ? $1 $$ :name \0 😀`;

        const rollBack = async (transaction: Transaction) => {
          await outbox.enqueue('job', { n: 'rolled back' }, { transaction });
          fail('declined');
        };
        const refused = outbox.enqueue('job', {}, { transaction: database as never });
        await expect(refused).rejects.toMatchObject({ field: 'transaction' });
        await expect(inTransaction(rollBack)).rejects.toThrow('declined');
        await inTransaction(async (transaction) => {
          await outbox.enqueue('job', {}, { transaction, key: text });
          const first = await outbox.enqueue('job', { n: text }, { transaction, id: text, key: text, replace: true });
          const second = await outbox.enqueue('job', {}, { transaction, id: text });
          expect([first.duplicate, second.duplicate]).toEqual([false, true]);
          await outbox.enqueue('job', { n: 'child' }, { transaction, id: 'child', after: [text], keep: 0 });
          await outbox.enqueue('other', {}, { transaction, id: 'unwanted' });
        });
        await reaches('child', undefined);
        expect(await outbox.get(text)).toMatchObject({ status: 'completed', args: { n: text }, result: text });
        await outbox.enqueue('job', { n: text }, { id: `late ${text}`, key: text, after: ['unwanted'] });
        await reaches('unwanted', 'sent');
        const waitsFor = [{ id: 'unwanted', reason: 'after', status: 'sent' }];
        expect([await outbox.stats(), (await outbox.blocked()).jobs]).toEqual([
          { waiting: 0, delayed: 0, blocked: 1, sent: 1, waitSeconds: 0, relaying: true },
          [{ id: `late ${text}`, name: 'job', args: { n: text }, key: text, waitsFor }],
        ]);
        expect([ran, await outbox.cancel('unwanted'), logged]).toEqual([[text, 'child'], true, []]);
      });
    },
    on,
  );
}

describe('new Outbox', () => {
  const database = { dialect: 'postgres', query: () => [] } as const;

  it.each([
    [{}, 'database'],
    [{ database: 'postgres://ada:secret@host/db' }, 'database'],
    [{ database: new pg.Client({ password: 'secret' }) }, 'database'],
    [{ database: { ...database, dialect: 'mssql' } }, 'database.dialect'],
    [{ database, table: 'x"; DROP TABLE users; --' }, 'table'],
    [{ database, table: 'x'.repeat(51) }, 'table'],
    [{ database, table: 'a\n' }, 'table'],
    [{ database: { ...database, dialect: 'sqlite' }, table: 'a.b' }, 'table'],
    [{ database, pollMs: 0 }, 'pollMs'],
    [{ database, maxJobSize: 0 }, 'maxJobSize'],
  ])('refuses bad options, and shows no password (%#)', (options, field) => {
    const message: unknown = expect.not.stringContaining('secret');
    expect(() => new Outbox(options as never)).toThrow(expect.objectContaining({ field, message }) as Error);
  });

  it('uses each placeholder once and in order', async () => {
    const calls: [string, string[]][] = [];
    const transaction = (sql: string, values: string[]) => ({ rowCount: calls.push([sql, values]) });
    const options = { transaction, id: 'my-id', key: 'my-key', after: ['my-parent'], replace: true };
    expect(await new Outbox({ database, table: 'a.b' }).enqueue('my-name', { my: 1 }, options)).toEqual({
      id: 'my-id',
      duplicate: false,
    });
    const [[text, values] = fail()] = calls;
    expect([calls.length, text.includes('my')]).toEqual([1, false]);
    expect(text.match(/\$\d+/g)).toEqual(values.map((_, index) => `$${index + 1}`));
  });

  it('does not guess whether an id is taken, if a transaction gives nothing back', async () => {
    const outbox = new Outbox({ database });
    expect(await outbox.enqueue('job', {}, { transaction: () => undefined })).toMatchObject({ duplicate: false });
    await expect(outbox.enqueue('job', {}, { transaction: () => undefined, id: 'a' })).rejects.toThrow(
      'rows of a SELECT',
    );
  });

  it('says so when a database gives no rows for a SELECT', async () => {
    const outbox = new Outbox({ database: { ...database, query: () => undefined } });
    await expect(outbox.get('a')).rejects.toThrow('database.query must give an array of row objects');
  });
});

describe('enqueueTo an outbox', () => {
  it('writes each value in order, and a retry after a lost answer stores nothing twice', async () => {
    const { another, query, work, ran, reaches, outbox, count, logged } = await outboxOn(
      connectSqlite(),
      await embeddedServer(),
    );
    let inserts = 0;
    const flaky = (sql: string, values: string[]) =>
      query(sql, values).then((rows) => (sql.startsWith('INSERT') && ++inserts === 2 ? fail() : rows));
    const target = another({ database: { dialect: 'sqlite', query: flaky } });
    const stream = of({ n: 1 }, { n: 2 }, { n: 3 }).pipe(enqueueTo(target, 'job', { key: 'k', retry: { count: 1 } }));
    const receipts = await lastValueFrom(stream.pipe(toArray()));
    await Promise.all([outbox.start(), work()]);
    await reaches(receipts[2]!.id, 'completed');
    expect([ran, inserts, await count(), logged]).toEqual([[1, 2, 3], 4, 3, []]);
  });
});
