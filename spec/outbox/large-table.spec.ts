import pg from 'pg';
import { expect, it, onTestFinished } from 'vitest';
import { describeEachEngine } from './support/engines.js';
import { range, setUp } from './support/setup.js';

const OTHERS = 10_000;

// The other databases are told which index to use. PostgreSQL chooses, by statistics that a queue makes misleading.
describeEachEngine(
  'a large table',
  (engine) => {
    it.each(['no', 'lopsided'])('is never read through by the relay, with %s statistics', async (statistics) => {
      const { outbox, another, query, table, work, reaches } = await setUp(engine);
      const pool = new pg.Pool({ connectionString: await engine.url!() });
      onTestFinished(() => pool.end());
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
      for (const n of range(20)) await outbox.enqueue('job', {}, { id: `${n}`, key: `${n % 5}`, replace: n < 10 });
      await outbox.enqueue('job', {}, { id: 'last', after: range(20).map(String), always: true, keep: 0 });
      await Promise.all([work(), another({ database: { dialect: 'postgres', query: counted } }).start()]);
      await reaches('last', undefined);
      expect(reads.size).toBeGreaterThan(20);
      expect([...reads].filter(([, rows]) => !(rows < 500))).toEqual([]);
    });
  },
  ['PostgreSQL'],
);
