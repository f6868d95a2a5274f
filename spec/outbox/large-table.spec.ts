import mysql from 'mysql2/promise';
import pg from 'pg';
import { expect, it, onTestFinished } from 'vitest';
import { describeEachEngine, type Engine } from './support/engines.js';
import { range, setUp } from './support/setup.js';

const OTHERS = 10_000;

/** A database that notes the most rows that each statement has read from the table and its indexes. */
async function countingReads(engine: Engine, table: string) {
  const pool = new pg.Pool({ connectionString: await engine.url!() });
  onTestFinished(() => pool.end());
  const reads = new Map<string, number>();
  async function counted(sql: string, values: string[]) {
    const client = await pool.connect();
    const count = `SELECT seq_tup_read + idx_tup_fetch AS n FROM pg_stat_xact_user_tables WHERE relname = '${table}'`;
    const soFar = async () => Number((await client.query<{ n: string }>(count)).rows[0]?.n);
    await client.query('BEGIN');
    const before = await soFar();
    const result = await client.query(sql, values);
    reads.set(sql, Math.max(reads.get(sql) ?? 0, (await soFar()) - before));
    await client.query('COMMIT').finally(() => client.release());
    return result;
  }
  return { reads, database: { dialect: 'postgres', query: counted } as const };
}

// The other databases are told which index to use. PostgreSQL chooses, by statistics that a queue makes misleading.
describeEachEngine(
  'a large table',
  (engine) => {
    it.each(['no', 'lopsided'])('is never read through by the relay, with %s statistics', async (statistics) => {
      const { outbox, another, query, table, work, reaches } = await setUp(engine);
      await query(`ALTER TABLE ${table} SET (autovacuum_enabled = false)`);
      await outbox.enqueue('job', {}, { key: 'stuck', delay: 3600 });
      const fill = (columns: string, values: string) =>
        query(
          `INSERT INTO ${table} (id, ${columns}) SELECT gen_random_uuid(), ${values} FROM generate_series(1, ${OTHERS}) n`,
        );
      await fill('state, due, turn, jobkey', "'held', 0, 1, 'stuck'");
      await fill('state, due, parent, child', "'link', 0, 'never', n + 1");
      await fill('state, due, outcome', "'ended', 9e12 + n, 'completed'");
      await fill('state, due', "'waiting', 9e12 + n");
      if (statistics === 'lopsided') await query(`ANALYZE ${table}`);

      const { reads, database } = await countingReads(engine, table);
      for (const n of range(20)) await outbox.enqueue('job', {}, { id: `${n}`, key: `${n % 5}`, replace: n < 10 });
      await outbox.enqueue('job', {}, { id: 'last', after: range(20).map(String), always: true, keep: 0 });
      await Promise.all([work(), another({ database }).start()]);
      await reaches('last', undefined);
      expect(reads.size).toBeGreaterThan(20);
      expect([...reads].filter(([, rows]) => !(rows < 500))).toEqual([]);
    });

    it('is not read through in a backlog that was uncommitted when the statistics were taken', async () => {
      const { outbox, another, query, table, work, reaches } = await setUp(engine);
      await query(`ALTER TABLE ${table} SET (autovacuum_enabled = false)`);
      const writer = new pg.Client({ connectionString: await engine.url!() });
      await writer.connect();
      onTestFinished(() => writer.end());
      await writer.query('BEGIN');
      await writer.query(
        `INSERT INTO ${table} (id, state, due) SELECT gen_random_uuid(), 'waiting', 9e12 FROM generate_series(1, ${OTHERS})`,
      );
      for (const n of range(200)) await outbox.enqueue('job', {}, { id: `${n}`, transaction: writer });
      await query(`ANALYZE ${table}`);
      await writer.query('COMMIT');

      const { reads, database } = await countingReads(engine, table);
      await Promise.all([work(), another({ database }).start()]);
      await reaches('199', 'completed');
      const updates = [...reads].filter(([sql]) => sql.includes('json_to_recordset'));
      expect(updates.length).toBeGreaterThan(1);
      expect(updates.filter(([, rows]) => !(rows < 1000))).toEqual([]);
    });

    it('is never read through for tenants, deadlines and schedules', async () => {
      const { outbox, another, query, table, work, reaches } = await setUp(engine);
      await query(`ALTER TABLE ${table} SET (autovacuum_enabled = false)`);
      const fill = (state: string, line: string, due: string) =>
        query(
          `INSERT INTO ${table} (id, state, due, parent, child) ` +
            `SELECT gen_random_uuid(), '${state}', ${due}, ${line}, 9e12 + n FROM generate_series(1, ${OTHERS}) n`,
        );
      await fill('queued', "'queued crowd'", '0');
      await fill('arriving', "'arriving ' || n", '9e12 + n');
      await fill('held', "'within seconds'", '0');
      await fill('schedule', "'schedule ' || n", '9e12 + n');
      await query(`ANALYZE ${table}`);

      const { reads, database } = await countingReads(engine, table);
      for (const n of range(20))
        await outbox.enqueue('job', {}, { id: `${n}`, tenant: `t${n % 2}`, tenantConcurrency: 5 });
      await outbox.enqueue('job', {}, { tenant: 'crowd' });
      await outbox.enqueue('job', {}, { id: 'late', after: ['never'], always: true, within: 1 });
      await outbox.schedule('job', '* * * * * *', { id: 'often' });
      await Promise.all([work(), another({ database }).start()]);
      await Promise.all(['18', '19', 'late'].map((id) => reaches(id, 'completed')));
      expect([...reads.keys()].some((sql) => sql.includes('INSERT'))).toBe(true);
      expect([...reads].filter(([, rows]) => !(rows < 500))).toEqual([]);
    });

    it.each(['no', 'stale', 'fresh'])(
      'is never read through for its backlog, with %s statistics',
      async (statistics) => {
        const { another, query, table } = await setUp(engine);
        const { reads, database } = await countingReads(engine, table);
        const outbox = another({ database });
        await query(`ALTER TABLE ${table} SET (autovacuum_enabled = false)`);
        const fill = (state: string, count: number) =>
          query(
            `INSERT INTO ${table} (id, state, due, earliest, jobkey, turn) ` +
              `SELECT gen_random_uuid(), ${state}, 0, 0, 'k', 1 FROM generate_series(1, ${count}) n`,
          );
        const mostRead = () => Math.max(...reads.values());
        await fill("(ARRAY['new', 'held', 'held', 'waiting', 'sent'])[n % 5 + 1]", OTHERS);
        if (statistics === 'stale') await query(`ANALYZE ${table}`);
        await query(`UPDATE ${table} SET state = 'ended', outcome = 'completed', turn = NULL WHERE seq > 10`);
        expect(await outbox.stats()).toMatchObject({ blocked: 6, waiting: 2, sent: 2 });
        expect(mostRead()).toBeLessThan(100);

        await fill("'held'", OTHERS);
        if (statistics === 'fresh') await query(`ANALYZE ${table}`);
        const { next } = await outbox.blocked();
        expect((await outbox.blocked({ after: next })).jobs).toHaveLength(50);
        expect(mostRead()).toBeLessThan(500);
      },
    );

    it.each(['no', 'stale', 'fresh'])('is never read through for a page, with %s statistics', async (statistics) => {
      const { another, query, table } = await setUp(engine);
      const { reads, database } = await countingReads(engine, table);
      const outbox = another({ database });
      await query(`ALTER TABLE ${table} SET (autovacuum_enabled = false)`);
      const fill = (name: string, state: string, outcome: string, from: number) =>
        query(
          `INSERT INTO ${table} (id, state, due, outcome, name, jobkey, tenant, created, job) ` +
            `SELECT gen_random_uuid(), '${state}', 0, ${outcome}, '${name}', '${name}', '${name}', ${from} + n, ` +
            `'{"name":"${name}","tube":"t","pri":0,"ttr":1,"body":"[\\"${name}\\",{}]"}' FROM generate_series(1, ${OTHERS}) n`,
        );
      await fill('old', 'ended', "'completed'", 0);
      if (statistics === 'stale') await query(`ANALYZE ${table}`);
      await fill('middle', 'sent', 'NULL', OTHERS);
      await fill('new', 'waiting', 'NULL', 2 * OTHERS);
      if (statistics === 'fresh') await query(`ANALYZE ${table}`);

      const wanted = ['old', 'middle'].flatMap((name) => [{ name }, { key: name }, { tenant: name }]);
      for (const filter of [...wanted, { status: ['sent', 'failed'] }, { until: new Date(OTHERS / 2) }] as const) {
        const { next } = await outbox.jobs(filter);
        expect((await outbox.jobs({ ...filter, after: next })).jobs).toHaveLength(50);
      }
      expect([...reads].filter(([, rows]) => !(rows < 500))).toEqual([]);
    });
  },
  ['PostgreSQL'],
);

