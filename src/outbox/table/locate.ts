// What an outbox asks its database once, before it relies on it.
import { outboxTimings } from '../../common/timings.js';
import { orElse } from '../../common/waiting.js';
import { StateError } from '../../jobs/internal/index.js';
import { type Row, rowsOf, textOf } from '../database/results.js';
import type { Table } from './table.js';

/** Refuses a setting of MySQL's sessions. */
async function checkSetting(table: Table, name: string, wanted: number, harm: string): Promise<void> {
  const [row] = await table.select(`SELECT @@${name} AS setting`);
  if (Number(row?.setting ?? wanted) === wanted) return;
  throw new StateError(`With ${name} = ${1 - wanted}, ${harm}. Give the outbox a pool with ${name} = ${wanted}.`);
}

export async function checkFitForRelay(table: Table): Promise<void> {
  if (table.name.dialect !== 'mysql') return;
  await checkSetting(table, 'sql_safe_updates', 0, "the database refuses the relay's statements");
}

/** The schemas that have a table of this name. `own` is 1 for the one that this connection's search_path finds. */
async function findHomes(table: Table): Promise<Row[]> {
  const { given, quoted } = table.name;
  const columns = 'CAST(quote_ident(n.nspname) AS text) AS home, CAST(c.oid = to_regclass(?) AS integer) AS own';
  const from = 'pg_catalog.pg_class AS c JOIN pg_catalog.pg_namespace AS n ON n.oid = c.relnamespace';
  return rowsOf(await table.run(`SELECT ${columns} FROM ${from} WHERE c.relname = CAST(? AS text)`, quoted, given));
}

function askPool(table: Table): Promise<Row[]> {
  return orElse(findHomes(table), outboxTimings.locateMs, () => {
    const problem = `No connection came free to find the schema of the table ${table.name.given}.`;
    throw new StateError(`${problem} Give the option table as "schema.name".`);
  });
}

/**
 * On PostgreSQL, it ties the name to the table that the pool finds, since a transaction may have a tenant's
 * search_path. `pool` is given if `table` runs in a transaction. That is asked first, so as to need no second
 * connection.
 */
export async function locate(table: Table, pool?: Table): Promise<void> {
  const { name } = table;
  if (name.dialect === 'mysql') {
    if (pool) return;
    await checkSetting(table, 'autocommit', 1, 'what the outbox writes outside a transaction is never committed');
  } else if (name.dialect === 'postgres' && !name.given.includes('.')) {
    const seen = pool && (await findHomes(table).catch(() => undefined));
    const homes = seen && seen.length <= 1 ? seen : await (pool ? askPool(pool) : findHomes(table));
    const home = textOf(homes.find(({ own }) => homes === seen || Number(own) === 1)?.home);
    if (home === undefined) return;
    name.quoted = `${home}.${name.sql.quote(name.given)}`;
  }
  name.isLocated = true;
}
