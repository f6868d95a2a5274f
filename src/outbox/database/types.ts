// Each library is described by its shape, so that none of them has to be installed.

/** 'mysql' is for MariaDB too. */
export type SqlDialect = 'postgres' | 'mysql' | 'sqlite';

/**
 * Runs one statement. The placeholders are `$1`, `$2` and so on for PostgreSQL, and `?` for the others. Each appears
 * once, in order.
 */
export type QueryFunction = (sql: string, values: string[]) => unknown;

/**
 * A database that is reached through a function. For a SELECT, `query` gives the rows, or what its driver gave.
 *
 * It must run on a pool, except with SQLite.
 */
export interface CustomDatabase {
  dialect: SqlDialect;
  query: QueryFunction;
}

/**
 * A pg or mysql2 pool, a Drizzle database, a PrismaClient, a Kysely, a Knex, a Sequelize, a TypeORM DataSource, or a
 * `CustomDatabase`. A transaction is refused, and so is Drizzle over a single connection to PostgreSQL or MySQL.
 */
export type Database =
  | CustomDatabase
  | { query: unknown; totalCount: number } // pg
  | { query: unknown; getConnection: unknown } // mysql2
  | { selectDistinct: unknown; transaction: unknown; rollback?: never } // Drizzle
  | { $queryRawUnsafe: unknown; $connect: unknown } // Prisma
  | { executeQuery: unknown; isTransaction: boolean; commit?: never } // Kysely
  | { raw: unknown; queryBuilder: unknown; commit?: never } // Knex
  | { query: unknown; getDialect: unknown } // Sequelize
  | { query: unknown; createQueryRunner: unknown }; // TypeORM

/**
 * A pg client, a mysql2 connection, a transaction of Drizzle, Prisma, Kysely, Knex or Sequelize, a TypeORM
 * EntityManager or QueryRunner, or a function that runs a statement in the transaction. A pool is refused, and so is
 * a synchronous transaction of Drizzle on SQLite.
 *
 * With pg, mysql2 and Drizzle, the outbox cannot always tell that it has ended. With libsql, a write that finds the
 * file locked can keep later ones on its connection from committing.
 */
export type Transaction =
  | (QueryFunction & { raw?: never; unsafe?: never }) // Knex and postgres.js are functions too
  | {
      // pg, mysql2 and TypeORM, less what each `Database` with a `query` has
      query: (sql: string, values: never) => unknown;
      totalCount?: never;
      getConnection?: never;
      createQueryRunner?: never;
      dialect?: never;
      getDialect?: never;
    }
  | { selectDistinct: unknown; rollback: unknown; execute: unknown } // Drizzle
  | { selectDistinct: unknown; rollback: unknown; all: (query: never) => PromiseLike<unknown> } // Drizzle on SQLite
  | { $queryRawUnsafe: unknown; $connect?: never } // Prisma
  | { executeQuery: unknown; isTransaction: true } // Kysely
  | { raw: unknown; isCompleted: unknown } // Knex
  | { afterCommit: unknown }; // Sequelize
