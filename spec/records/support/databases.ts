import { randomUUID } from 'node:crypto';
import { Sequelize } from 'sequelize';
import { afterAll, describe, inject, type TestOptions } from 'vitest';
import { full, needs } from '../../support/tiers.js';
import type { Engine } from './orm.js';
import { usePostgres } from './postgres.js';

export interface Database {
  engine: Engine;
  /** Undefined for SQLite. */
  url: () => Promise<string | undefined>;
}

/** Returns a function that gives the URL of a new database on a server, so that spec files can run side by side. */
export function useServer(serverUrl: string): () => Promise<string> {
  const name = `spec_${randomUUID().replaceAll('-', '')}`;
  async function run(sql: string) {
    const admin = new Sequelize(serverUrl, { logging: false });
    await admin.query(sql).finally(() => admin.close());
  }
  let created: Promise<void> | undefined;
  afterAll(() => created?.then(() => run(`DROP DATABASE ${name}`)));
  return () => (created ??= run(`CREATE DATABASE ${name}`)).then(() => new URL(`/${name}`, serverUrl).href);
}

/** Declares the same specs for each database. `npm test` runs them on SQLite. */
export function describeEachDatabase(title: string, specs: (database: Database) => void, only?: Engine): void {
  const on = (name: string, engine: Engine, use: () => Database['url'], options: TestOptions) => {
    if (only && only !== engine) return;
    describe(`${title} on ${name}`, options, () => {
      specs({ engine, url: use() });
    });
  };
  on('SQLite', 'SQLite', () => () => Promise.resolve(undefined), {});
  // The ORMs reach both through the same driver, so PGlite only stands in for a server that is missing.
  if (inject('postgres')) on('PostgreSQL', 'PostgreSQL', () => useServer(inject('postgres')), full);
  else on('PGlite', 'PostgreSQL', usePostgres, full);
  on('MariaDB', 'MariaDB', () => useServer(inject('mariadb')), needs('mariadb'));
}

/** The same, and on MySQL, which the specs treat as MariaDB. */
export function describeWithMysql(title: string, specs: (database: Database) => void): void {
  describeEachDatabase(title, specs);
  describe(`${title} on MySQL`, needs('mysql'), () => {
    specs({ engine: 'MariaDB', url: useServer(inject('mysql')) });
  });
}
