// Each library is described by its shape, so that none of them has to be installed.

/** 'mysql' is for MariaDB too. */
export type SqlDialect = 'postgres' | 'mysql' | 'sqlite';

/**
 * Runs one statement. The placeholders are `$1`, `$2` and so on for PostgreSQL, and `?` for the others. Each appears
 * once, in order.
 */
export type QueryFunction = (sql: string, values: string[]) => unknown;

/** A database that is reached through a function. For a SELECT, `query` gives the rows, or what its driver gave. */
export interface CustomDatabase {
  dialect: SqlDialect;
  query: QueryFunction;
}

/** A pg or mysql2 pool, a Sequelize, a TypeORM DataSource, or a `CustomDatabase`. */
export type Database =
  | CustomDatabase
  | { query: unknown; totalCount: number }
  | { query: unknown; getConnection: unknown }
  | { query: unknown; getDialect: unknown }
  | { query: unknown; createQueryRunner: unknown };

/**
 * A pg client, a mysql2 connection, a TypeORM EntityManager, a Sequelize Transaction, or a function that runs a
 * statement in the transaction.
 */
export type Transaction = QueryFunction | { query: unknown } | { afterCommit: unknown };
