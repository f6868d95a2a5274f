import { randomUUID } from 'node:crypto';
import { Sequelize } from 'sequelize';
import { afterAll, describe, inject } from 'vitest';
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

/** Declares the same specs for each database. Those for a server that is missing are skipped. */
export function describeEachDatabase(title: string, specs: (database: Database) => void, only?: Engine): void {
  const on = (name: string, engine: Engine, use: () => Database['url'], serverUrl?: string) => {
    if (only && only !== engine) return;
    describe.skipIf(serverUrl === '')(`${title} on ${name}`, () => {
      specs({ engine, url: use() });
    });
  };
  on('SQLite', 'SQLite', () => () => Promise.resolve(undefined));
  on('PGlite', 'PostgreSQL', usePostgres);
  on('PostgreSQL', 'PostgreSQL', () => useServer(inject('postgres')), inject('postgres'));
  on('MariaDB', 'MariaDB', () => useServer(inject('mariadb')), inject('mariadb'));
}
