import type { PGlite } from '@electric-sql/pglite';
import mysql from 'mysql2/promise';
import pg from 'pg';
import type { Database, SqlDialect, Transaction } from 'signalstalk/outbox';
import { afterAll, describe, inject, onTestFinished, type TestOptions } from 'vitest';
import { useServer } from '../../records/support/databases.js';
import { engine as sqlJs } from '../../records/support/sqlite-module.js';
import { newPglite } from '../../support/pglite.js';
import { full, needs } from '../../support/tiers.js';

export type Rows = Record<string, unknown>[];

/** A database as an application has it. */
export interface Connected {
  readonly database: Database;
  /** With the dialect's own placeholders. */
  readonly query: (sql: string, values?: string[]) => Promise<Rows>;
  readonly begin: () => Promise<{ transaction: Transaction; end: (how: 'COMMIT' | 'ROLLBACK') => Promise<unknown> }>;
}

export interface Engine {
  readonly name: string;
  readonly dialect: SqlDialect;
  /** An embedded engine has no URL, and has one connection for everybody. */
  readonly url?: () => Promise<string>;
  /** What it opens is closed when the test ends. */
  readonly connect: () => Promise<Connected>;
}

function onOneConnection(dialect: SqlDialect, query: Connected['query']): Connected {
  const begin = () => query('BEGIN').then(() => ({ transaction: query, end: (how: string) => query(how) }));
  return { database: { dialect, query }, query, begin };
}

export function connectSqlite(): Connected {
  const db = new sqlJs.Database();
  onTestFinished(() => db.close());
  const all = (sql: string, values?: string[]) => {
    const { columns = [], values: rows = [] } = db.exec(sql, values)[0] ?? {};
    return rows.map((row) => Object.fromEntries(columns.map((column, i) => [column, row[i]])));
  };
  return onOneConnection('sqlite', (sql, values) => new Promise((resolve) => resolve(all(sql, values))));
}

function usePglite(): Engine['connect'] {
  let started: Promise<PGlite> | undefined;
  afterAll(async () => (await started)?.close());
  return async () => {
    const db = await (started ??= newPglite());
    const query: Connected['query'] = async (sql, values) => (await db.query<Rows[0]>(sql, values)).rows;
    // Its own transactions make every other query wait.
    const begin: Connected['begin'] = () =>
      new Promise((resolve) => {
        const ended = db.transaction(async (tx) => {
          const how = await new Promise((decide) =>
            resolve({ transaction: (sql, values) => tx.query(sql, values), end: (how) => (decide(how), ended) }),
          );
          if (how === 'ROLLBACK') await tx.rollback();
        });
      });
    return { database: { dialect: 'postgres', query }, query, begin };
  };
}

export function connectPg(url: string): Connected {
  const pool = new pg.Pool({ connectionString: url, max: 6 });
  onTestFinished(() => pool.end());
  return {
    database: pool,
    query: async (sql, values) => (await pool.query<Rows[0]>(sql, values)).rows,
    async begin() {
      const client = await pool.connect();
      await client.query('BEGIN');
      return { transaction: client, end: (how) => client.query(how).finally(() => client.release()) };
    },
  };
}

export function connectMysql2(url: string): Connected {
  const pool = mysql.createPool({ uri: url, connectionLimit: 6 });
  onTestFinished(() => pool.end().catch(() => undefined));
  return {
    database: pool,
    query: async (sql, values) => (await pool.query(sql, values))[0] as Rows,
    async begin() {
      const connection = await pool.getConnection();
      await connection.query('BEGIN');
      return { transaction: connection, end: (how) => connection.query(how).finally(() => connection.release()) };
    },
  };
}

/** Declares the same specs for each database, or for those that `only` names. `npm test` runs them on SQLite. */
export function describeEachEngine(title: string, specs: (engine: Engine) => void, only?: string[]): void {
  const on = (name: string, dialect: SqlDialect, use: () => Pick<Engine, 'url' | 'connect'>, options: TestOptions) => {
    if (only && !only.includes(name)) return;
    describe(`${title}, on ${name}`, options, () => specs({ name, dialect, ...use() }));
  };
  const onServer = (name: string, dialect: SqlDialect, tool: 'postgres' | 'mariadb' | 'mysql') => {
    const use = () => {
      const url = useServer(inject(tool));
      return { url, connect: () => url().then(dialect === 'postgres' ? connectPg : connectMysql2) };
    };
    on(name, dialect, use, needs(tool));
  };
  on('SQLite', 'sqlite', () => ({ connect: () => Promise.resolve(connectSqlite()) }), {});
  on('PGlite', 'postgres', () => ({ connect: usePglite() }), full);
  onServer('PostgreSQL', 'postgres', 'postgres');
  onServer('MariaDB', 'mysql', 'mariadb');
  onServer('MySQL', 'mysql', 'mysql');
}
