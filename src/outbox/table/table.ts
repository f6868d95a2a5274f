import { invalid } from '../../common/checks.js';
import { type Columns, type Dialect, dialects } from '../database/dialects.js';
import type { Run } from '../database/drivers.js';
import { type Row, rowsOf, writtenBy } from '../database/results.js';
import type { SqlDialect } from '../database/types.js';

/** It leaves room for the names of the indexes, within PostgreSQL's 63 characters. */
const NAME = /^(?:([A-Za-z_]\w{0,62})\.)?([A-Za-z_]\w{0,49})$/;

/** The most rows in the batch of one statement. */
export const BATCH_SIZE = 500;
/** A batch that is longer as JSON is split, since MySQL limits the size of a statement. */
const MAX_BATCH_TEXT = 2 ** 20;

/** The `seq` of the control row, which holds the table's version and the relay's lease. */
export const CONTROL = -1;

/** A row's state, in a form that no index has. A condition on it then cannot draw a planner from the primary key. */
export const STATE = 'LOWER(t.state)';

/** The columns of each index. */
export const INDEXES = {
  id: ['id'],
  due: ['state', 'due', 'seq'],
  key: ['jobkey', 'turn', 'seq'],
  parent: ['parent', 'child'],
  token: ['token'],
  // For `outbox.jobs`. `listed.ts` says what `status` is.
  status: ['status', 'created', 'seq'],
  name: ['name', 'created', 'seq'],
  jobkey: ['jobkey', 'created', 'seq'],
  tenant: ['tenant', 'created', 'seq'],
} as const;
export type Index = keyof typeof INDEXES;

/** A table's name, checked and quoted, and its dialect. */
export class TableName {
  readonly sql: Dialect;
  /** It gains a schema once `locate` has found the table. */
  quoted: string;
  isLocated = false;
  readonly #base: string;

  constructor(
    readonly given: string,
    readonly dialect: SqlDialect,
  ) {
    const [, schema, base] = (typeof given === 'string' ? NAME.exec(given) : null) ?? [];
    if (base === undefined || (schema !== undefined && dialect === 'sqlite')) {
      const prefix = dialect === 'sqlite' ? '' : ', with "schema." before it if you like';
      throw invalid('table', `a name of up to 50 letters, digits and _ that starts with no digit${prefix}`, given);
    }
    this.sql = dialects[dialect];
    this.#base = base;
    this.quoted = [schema, base].flatMap((part) => (part ? this.sql.quote(part) : [])).join('.');
  }

  index(index: Index): string {
    return this.sql.quote(`${this.#base}_${index}`);
  }
}

function* batchesOf(rows: readonly object[], size = BATCH_SIZE): Generator<string> {
  for (let at = 0; at < rows.length; at += size) {
    const batch = rows.slice(at, at + size);
    const json = JSON.stringify(batch);
    if (json.length <= MAX_BATCH_TEXT || batch.length === 1) yield json;
    else yield* batchesOf(batch, Math.ceil(batch.length / 8));
  }
}

/** The table, with a way to run statements on it. */
export class Table {
  readonly sql: Dialect;
  readonly #run: Run;

  constructor(
    readonly name: TableName,
    run: Run,
  ) {
    this.sql = name.sql;
    this.#run = run;
  }

  /** The table under an alias, to be read by one index, or else by the primary key. */
  as(alias: string, index?: Index): string {
    return `${this.name.quoted} AS ${alias} ${this.sql.by(index && this.name.index(index))}`;
  }

  /** For a FROM: each item `b` of a batch, with the rows `t` that `on` finds for it. */
  lookUp(columns: Columns, index: Index | undefined, on: string): string {
    const order = (index ? INDEXES[index] : ['seq']).map((column) => `t.${column}`).join(', ');
    return this.sql.lookUp({ batch: this.sql.batch(columns), table: this.as('t', index), on, order });
  }

  /** For a FROM, and in place of a WHERE: all the rows `t` that have a state. It reads no others. */
  inState(state: string): string {
    return this.sql.range({ table: this.as('t', 'due'), where: `t.state = '${state}'`, order: 't.due, t.seq' });
  }

  run(sql: string, ...values: (string | number)[]): Promise<unknown> {
    return this.#run(this.sql.native(sql), values.map(String));
  }

  async select(sql: string, ...values: (string | number)[]): Promise<Row[]> {
    return rowsOf(await this.run(this.sql.onPrimary(sql), ...values));
  }

  /**
   * Runs a statement whose first value is a batch, as often as `items` need. For no items it runs nothing. Resolves to
   * how many rows it is known to have written, which is 0 with a library that does not tell.
   */
  async runFor(items: readonly object[], sql: string, ...values: (string | number)[]): Promise<number> {
    let written = 0;
    for (const batch of batchesOf(items)) written += writtenBy(await this.run(sql, batch, ...values)) ?? 0;
    return written;
  }

  /** The `columns` of the rows `t` that have these `seq`s, and meet `where` if that is given. */
  selectRows(
    items: readonly { readonly seq: number }[],
    columns: string,
    where?: string,
    ...values: string[]
  ): Promise<Row[]> {
    const from = this.lookUp({ seq: 'integer' }, undefined, 't.seq = b.seq');
    return this.selectFor(
      items.map(({ seq }) => ({ seq })),
      `SELECT ${columns} FROM ${from}${where ? ` WHERE ${where}` : ''}`,
      ...values,
    );
  }

  /** The `columns` of the rows `t` whose sendings have these tokens. */
  selectByTokens(tokens: Iterable<number>, columns: string): Promise<Row[]> {
    const from = this.lookUp({ token: 'integer' }, 'token', 't.token = b.token');
    return this.selectFor(
      Array.from(tokens, (token) => ({ token })),
      `SELECT ${columns} FROM ${from}`,
    );
  }

  /** Deletes the rows `t` that have these `seq`s. */
  remove(items: readonly { readonly seq: number }[], where: string): Promise<unknown> {
    const sql = this.sql.remove(this.name.quoted, this.sql.batch({ seq: 'integer' }), where);
    return this.runFor(
      items.map(({ seq }) => ({ seq })),
      sql,
    );
  }

  /** `runFor` for a SELECT. */
  async selectFor(items: readonly object[], sql: string, ...values: string[]): Promise<Row[]> {
    const pages: Row[][] = [];
    for (const batch of batchesOf(items)) pages.push(await this.select(sql, batch, ...values));
    return pages.flat();
  }
}
