import type { DataSource, EntityManager, EntityMetadata, EntityTarget, ObjectLiteral, QueryRunner } from 'typeorm';
import { ImplicitTransactions } from '../implicit-transactions.js';
import { intercept } from '../intercept.js';
import type { WriteEvent } from '../lifecycle.js';
import { type JoblessWrite, refuseJobless } from '../record-jobs.js';
import { sqliteDrivers } from './commits.js';
import { type Builder, objectsIn, type QueryType } from './executions.js';

type HasJobs = (metadata: EntityMetadata, event: WriteEvent) => boolean;

const without = 'use a query builder with callListeners(false)';
const byRecord = (what: string, method: string, ...events: WriteEvent[]): JoblessWrite => ({
  what,
  events,
  withJobs: `call find, then ${method}`,
  without,
});
const bulkWrites: Record<Exclude<QueryType, 'insert'>, JoblessWrite> = {
  update: byRecord('a bulk update', 'save', 'update'),
  delete: byRecord('a bulk delete', 'remove', 'remove'),
  'soft-delete': byRecord('softDelete', 'softRemove', 'remove'),
  restore: byRecord('restore', 'recover', 'update'),
};
const foreignKeyChange: JoblessWrite = {
  what: 'a change of its foreign key by the other side of a relation',
  events: ['update'],
  withJobs: 'set the relation on the record itself, and save that',
  without: `pass listeners: false, or ${without}`,
};

/** Undefined for a statement whose hooks have its records, and for TypeORM's own upkeep of a tree. */
function joblessWriteOf({ expressionMap }: Builder, metadata: EntityMetadata): JoblessWrite | undefined {
  const { queryType, valuesSet = {}, onUpdate, onConflict, onIgnore, insertFromSelect } = expressionMap;
  if (queryType !== 'insert') {
    const setsPath = Object.keys(valuesSet).join() === metadata.materializedPathColumn?.propertyPath;
    return setsPath ? undefined : bulkWrites[queryType];
  }
  if (onUpdate || onConflict) return byRecord('an upsert', 'save', 'create', 'update');
  if (onIgnore) return byRecord('orIgnore', 'save', 'create');
  return insertFromSelect ? byRecord('an insert from a select', 'save', 'create') : undefined;
}

/** The kinds of write that each of a manager's methods can make. A save removes orphans. */
const persists: Record<string, WriteEvent[]> = {
  save: ['create', 'update', 'remove'],
  remove: ['remove'],
  softRemove: ['remove'],
  recover: ['update'],
};

const guards = new WeakMap<DataSource, TypeormJobGuard>();
const intercepted = new WeakSet<object>();

function guardOf(manager: EntityManager): TypeormJobGuard | undefined {
  const { dataSource, connection } = manager as unknown as Builder;
  return guards.get(dataSource ?? connection);
}

/**
 * Sees to it that a write whose entity has jobs is in a transaction, or is refused. It is installed by the first
 * `enqueue`, and then stays.
 */
export class TypeormJobGuard {
  readonly #dataSource: DataSource;
  readonly #hasJobs: HasJobs;
  readonly #sqlite: SqliteJobTransactions | undefined;

  static of(dataSource: DataSource): TypeormJobGuard | undefined {
    return guards.get(dataSource);
  }

  static install(dataSource: DataSource, hasJobs: HasJobs): void {
    if (guards.has(dataSource) || dataSource.options.type === 'mongodb') return;
    guards.set(dataSource, new TypeormJobGuard(dataSource, hasJobs));
    let base = dataSource.manager;
    while (!Object.hasOwn(base, 'softRemove') || base === dataSource.manager)
      base = Object.getPrototypeOf(base) as never;
    if (intercepted.has(base)) return;
    intercepted.add(base);

    for (const [name, events] of Object.entries(persists)) {
      intercept(base, name, (manager, args, proceed) => {
        const guard = guardOf(manager);
        return guard ? guard.#persist(manager, events, args, proceed as () => Promise<unknown>) : proceed(args);
      });
    }
    intercept(base, 'clear', async (manager, args, proceed) => {
      const guard = guardOf(manager);
      const metadata = guard && guard.#metadataOf(args[0]);
      if (metadata) guard.#refuse(metadata, byRecord('clear', 'remove', 'remove'));
      return await proceed(args);
    });
  }

  private constructor(dataSource: DataSource, hasJobs: HasJobs) {
    this.#dataSource = dataSource;
    // A statement for an entity can reach the rows of those that inherit its table.
    this.#hasJobs = (metadata, event) =>
      hasJobs(metadata, event) || metadata.childEntityMetadatas.some((child) => hasJobs(child, event));
    this.#sqlite = sqliteDrivers.includes(dataSource.options.type) ? new SqliteJobTransactions(dataSource) : undefined;
  }

