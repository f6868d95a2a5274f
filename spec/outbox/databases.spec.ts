import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { lastValueFrom, of, toArray } from 'rxjs';
import { enqueueTo } from 'signalstalk/jobs';
import { expect, it, onTestFinished } from 'vitest';
import { embeddedServer } from '../support/queues.js';
import { speedUp } from '../support/timings.js';
import { connectSqlite, describeEachEngine } from './support/engines.js';
import { MANY_JOBS, newTableName, outboxOn, range, setUp } from './support/setup.js';

it("an enqueue with no transaction survives another's rollback on SQLite's one connection", async () => {
  speedUp(20, 'outboxTimings');
  const { outbox, begin, statusOf } = await outboxOn(connectSqlite(), await embeddedServer());
  const { end } = await begin();
  await expect(outbox.enqueue('job')).rejects.toThrow('give the option transaction');
  const stored = outbox.enqueue('job', {}, { id: 'a' });
  await nextTurn();
  await end('ROLLBACK');
  expect([await stored, await statusOf('a')]).toEqual([{ id: 'a', duplicate: false }, 'waiting']);
});

describeEachEngine(
  'as people run it',
  (engine) => {
    /** A database that sends the SELECTs which `isForReplica` picks to a snapshot from now. */
    async function withReplica(isForReplica: (sql: string) => boolean) {
      const context = await setUp(engine);
      const replica = new pg.Client(await engine.url!());
      onTestFinished(() => replica.end());
      await replica.connect();
      await replica.query('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT 1');
      const query = (sql: string, values: string[]) =>
        sql.startsWith('SELECT') && isForReplica(sql) ? replica.query(sql, values) : context.query(sql, values);
      return { ...context, split: context.another({ database: { dialect: 'postgres', query } }) };
    }

    it('works where plain reads go to a replica', async () => {
      const { split, work, ran } = await withReplica((sql) => !sql.includes('FOR UPDATE'));
      await Promise.all([split.start(), work()]);
      for (const n of range(5)) await split.enqueue('job', { n }, { id: `${n}`, key: 'k' });
      await expect.poll(() => split.get('4')).toMatchObject({ status: 'completed' });
      expect(ran).toEqual(range(5));
    });

    it('is refused where all reads do', async () => {
      await expect((await withReplica(() => true)).split.start()).rejects.toThrow('reads from no replica');
    });

    it('moves on a sequence that is behind, and calls no job a duplicate meanwhile', async () => {
      const { outbox, query, table, work, reaches } = await setUp(engine);
      for (const n of range(3)) await outbox.enqueue('job', { n });
      await query(`SELECT setval(pg_get_serial_sequence('${table}', 'seq'), 1, false)`);
      await expect(outbox.enqueue('job', {}, { id: 'a' })).rejects.toThrow('is behind its rows');
      await Promise.all([outbox.start(), work()]);
      await reaches((await outbox.enqueue('job', {}, { id: 'a' })).id, 'completed');
    });

    it('says who must move the sequence on, if its role may not', async () => {
      const { outbox, another, query, table } = await setUp(engine);
      await outbox.enqueue('job');
      await query(
        `SELECT setval('${table}_seq_seq', 1, false); CREATE ROLE ${table}; GRANT ALL ON ${table} TO ${table}`,
      );
      await query(`GRANT USAGE ON SEQUENCE ${table}_seq_seq TO ${table}`);
      const pool = new pg.Pool({ connectionString: await engine.url!(), options: `-c role=${table}` });
      onTestFinished(() => pool.end());
      await expect(another({ database: pool }).start()).rejects.toThrow(/is behind its rows.*owner/);
    });

    it.each([false, true])(
      "finds its table under a tenant's search_path, where the tenant has one: %s",
      async (hasOne) => {
        const { another, query, table, begin, statusOf } = await setUp(engine);
        const tenant = newTableName();
        await query(`CREATE SCHEMA ${tenant}`);
        if (hasOne) await query(`CREATE TABLE ${tenant}.${table} (LIKE ${table} INCLUDING ALL)`);
        const { transaction, end } = await begin();
        await (transaction as pg.PoolClient).query(`SET LOCAL search_path TO ${tenant}`);
        await another()
          .enqueue('job', {}, { id: 'a', transaction })
          .finally(() => end('COMMIT'));
        expect(await statusOf('a')).toBe('waiting');
      },
    );

    it('needs no second connection for its first job', async () => {
      const { another, statusOf } = await setUp(engine);
      const pool = new pg.Pool({ connectionString: await engine.url!(), max: 1 });
      onTestFinished(() => pool.end());
      const transaction = await pool.connect();
      await another({ database: pool })
        .enqueue('job', {}, { id: 'a', transaction })
        .finally(() => transaction.release());
      expect(await statusOf('a')).toBe('waiting');
    });

    it('lets enqueueTo wait out an outage, but no error that will stay', async () => {
      const { another, query, count } = await setUp(engine);
      let failures = [
        new Error('Connection terminated'),
        Object.assign(new Error(), { severity: 'FATAL', code: '57P01' }),
      ];
      const flaky = (sql: string, values: string[]) =>
        failures.length > 0 ? Promise.reject(failures.shift()!) : query(sql, values);
      const stream = of(1, 2).pipe(
        enqueueTo(another({ database: { dialect: 'postgres', query: flaky } }), 'job'),
        toArray(),
      );
      expect([await lastValueFrom(stream), await count()]).toMatchObject([[{}, {}], 2]);
      failures = [Object.assign(new Error('permission denied'), { severity: 'ERROR', code: '42501' })];
      await expect(lastValueFrom(stream)).rejects.toThrow('permission denied');
    });

    it('relays 1,000 jobs of 60 kB, and their results, in a heap of 128 MB', async () => {
      const { outbox, work, count, table, servers } = await setUp(engine);
      const n = 'ж'.repeat(30_000);
      await Promise.all(range(1000).map(() => outbox.enqueue('job', { n })));
      const program = fileURLToPath(new URL('support/relay-process.js', import.meta.url));
      async function relayUntilAll(state: string) {
        const args = ['--max-old-space-size=128', program, await engine.url!(), table, servers.join()];
        const relay = spawn(process.execPath, args, { stdio: ['ignore', 'ignore', 'ignore', 'ipc'] });
        onTestFinished(() => void relay.kill('SIGKILL'));
        const exited = once(relay, 'exit');
        await expect
          .poll(async () => relay.signalCode ?? (await count(`state = '${state}'`)), MANY_JOBS)
          .toBeOneOf([1000, 'SIGABRT']);
        relay.kill('SIGKILL');
        expect((await exited)[1]).toBe('SIGKILL');
      }
      await relayUntilAll('sent');
      await work((n) => n);
      await relayUntilAll('ended');
    });
  },
  ['PostgreSQL'],
);

