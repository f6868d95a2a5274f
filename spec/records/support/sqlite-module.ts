import { createRequire } from 'node:module';

interface SqlJsDatabase {
  exec(sql: string, parameters?: unknown): { columns: string[]; values: unknown[][] }[];
  getRowsModified(): number;
  close(): void;
}
type Callback = (error: unknown, rows?: unknown[]) => void;

const initSqlJs = createRequire(import.meta.url)('sql.js') as () => Promise<{ Database: new () => SqlJsDatabase }>;
export const engine = await initSqlJs();

class Database {
  readonly #db = new engine.Database();
  readonly filename: string;

  constructor(filename: string, _mode: number, opened: Callback) {
    this.filename = filename;
    setImmediate(opened, null);
  }

  serialize(work: () => void): void {
    work();
  }

  all(sql: string, ...rest: [Callback?] | [parameters: object, Callback]): void {
    const callback = rest.at(-1) as Callback | undefined;
    try {
      const parameters = rest.length === 2 && Object.keys(rest[0]).length > 0 ? rest[0] : undefined;
      const { columns = [], values = [] } = this.#db.exec(sql, parameters)[0] ?? {};
      const rows = values.map((row) => Object.fromEntries(columns.map((column, i) => [column, row[i]])));
      const lastID = this.#db.exec('SELECT last_insert_rowid()')[0]?.values[0]?.[0];
      const statement = { lastID, changes: this.#db.getRowsModified() };
      setImmediate(() => callback?.call(statement, null, rows));
    } catch (error) {
      const code = String(error).includes('constraint failed') ? 'SQLITE_CONSTRAINT' : 'SQLITE_ERROR';
      setImmediate(() => callback?.(Object.assign(error as Error, { code })));
    }
  }

  readonly run = this.all.bind(this);

  close(closed?: Callback): void {
    this.#db.close();
    closed?.(null);
  }
}

/** What Sequelize needs of the sqlite3 package, over sql.js: real SQLite, in memory, with nothing to compile. */
export const sqliteModule = { Database, OPEN_READWRITE: 2, OPEN_CREATE: 4 };
