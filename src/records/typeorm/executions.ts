import type { DataSource, EntityMetadata, QueryRunner } from 'typeorm';
import { intercept } from '../intercept.js';
import { keyOf } from '../write.js';

/** TypeORM's names for the statements that write. */
export type QueryType = 'insert' | 'update' | 'delete' | 'soft-delete' | 'restore';

/** One run of a query builder. */
export interface Execution {
  /** False when it found no row, and for an upsert or an insert that ignores conflicts, whose row may not be new. */
  wrote: boolean;
  /** The array that the statement's `afterQuery` event has too. */
  parameters?: object;
}

/** What is read of a query builder. TypeORM 0.3 has `connection` where 1 has `dataSource`. */
export interface Builder {
  dataSource?: DataSource;
  connection: DataSource;
  queryRunner?: QueryRunner;
  expressionMap: {
    queryType: QueryType;
    mainAlias?: { hasMetadata: boolean; metadata: EntityMetadata };
    callListeners: boolean;
    valuesSet?: object;
    whereEntities: object[];
    onIgnore?: boolean;
    onUpdate?: object;
    onConflict?: string;
    insertFromSelect?: unknown;
    useTransaction: boolean;
  };
}
/** Runs a builder, or refuses to. */
type Guard = (builder: Builder, run: () => Promise<unknown>) => Promise<unknown>;
type Result = { affected?: number | null; identifiers?: unknown[] };

const observers = new WeakMap<DataSource, TypeormExecutions>();
const intercepted = new WeakSet<object>();
/** What a builder's `where` was given, which the builder keeps only as SQL. */
const conditions = new WeakMap<Builder, unknown>();

const observerOf = (builder: Builder): TypeormExecutions | undefined =>
  observers.get(builder.dataSource ?? builder.connection);

export const objectsIn = (value: unknown): object[] =>
  [value].flat().filter((each): each is object => typeof each === 'object' && each !== null);

/** Identifies a kind of write to a row. `source` is a record or a map of its id. */
export const writeKey = (type: QueryType, metadata: EntityMetadata, source: object): string =>
  keyOf([type, metadata.tablePath, ...metadata.primaryColumns.map((column): unknown => column.getEntityValue(source))]);

/**
 * Ties TypeORM's after hooks to their statements. The hooks fire whatever a statement did, and other statements of the
 * connection can come between. Only the query builder knows, so this wraps the builders' `execute`. The wrappers stay,
 * and pass straight through for a data source that has no lifecycle.
 */
export class TypeormExecutions {
  readonly #dataSource: DataSource;
  readonly #isWatched: (metadata: EntityMetadata) => boolean;
  readonly #guard: Guard;
  /** The builder of an `insert` fires the hooks itself, for each of its values. */
  readonly #byValue = new WeakMap<object, Execution>();
  /** `save` and its kin run builders on copies of the records, and fire the hooks afterwards. */
  readonly #byRow = new WeakMap<QueryRunner, Map<string, Execution>>();

  constructor(dataSource: DataSource, isWatched: (metadata: EntityMetadata) => boolean, guard: Guard) {
    this.#dataSource = dataSource;
    this.#guard = guard;
    this.#isWatched = isWatched;
    observers.set(dataSource, this);
    if (dataSource.options.type === 'mongodb') return;

    const select = dataSource.createQueryBuilder();
    for (const each of [select.insert(), select.update(), select.delete(), select.softDelete()]) {
      const prototype = Object.getPrototypeOf(each) as Builder;
      if (intercepted.has(prototype)) continue;
      intercepted.add(prototype);
      intercept(prototype, 'execute', (builder, args, proceed) => {
        const observer = observerOf(builder);
        if (!observer) return proceed(args);
        return observer.#guard(builder, () => observer.#execute(builder, () => proceed(args) as Promise<Result>));
      });
      if (!('where' in prototype)) continue;
      intercept<Builder>(prototype, 'where', (builder, args, proceed) => {
        if (observerOf(builder)) conditions.set(builder, args[0]);
        return proceed(args);
      });
    }
  }

  /** The execution that an after hook is about, where it is known. `row` has the record's id. */
  take(runner: QueryRunner, type: QueryType, metadata: EntityMetadata, row: object): Execution | undefined {
    const ofValue = type === 'insert' ? this.#byValue.get(row) : undefined;
    if (ofValue) return ofValue;
    const key = writeKey(type, metadata, row);
    const rows = this.#byRow.get(runner);
    const execution = rows?.get(key);
    // A row goes once, however many copies of its record have a hook. The mark lasts until the transaction ends.
    if (execution && type === 'delete' && runner.isTransactionActive) rows?.set(key, { wrote: false });
    else rows?.delete(key);
    return execution;
  }

  /** Drops the executions that no hook asked for. */
  forget(runner: QueryRunner): void {
    this.#byRow.delete(runner);
  }

  stop(): void {
    observers.delete(this.#dataSource);
  }

  #execute(builder: Builder, run: () => Promise<Result>): Promise<Result> {
    const { mainAlias, queryType, callListeners, onIgnore, onUpdate, onConflict } = builder.expressionMap;
    if (!mainAlias?.hasMetadata || !this.#isWatched(mainAlias.metadata)) return run();
    if (callListeners && queryType !== 'insert') return run();

    const execution: Execution = { wrote: !onIgnore && !onUpdate && !onConflict };
    intercept(builder, 'getQueryAndParameters', (_, args, proceed) => {
      Reflect.deleteProperty(builder, 'getQueryAndParameters');
      const query = proceed(args) as [sql: string, parameters: object];
      execution.parameters = query[1];
      return query;
    });
    return callListeners
      ? this.#trackValues(objectsIn(builder.expressionMap.valuesSet), execution, run)
      : this.#trackRows(builder, mainAlias.metadata, execution, run);
  }

  async #trackValues(values: object[], execution: Execution, run: () => Promise<Result>): Promise<Result> {
    for (const value of values) this.#byValue.set(value, execution);
    try {
      return await run();
    } finally {
      for (const value of values) if (this.#byValue.get(value) === execution) this.#byValue.delete(value);
    }
  }

  async #trackRows(
    builder: Builder,
    metadata: EntityMetadata,
    execution: Execution,
    run: () => Promise<Result>,
  ): Promise<Result> {
    const result = await run();
    const { queryRunner, expressionMap } = builder;
    if (!queryRunner) return result;
    if (result.affected === 0) execution.wrote = false;
    const rows = this.#byRow.get(queryRunner) ?? new Map<string, Execution>();
    this.#byRow.set(queryRunner, rows);
    for (const id of objectsIn(result.identifiers ?? conditions.get(builder) ?? expressionMap.whereEntities)) {
      const key = writeKey(expressionMap.queryType, metadata, id);
      // A DELETE that came too late must not hide the one whose hook has yet to run.
      if (execution.wrote || expressionMap.queryType !== 'delete' || !rows.has(key)) rows.set(key, execution);
    }
    return result;
  }
}
