// PostgreSQL may take its statistics while a large transaction is writing to an empty table. It then believes that the
// table has one row, however large it is, and reads all of it for each item of a batch. No form of a statement prevents that.
import { performance } from '../../common/real-time.js';
import type { Run } from '../database/drivers.js';
import { rowsOf } from '../database/results.js';
import { Table, type TableName } from '../table/table.js';

const FEW_ROWS = 10;
const LOOK_EVERY_MS = 5000;

/** For a user who does not own the table, ANALYZE does nothing. Autovacuum then does the same within a minute or so. */
async function analyzeIfTooFew(table: Table): Promise<void> {
  const { quoted } = table.name;
  const where = `oid = to_regclass(CAST(? AS text)) AND reltuples >= 0 AND reltuples < ${FEW_ROWS}`;
  const wrong = await table.select(`SELECT 1 AS wrong FROM pg_catalog.pg_class WHERE ${where}`, quoted);
  if (wrong.length > 0) await table.run(`ANALYZE (SKIP_LOCKED) ${quoted}`);
}

/** The same `run`, but it has the statistics taken again once it has read more rows than those know of. */
export function keepingStatistics(name: TableName, run: Run): Run {
  if (name.dialect !== 'postgres') return run;
  let lookedAt = -Infinity;
  return async (sql, values) => {
    const result = await run(sql, values);
    const isDue = performance.now() - lookedAt > LOOK_EVERY_MS;
    if (isDue && sql.startsWith('SELECT') && rowsOf(result).length >= FEW_ROWS) {
      lookedAt = performance.now();
      await analyzeIfTooFew(new Table(name, run));
    }
    return result;
  };
}