  /** Runs a query builder. Those of `save` and its kin have their listeners off. */
  execute(builder: Builder, run: () => Promise<unknown>): Promise<unknown> {
    const { mainAlias, callListeners, queryType } = builder.expressionMap;
    if (!callListeners || !mainAlias?.hasMetadata) return run();
    try {
      const write = joblessWriteOf(builder, mainAlias.metadata);
      if (write) this.#refuse(mainAlias.metadata, write);
    } catch (error) {
      return Promise.reject(error as Error);
    }
    if (queryType !== 'insert' || !this.#hasJobs(mainAlias.metadata, 'create')) return run();
    if (this.#sqlite) return this.#sqlite.run(builder.queryRunner, run);
    builder.expressionMap.useTransaction = true;
    return run();
  }

  /** For the before hook of a row that a `save` updates with no record. */
  refuseForeignKeyChange(metadata: EntityMetadata): void {
    this.#refuse(metadata, foreignKeyChange);
  }

  /** The arguments are an optional entity, then a record or a list of them, then the options. */
  #persist(
    manager: EntityManager,
    events: WriteEvent[],
    args: unknown[],
    proceed: (args: unknown[]) => Promise<unknown>,
  ): Promise<unknown> {
    const target = args.length > 1 ? this.#metadataOf(args[0]) : undefined;
    const index = target ? 2 : 1;
    const options = args[index] as { listeners?: boolean; transaction?: boolean } | undefined;
    const hasOwnTransaction = !this.#sqlite && options?.transaction !== false;
    if (hasOwnTransaction || options?.listeners === false) return proceed(args);

    const seen = new Set<object>();
    const reachesJobs = (metadata: EntityMetadata | undefined, record: object): boolean => {
      if (!metadata || seen.has(record)) return false;
      seen.add(record);
      const hasJobs = (each: EntityMetadata): boolean => events.some((event) => this.#hasJobs(each, event));
      if (hasJobs(metadata)) return true;
      return [metadata, ...metadata.childEntityMetadatas].flatMap(writtenRelations).some((relation) => {
        const value: unknown = relation.getEntityValue(record);
        const related = relation.inverseEntityMetadata;
        return value !== undefined && (hasJobs(related) || objectsIn(value).some((each) => reachesJobs(related, each)));
      });
    };
    if (!objectsIn(args[index - 1]).some((each) => reachesJobs(target ?? this.#metadataOf(each.constructor), each))) {
      return proceed(args);
    }
    if (this.#sqlite) return this.#sqlite.run(manager.queryRunner, () => proceed(args));
    return proceed([...args.slice(0, index), { ...options, transaction: true }]);
  }

  #metadataOf(target: unknown): EntityMetadata | undefined {
    const entity = target as EntityTarget<ObjectLiteral>;
    const isSchema = Reflect.get(Object(target), '@instanceof') === Symbol.for('EntitySchema');
    const isTarget = isSchema || typeof target === 'function' || typeof target === 'string';
    return isTarget && this.#dataSource.hasMetadata(entity) ? this.#dataSource.getMetadata(entity) : undefined;
  }

  #refuse(metadata: EntityMetadata, write: JoblessWrite): void {
    refuseJobless(metadata.name, (event) => this.#hasJobs(metadata, event), write);
  }
}

/** The relations through which a record's write can reach other records: those that cascade, or have orphans. */
function writtenRelations({ relations }: EntityMetadata): EntityMetadata['relations'] {
  return relations.filter(
    (each) =>
      each.isOneToMany ||
      each.isCascadeInsert ||
      each.isCascadeUpdate ||
      each.isCascadeRemove ||
      each.isCascadeSoftRemove ||
      each.isCascadeRecover,
  );
}

/**
 * Gives a transaction to each call that writes jobs on SQLite, where all callers share one query runner. TypeORM would
 * let a second call into the first one's transaction, to be rolled back with it or cut in two by its COMMIT.
 */
class SqliteJobTransactions {
  readonly #dataSource: DataSource;
  readonly #implicit = new ImplicitTransactions<QueryRunner>(true);
  readonly #followed = new WeakSet<QueryRunner>();

  constructor(dataSource: DataSource) {
    this.#dataSource = dataSource;
    // Each initialize() brings a new runner.
    intercept(dataSource, 'createQueryRunner', (_, args, proceed) => this.#follow(proceed(args) as QueryRunner));
    if (dataSource.isInitialized) dataSource.createQueryRunner();
  }

  /** @param named The runner that the caller has chosen, as a transaction's manager has. */
  run(named: QueryRunner | undefined, call: () => Promise<unknown>): Promise<unknown> {
    const current = this.#implicit.current;
    if (current?.joinable) return current.join(call());
    if (named?.isTransactionActive && (current || !this.#implicit.turns?.held)) return call();
    // If the application has a transaction open, this one is a savepoint in it.
    const runner = this.#dataSource.createQueryRunner();
    return this.#implicit.open((implicit) => runner.manager.transaction(() => implicit.run(runner, call)));
  }

  /** Makes the runner's other callers wait for an implicit transaction. */
  #follow(runner: QueryRunner): QueryRunner {
    if (this.#followed.has(runner)) return runner;
    this.#followed.add(runner);
    intercept(runner, 'query', (_, args, proceed) =>
      this.#implicit.between('statement', () => proceed(args) as Promise<unknown>),
    );

    // These change the runner's state around their statements, which an implicit transaction must not find half done.
    const boundaries = new Set<() => void>();
    for (const name of ['startTransaction', 'commitTransaction', 'rollbackTransaction']) {
      intercept(runner, name, (_, args, proceed) =>
        this.#implicit.between('boundary', (end) => {
          if (end) boundaries.add(end);
          return (proceed(args) as Promise<void>).finally(() => end && boundaries.delete(end));
        }),
      );
    }
    // The state is settled by the time of these events, whose subscribers and slots may want a turn of their own.
    intercept(runner.broadcaster, 'broadcast', (_, args, proceed) => {
      if (!String(args[0]).startsWith('AfterTransaction')) return proceed(args);
      const current = this.#implicit.current;
      if (current?.transaction && !current.joinable) current.end();
      const [oldest] = boundaries;
      if (oldest && boundaries.delete(oldest)) oldest();
      return proceed(args);
    });
    return runner;
  }
}
