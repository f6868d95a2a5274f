import { mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createClient } from '@libsql/client';
import { drizzle as onLibsql } from 'drizzle-orm/libsql';
import { drizzle as onMysql2 } from 'drizzle-orm/mysql2';
import { drizzle as onPg } from 'drizzle-orm/node-postgres';
import { drizzle as onPglite } from 'drizzle-orm/pglite';
import { drizzle as onPostgresJs } from 'drizzle-orm/postgres-js';
import knex from 'knex';
import { CamelCasePlugin, type Dialect, Kysely, MysqlDialect, PostgresDialect, SqliteDialect } from 'kysely';
import Libsql from 'libsql';
import mysql from 'mysql2';
import pg from 'pg';
import postgres from 'postgres';
import type { Database, Transaction } from 'signalstalk/outbox';
import { onTestFinished } from 'vitest';
import { newPglite } from '../../support/pglite.js';

export interface Library {
  database: Database;
  /** A managed transaction. */
  inTransaction: (work: (transaction: Transaction) => Promise<unknown>) => Promise<unknown>;
}

/** `on` names the engines. What `open` opens is closed when the test ends. */
export type Libraries = Record<string, { on: string[]; open: (url: string | undefined) => Promise<Library> | Library }>;

export function sqliteFile(): string {
  const folder = mkdtempSync(join(tmpdir(), 'signalstalk-libraries-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return join(folder, 'app.db');
}

/**
 * The hard case for a pasted value: a session that takes backslashes as they are, and a driver that escapes with them
 * all the same, as `mysql` and older versions of mysql2 do.
 */
const queryFormat = (sql: string, values: string[]) => mysql.format(sql, values);
const NO_ESCAPES = "SET sql_mode = CONCAT(@@sql_mode, ',NO_BACKSLASH_ESCAPES')";

function mysqlPool(uri: string | undefined) {
  const pool = mysql.createPool({ uri, queryFormat, supportBigNumbers: true, bigNumberStrings: true });
  return pool.on('connection', (connection) => connection.query(NO_ESCAPES));
}

function withDrizzle(
  db: Database & { transaction(work: (tx: Transaction) => Promise<unknown>): Promise<unknown> },
  close: () => void | Promise<void>,
): Library {
  onTestFinished(close);
  return { database: db, inTransaction: (work) => db.transaction(work) };
}

export function libsqlAt(url: string): Library {
  const client = createClient({ url, intMode: 'bigint' });
  return withDrizzle(onLibsql(client), () => client.close());
}

function kyselyDialect(url: string | undefined): Dialect {
  // libsql has the interface of better-sqlite3, and nothing to compile.
  if (!url) return new SqliteDialect({ database: new Libsql(':memory:') });
  if (url.startsWith('mysql')) return new MysqlDialect({ pool: mysqlPool(url) });
  return new PostgresDialect({ pool: new pg.Pool({ connectionString: url }) });
}

function openKysely(url: string | undefined) {
  const db = new Kysely<object>({ dialect: kyselyDialect(url), plugins: [new CamelCasePlugin({ upperCase: true })] });
  onTestFinished(() => db.destroy());
  return db;
}

function knexConfig(url: string | undefined): knex.Knex.Config {
  if (url?.startsWith('postgres')) return { client: 'pg', connection: url };
  if (url) {
    const afterCreate = (connection: mysql.Connection, done: () => void) => connection.query(NO_ESCAPES, done);
    return { client: 'mysql2', connection: { uri: url, queryFormat }, pool: { afterCreate } };
  }
  const BetterSqlite3 = createRequire(import.meta.url)('knex/lib/dialects/better-sqlite3') as typeof knex.Client;
  const client = class extends BetterSqlite3 {
    _driver() {
      return Libsql;
    }
  };
  return { client, connection: { filename: ':memory:' }, useNullAsDefault: true };
}

function openKnex(url: string | undefined) {
  const db = knex({ ...knexConfig(url), postProcessResponse: (result: unknown) => ({ wrapped: result }) });
  onTestFinished(() => db.destroy());
  return db;
}

const ALL = ['SQLite', 'PostgreSQL', 'MariaDB', 'MySQL'];

/** The query builders, each with the settings that are hardest for the outbox. */
export const builders: Libraries = {
  'Drizzle with node-postgres': {
    on: ['PostgreSQL'],
    open(url) {
      const db = onPg(url!);
      return withDrizzle(db, () => db.$client.end());
    },
  },
  'Drizzle with postgres.js': {
    on: ['PostgreSQL'],
    open(url) {
      const client = postgres(url!, { onnotice: () => undefined, types: { bigint: postgres.BigInt } });
      return withDrizzle(onPostgresJs(client), () => client.end());
    },
  },
  'Drizzle with PGlite': {
    on: ['PGlite'],
    async open() {
      const client = await newPglite();
      return withDrizzle(onPglite(client), () => client.close());
    },
  },
  'Drizzle with mysql2': {
    on: ['MariaDB', 'MySQL'],
    open(url) {
      const pool = mysqlPool(url);
      return withDrizzle(onMysql2(pool), () => pool.promise().end());
    },
  },
  'Drizzle with libsql': { on: ['SQLite'], open: () => libsqlAt(`file:${sqliteFile()}`) },
  Kysely: {
    on: ALL,
    open(url) {
      const db = openKysely(url);
      return { database: db, inTransaction: (work) => db.transaction().execute(work) };
    },
  },
  "Kysely's controlled transactions": {
    on: ['PostgreSQL'],
    open(url) {
      const db = openKysely(url);
      const inTransaction: Library['inTransaction'] = async (work) => {
        const trx = await db.startTransaction().execute();
        try {
          await work(trx);
        } catch (error) {
          await trx.rollback().execute();
          throw error;
        }
        await trx.commit().execute();
      };
      return { database: db, inTransaction };
    },
  },
  Knex: {
    on: ALL,
    open(url) {
      const db = openKnex(url);
      return { database: db, inTransaction: (work) => db.transaction(work) };
    },
  },
};
