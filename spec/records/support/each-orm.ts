import { describeEachDatabase } from './databases.js';
import type { Engine, Orm } from './orm.js';
import { sequelizeOrm } from './sequelize.js';
import { typeormOrm } from './typeorm.js';

const orms = new Map(Object.entries({ Sequelize: sequelizeOrm, TypeORM: typeormOrm }));

/** For a spec file that repeats the shared specs with another TypeORM. */
export const leaveOutSequelize = (): void => void orms.delete('Sequelize');

type Specs = (open: (connections?: number) => Promise<Orm>, engine: Engine) => void;

/** Declares the same specs for both ORMs on each database. Inside a test, `open` gives an empty table of things. */
export function describeEachOrm(specs: Specs, only?: Engine): void {
  for (const [name, open] of orms) {
    describeEachDatabase(
      name,
      ({ engine, url }) => specs(async (connections) => open(await url(), connections), engine),
      only,
    );
  }
}