describeEachEngine(
  'a long line under one key',
  (engine) => {
    it('is not read through for a page of blocked jobs', async () => {
      const { another, query, table } = await setUp(engine);
      const rows = range(OTHERS).map((n) => `('${n}', 'held', 0, 'k', 1)`);
      await query(`INSERT INTO ${table} (id, state, due, jobkey, turn) VALUES ${rows.join()}`);
      const connection = await mysql.createConnection(await engine.url!());
      onTestFinished(() => connection.end());
      const outbox = another({
        database: { dialect: 'mysql', query: (sql, values) => connection.execute(sql, values) },
      });
      expect((await outbox.blocked({ after: `${OTHERS / 2}` })).jobs).toHaveLength(50);
      const [reads] = await connection.query<mysql.RowDataPacket[]>("SHOW SESSION STATUS LIKE 'Handler_read%'");
      expect(reads.reduce((sum, { Value }) => sum + Number(Value), 0)).toBeLessThan(OTHERS / 4);
    });

    it('is not read through for a page of jobs', async () => {
      const { another, query, table } = await setUp(engine);
      const job = '{"name":"a","tube":"a","pri":0,"ttr":1,"body":""}';
      const rows = range(OTHERS).map((n) => `('${n}', 'sent', 0, 'k', 't', 'a', ${n}, '${job}')`);
      await query(`INSERT INTO ${table} (id, state, due, jobkey, tenant, name, created, job) VALUES ${rows.join()}`);
      const connection = await mysql.createConnection(await engine.url!());
      onTestFinished(() => connection.end());
      const outbox = another({
        database: { dialect: 'mysql', query: (sql, values) => connection.execute(sql, values) },
      });
      for (const filter of [{}, { key: 'k' }, { tenant: 't' }, { name: 'a' }, { status: 'sent' }] as const) {
        expect((await outbox.jobs({ ...filter, until: new Date(OTHERS / 2) })).jobs).toHaveLength(50);
      }
      const [reads] = await connection.query<mysql.RowDataPacket[]>("SHOW SESSION STATUS LIKE 'Handler_read%'");
      expect(reads.reduce((sum, { Value }) => sum + Number(Value), 0)).toBeLessThan(OTHERS / 2);
    });

    it('is not read through by the relay', async () => {
      const { outbox, another, query, table, work, reaches } = await setUp(engine);
      await outbox.enqueue('job', {}, { key: 'k', delay: 3600 });
      const line = range(OTHERS).map((n) => `('${n}', 'held', 0, 'k', 1)`);
      await query(`INSERT INTO ${table} (id, state, due, jobkey, turn) VALUES ${line.join()}`);
      const connection = await mysql.createConnection(await engine.url!());
      onTestFinished(() => connection.end());
      const relay = another({
        database: { dialect: 'mysql', query: (sql, values) => connection.execute(sql, values) },
      });
      await outbox.enqueue('job', {}, { id: 'last', key: 'other' });

      await Promise.all([work(), relay.start()]);
      await reaches('last', 'completed');

      const [reads] = await connection.query<mysql.RowDataPacket[]>("SHOW SESSION STATUS LIKE 'Handler_read%'");
      expect(reads.reduce((sum, { Value }) => sum + Number(Value), 0)).toBeLessThan(OTHERS);
    });
  },
  ['MariaDB', 'MySQL'],
);