describeEachEngine(
  'as people run it',
  (engine) => {
    async function withPool(setting: string, options?: mysql.PoolOptions) {
      const context = await setUp(engine);
      const pool = mysql.createPool({ uri: await engine.url!(), ...options });
      pool.pool.on('connection', (each) => each.query(`SET SESSION ${setting}`));
      const outbox = context.another({ database: pool, table: newTableName() });
      onTestFinished(() => outbox.stop().then(() => pool.end()));
      return { ...context, pool, outbox };
    }

    it.each([
      ["lc_messages = 'de_DE'", {}],
      ['TRANSACTION ISOLATION LEVEL SERIALIZABLE', {}],
      ['autocommit = 1', { rowsAsArray: true }],
      ['autocommit = 1', { nestTables: true }],
    ])('works with %s and %j', async (setting, options) => {
      const { outbox, pool, work, ran } = await withPool(setting, options);
      await expect(outbox.get('a')).rejects.toThrow('Call outbox.migrate() first.');
      await outbox.migrate();
      await Promise.all([outbox.start(), work()]);
      const write = async (writer: number) => {
        const transaction = await pool.getConnection();
        for (const n of range(10)) {
          await transaction.beginTransaction();
          await outbox.enqueue('job', { n }, { id: `${writer}:${n}`, transaction }).finally(() => transaction.commit());
        }
        transaction.release();
      };
      await Promise.all(range(4).map(write));
      await expect.poll(() => ran).toHaveLength(40);
    });

    it('refuses autocommit = 0, wherever nothing would commit', async () => {
      const { outbox } = await withPool('autocommit = 0');
      for (const call of [() => outbox.migrate(), () => outbox.start(), () => outbox.enqueue('job')]) {
        await expect(call()).rejects.toThrow('With autocommit = 0');
      }
    });

    it('refuses to relay with sql_safe_updates = 1', async () => {
      const { outbox } = await withPool('sql_safe_updates = 1');
      await outbox.migrate();
      await expect(outbox.start()).rejects.toThrow('With sql_safe_updates = 1');
    });
  },
  ['MariaDB', 'MySQL'],
);
