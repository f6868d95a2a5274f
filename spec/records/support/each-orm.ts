import { describe } from 'vitest';
import type { Engine, Orm } from './orm.js';
import { usePostgres } from './postgres.js';
import { sequelizeOrm } from './sequelize.js';
import { typeormOrm } from './typeorm.js';

/** Declares the same specs for both ORMs on both engines. Inside a test, `open` gives an empty table of things. */
export function describeEachOrm(specs: (open: () => Promise<Orm>, engine: Engine) => void): void {
  const postgres = usePostgres();
  for (const [name, open] of Object.entries({ Sequelize: sequelizeOrm, TypeORM: typeormOrm })) {
    describe(`${name} on PostgreSQL`, () => specs(async () => open(await postgres()), 'PostgreSQL'));
    describe(`${name} on SQLite`, () => specs(() => open(), 'SQLite'));
  }
}
