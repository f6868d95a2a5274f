// Prisma's types are generated, so scripts/package/projects/prisma checks those.
import type { BetterSQLite3Database } from 'drizzle-orm/better-sqlite3';
import type { LibSQLDatabase } from 'drizzle-orm/libsql';
import type { MySql2Database } from 'drizzle-orm/mysql2';
import type { NodePgDatabase } from 'drizzle-orm/node-postgres';
import type { PgWithReplicas } from 'drizzle-orm/pg-core';
import type { PgliteDatabase } from 'drizzle-orm/pglite';
import type { PostgresJsDatabase } from 'drizzle-orm/postgres-js';
import type { SQLJsDatabase } from 'drizzle-orm/sql-js';
import type { Knex } from 'knex';
import type { ControlledTransaction, Kysely, Transaction as KyselyTransaction } from 'kysely';
import type { Connection as CallbackConnection, Pool as CallbackPool } from 'mysql2';
import type { Connection, Pool as MysqlPool } from 'mysql2/promise';
import type { Pool } from 'pg';
import type { Sql } from 'postgres';
import type { Sequelize } from 'sequelize';
import type { CustomDatabase, Database, QueryFunction, Transaction } from 'signalstalk/outbox';
import type { DataSource } from 'typeorm';
import { expectTypeOf, test } from 'vitest';

/** What each member of a union may be given as. */
type Role<T> = T extends Database
  ? T extends Transaction
    ? 'both'
    : 'database'
  : T extends Transaction
    ? 'transaction'
    : 'neither';
type TransactionOf<Db> = Db extends { transaction(work: (tx: infer Tx) => never): unknown } ? Tx : undefined;

type Tables = { users: { id: number } };
type Drizzle = NodePgDatabase | PostgresJsDatabase | PgliteDatabase | MySql2Database | LibSQLDatabase;
type SyncDrizzle = BetterSQLite3Database | SQLJsDatabase;

test('a database is no transaction', () => {
  expectTypeOf<Role<Drizzle | SyncDrizzle | PgWithReplicas<NodePgDatabase>>>().toEqualTypeOf<'database'>();
  expectTypeOf<Role<Kysely<Tables> | Knex>>().toEqualTypeOf<'database'>();
  expectTypeOf<Role<Pool | MysqlPool | CallbackPool>>().toEqualTypeOf<'database'>();
  expectTypeOf<Role<Sequelize | DataSource | CustomDatabase>>().toEqualTypeOf<'database'>();
});

test('a transaction is no database', () => {
  expectTypeOf<Role<TransactionOf<Drizzle>>>().toEqualTypeOf<'transaction'>();
  expectTypeOf<Role<Knex.Transaction | ControlledTransaction<Tables>>>().toEqualTypeOf<'transaction'>();
  expectTypeOf<Role<Connection | CallbackConnection | QueryFunction>>().toEqualTypeOf<'transaction'>();
  // It has no member that a Kysely lacks, so it is refused as a database only at run time.
  expectTypeOf<KyselyTransaction<Tables>>().toExtend<Transaction>();
});

test('other values are neither', () => {
  expectTypeOf<Role<TransactionOf<SyncDrizzle>>>().toEqualTypeOf<'neither'>();
  expectTypeOf<Role<Sql | { query: string } | { id: number } | Promise<Knex.Transaction>>>().toEqualTypeOf<'neither'>();
});
