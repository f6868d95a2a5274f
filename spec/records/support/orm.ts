import type { Emitter } from 'signalstalk';
import type { Database } from 'signalstalk/outbox';
import type { Lifecycle, LifecycleOptions, RecordEvents } from 'signalstalk/typeorm';

/** The name is unique, and "invalid" fails validation. `parentId` is a foreign key that is checked at COMMIT. */
export interface Thing {
  id?: number;
  name: string;
  parentId?: number | null;
}

/** The same operations on either ORM, inside a transaction or outside any. */
export interface Session {
  save(thing: Thing): Promise<unknown>;
  create(name: string, parentId?: number): Promise<Thing>;
  remove(thing: Thing): Promise<unknown>;
  softRemove(thing: Thing): Promise<unknown>;
  restore(thing: Thing): Promise<unknown>;
  /** The names of the rows that are not soft-deleted, oldest first. */
  names(): Promise<string[]>;
  query(sql: string): Promise<unknown>;
  /** A managed transaction, or a savepoint inside one. */
  transaction(work: (session: Session) => Promise<unknown>): Promise<unknown>;
}

export interface Orm extends Session {
  /** The Sequelize or the DataSource. */
  database: Database;
  build(name: string): Thing;
  lifecycle(options?: LifecycleOptions<Thing>): Lifecycle<Thing>;
  /** An unmanaged transaction. */
  begin(): Promise<Session & { commit(): Promise<void>; rollback(): Promise<void> }>;
}

export type Engine = 'PostgreSQL' | 'MariaDB' | 'SQLite';

export const engineOf = (url?: string): Engine =>
  url ? (url.startsWith('mysql') ? 'MariaDB' : 'PostgreSQL') : 'SQLite';

// MariaDB cannot defer a constraint, so its table has no foreign key.
const mariadbSchema = `CREATE TABLE things (
  id INTEGER AUTO_INCREMENT PRIMARY KEY,
  name VARCHAR(100) UNIQUE,
  parentId INTEGER,
  createdAt DATETIME, updatedAt DATETIME, deletedAt DATETIME
)`;

export const schema = (engine: Engine): string =>
  engine === 'MariaDB'
    ? mariadbSchema
    : `CREATE TABLE things (
  id ${engine === 'SQLite' ? 'INTEGER' : 'SERIAL'} PRIMARY KEY,
  name TEXT UNIQUE,
  "parentId" INTEGER REFERENCES things (id) DEFERRABLE INITIALLY DEFERRED,
  "createdAt" TIMESTAMP, "updatedAt" TIMESTAMP, "deletedAt" TIMESTAMP
)`;

/** Collects lines such as "before create a", for every phase that begins and, on a lifecycle, every commit. */
export function listen<R extends { name: string }, E>(
  emitter: Lifecycle<R, E> | Emitter<RecordEvents<R, E>>,
  lines: string[] = [],
): string[] {
  for (const event of ['validation', 'create', 'update', 'remove'] as const) {
    for (const phase of ['before', 'on', 'after'] as const) {
      emitter[phase](event, (...[record]) => lines.push(`${phase} ${event} ${record.name}`));
    }
    if (event !== 'validation' && 'committed' in emitter) {
      emitter.committed(event).connect((record) => lines.push(`committed ${event} ${record.name}`));
    }
  }
  return lines;
}

/** The lines of `listen` for a validation that passes. */
export const validated = (name: string): string[] => [`before validation ${name}`, `after validation ${name}`];

/** The lines of `listen` for a write that commits. */
export const written = (event: string, name: string): string[] =>
  ['before', 'on', 'after', 'committed'].map((phase) => `${phase} ${event} ${name}`);

/** Collects the names of the records whose creation commits. */
export function createdNames<R extends { name: string }, E>(things: Lifecycle<R, E>): string[] {
  const names: string[] = [];
  things.committed('create').connect((thing) => names.push(thing.name));
  return names;
}

export function fail(): never {
  throw new Error('on purpose');
}
