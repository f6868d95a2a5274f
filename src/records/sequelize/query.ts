import type { Model, ModelStatic, Transaction } from 'sequelize';
import type { DriverReply } from '../transaction-journal.js';

/** The object that Sequelize makes for each statement, which its types leave out. */
export interface Query {
  connection: { filename?: string; info?: { status?: number } };
  options: {
    type?: string;
    completesTransaction?: boolean;
    ignoreDuplicates?: boolean;
    updateOnDuplicate?: string[];
    instance?: Model;
    model?: ModelStatic<Model>;
  };
  run(sql: string, parameters?: unknown): Promise<unknown>;
  formatResults(data: unknown): unknown;
}

/** What the database said of a statement. */
export interface QueryResult {
  reply: DriverReply;
  /** How many rows it found to write, where the dialect tells. */
  rows: number | undefined;
  /** The rows of a bulk update with `returning`. */
  returned: Model[] | undefined;
}

/** Each callback is awaited before the statement's caller goes on. */
interface Observer {
  /** Whether `rows` is needed of a record's DELETE. */
  countsRows: boolean;
  transaction: (Transaction & { finished?: string }) | undefined;
  ran(sql: string, result: QueryResult): Promise<void> | undefined;
  failed(sql: string, error: unknown): Promise<void> | undefined;
}

const countingDialects = ['postgres', 'mysql', 'mariadb', 'sqlite'];

function rowsIn(result: unknown, reply: DriverReply): number | undefined {
  // Sequelize has MySQL count the rows that changed, and those include none that already had the values.
  const matched = /^Rows matched: (\d+)/.exec(String(reply?.info))?.[1];
  const rows: unknown = matched ? Number(matched) : Array.isArray(result) ? result[1] : result;
  return typeof rows === 'number' ? rows : undefined;
}

/** For the `beforeQuery` hook. `afterQuery` is told neither the result nor the error, so this wraps the one query. */
export function observe(query: Query, dialect: string, observer: Observer): void {
  const { options } = query;
  const counts = countingDialects.includes(dialect);
  // The type decides how much of the driver's result Sequelize returns.
  const recordDelete = counts && observer.countsRows && options.type === 'DELETE';
  if (recordDelete) options.type = 'BULKDELETE';
  if (dialect === 'postgres' && options.completesTransaction) options.type = 'RAW';

  let reply: DriverReply;
  if (dialect === 'mysql' || dialect === 'mariadb') {
    const format = query.formatResults.bind(query);
    query.formatResults = (data) => {
      // The mariadb package keeps only the latest status, which can be that of a COMMIT or ROLLBACK sent meanwhile.
      const serverStatus = observer.transaction?.finished ? undefined : query.connection.info?.status;
      reply = dialect === 'mysql' ? (data as DriverReply) : { serverStatus };
      return format(data);
    };
  }

  const run = query.run.bind(query);
  query.run = async (sql, parameters) => {
    const result = await run(sql, parameters).catch(async (error: unknown) => {
      await observer.failed(sql, (error as { original?: unknown }).original);
      throw error;
    });
    if (dialect === 'postgres' && options.type === 'RAW') reply = (result as DriverReply[])[1];
    const returned = options.type === 'BULKUPDATE' && Array.isArray(result) ? (result as Model[]) : undefined;
    await observer.ran(sql, { reply, returned, rows: counts ? rowsIn(result, reply) : undefined });
    if (!recordDelete) return result;
    return dialect === 'postgres' ? [] : options.instance;
  };
}
