// The columns by which `outbox.jobs` finds a job. This is a stored format: `docs/contributing/formats.md` describes it.
import type { Dialect } from '../database/dialects.js';
import type { SqlDialect } from '../database/types.js';

/** Where the name starts in the column `job`, from 0, and what follows it. No string of JSON can hold the latter. */
const NAME_AT = '{"name":"'.length;
const AFTER_NAME = '","tube":';
const MAX_NAME = 1500;

/** The column `name`, from the column `job` or its start. Two very long names may share it. */
export const nameIn = (job: string): string => job.slice(NAME_AT, job.indexOf(AFTER_NAME)).slice(0, MAX_NAME);

/** `nameIn` as SQL. */
export function nameSql({ greatest, least, place }: Dialect, job: string): string {
  const length = `${place}(${job}, '${AFTER_NAME}') - ${NAME_AT + 1}`;
  return `SUBSTR(${job}, ${NAME_AT + 1}, ${greatest}(0, ${least}(${MAX_NAME}, ${length})))`;
}

/** For the row `t`, if an earlier release wrote it. Its time is not known, so `created` is below 0, and only orders it. */
export const madeListable = (sql: Dialect): Record<string, string> => ({
  name: `COALESCE(t.name, ${nameSql(sql, 't.job')})`,
  created: `COALESCE(t.created, t.seq - ${2 ** 52})`,
});

/** SQL for a row's outcome, or else its state. */
export const statusOf = (dialect: SqlDialect, prefix = 't.'): string =>
  dialect === 'mysql' ? `${prefix}status` : `COALESCE(${prefix}outcome, ${prefix}state)`;
