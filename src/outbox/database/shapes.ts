// The application's objects are known by their members, since a minifier renames classes and no library is imported.
import { invalid } from '../../common/checks.js';
import type { SqlDialect } from './types.js';

/** Runs one statement, and resolves to whatever the library gives. */
export type Run = (sql: string, values: string[]) => Promise<unknown>;

/** A database or a transaction of a library that has one shape for both. */
export interface Handle {
  readonly dialect: SqlDialect;
  readonly isTransaction: boolean;
  readonly run: Run;
  /** The driver's pool or connection, if the library shows it. */
  readonly client?: unknown;
}

export const member = (value: unknown, name: PropertyKey): unknown => Reflect.get(Object(value), name);

export const hasMethods = (value: unknown, ...names: string[]): boolean =>
  names.every((name) => typeof member(value, name) === 'function');

/** By the names that the libraries have for them. */
const DIALECTS = new Map<unknown, SqlDialect>([
  ['postgres', 'postgres'],
  ['postgresql', 'postgres'],
  ['PgDialect', 'postgres'],
  ['mysql', 'mysql'],
  ['mariadb', 'mysql'],
  ['MySqlDialect', 'mysql'],
  ['sqlite', 'sqlite'],
  ['sqlite3', 'sqlite'],
  ['better-sqlite3', 'sqlite'],
  ['sqljs', 'sqlite'],
  ['SQLiteSyncDialect', 'sqlite'],
  ['SQLiteAsyncDialect', 'sqlite'],
]);

export const findDialect = (name: unknown): SqlDialect | undefined => DIALECTS.get(name);

export function checkDialect(name: unknown, field = 'database'): SqlDialect {
  const dialect = findDialect(name);
  if (dialect) return dialect;
  throw invalid(`${field}.dialect`, '"postgres", "mysql" or "sqlite"', name);
}
