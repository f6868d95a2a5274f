import type { DataSource, EntityMetadata, EntitySubscriberInterface, QueryRunner } from 'typeorm';
import type { WriteEvent } from '../lifecycle.js';
import type { LifecycleControl } from '../record-emitter.js';
import { afterWrite, beforeWrite, type Write } from '../write.js';
import { TypeormCommits } from './commits.js';
import { type QueryType, type TypeormExecutions, writeKey } from './executions.js';
import { TypeormJobGuard } from './job-guard.js';

const idMapOf = (metadata: EntityMetadata, id: unknown): object =>
  (metadata.hasMultiplePrimaryKeys ? id : metadata.primaryColumns[0]?.createValueMap(id)) as object;

const orphanKey = (metadata: EntityMetadata, id: unknown): string =>
  writeKey('delete', metadata, idMapOf(metadata, id));

/** The rows that one query runner removes by `orphanedRowAction`. TypeORM's hooks give only their ids. */
class TypeormOrphans {
  readonly #runner: QueryRunner;
  readonly #rows = new Map<string, object>();
  #loading: Promise<unknown> = Promise.resolve();

  constructor(runner: QueryRunner) {
    this.#runner = runner;
  }

  /** For the before hook. Resolves to undefined for a row that is gone. */
  load(metadata: EntityMetadata, id: unknown): Promise<object | undefined> {
    // One at a time, since the hooks run side by side and pg warns of overlapping queries.
    const loaded = this.#loading.then(async () => {
      const select = this.#runner.manager.createQueryBuilder(metadata.target, 'orphan');
      const row = await select.withDeleted().whereInIds(idMapOf(metadata, id)).getOne();
      if (row) this.#rows.set(orphanKey(metadata, id), row);
      else this.#rows.delete(orphanKey(metadata, id));
      return row ?? undefined;
    });
    this.#loading = loaded.then(
      () => undefined,
      () => undefined,
    );
    return loaded;
  }

  /** For the after hook. */
  loaded(metadata: EntityMetadata, id: unknown): object | undefined {
    return this.#rows.get(orphanKey(metadata, id));
  }

  forget(): void {
    this.#rows.clear();
  }
}

/** A lifecycle and its `validate`. */
export interface AttachedLifecycle {
  lifecycle: LifecycleControl;
  check: (record: object) => unknown;
}

/** What TypeORM's entity events have in common. `databaseEntity` is the row as it was loaded ahead of the write. */
interface EntityEvent {
  metadata: EntityMetadata;
  queryRunner: QueryRunner;
  entity?: object;
  databaseEntity?: object;
  entityId?: unknown;
}
type Hook = (event: EntityEvent) => Promise<void> | undefined;

/** False for a query builder's statement, which has no record, and for a row that is gone. */
const isStored = (event: EntityEvent): boolean => !!event.databaseEntity;

function isSoftDeleted({ metadata, databaseEntity }: EntityEvent): boolean | undefined {
  const deletedAt: unknown = databaseEntity && metadata.deleteDateColumn?.getEntityValue(databaseEntity);
  return deletedAt === undefined ? undefined : deletedAt !== null;
}
/** A row that `orphanedRowAction` removes comes as an id with no record. */
const isOrphan = (event: EntityEvent): boolean => !event.entity && event.entityId !== undefined;
const asRecord = (event: EntityEvent, row: object | undefined): EntityEvent => ({
  ...event,
  entity: row,
  databaseEntity: row,
});

const softRemoves = (event: EntityEvent): boolean => isStored(event) && isSoftDeleted(event) !== true;
const recovers = (event: EntityEvent): boolean => isStored(event) && isSoftDeleted(event) !== false;

async function validateThenBefore(write: Write, attached: AttachedLifecycle[]): Promise<void> {
  const { record } = write;
  for (const { lifecycle, check } of attached) {
    await lifecycle.run('before', 'validation', record);
    try {
      await check(record);
    } catch (error) {
      await lifecycle.invalid(record, error);
      throw error;
    }
    await lifecycle.run('after', 'validation', record);
  }
  await beforeWrite(write);
}

/** TypeORM clears a removed record's id ahead of its after hooks. The record gets it back while listeners run. */
async function withId({ metadata, databaseEntity, queryRunner }: EntityEvent, write: Write): Promise<void> {
  const setId = (source?: object): void => {
    for (const column of metadata.primaryColumns) {
      column.setEntityValue(write.record, source && column.getEntityValue(source));
    }
  };
  setId(databaseEntity);
  try {
    await afterWrite(write, queryRunner);
  } finally {
    setId();
  }
}

/** The subscriber that turns TypeORM's hooks into the events of the lifecycles that are `attachedTo` an entity. */
export function createSubscriber(
  dataSource: DataSource,
  attachedTo: (metadata: EntityMetadata) => AttachedLifecycle[],
  executions: TypeormExecutions,
): EntitySubscriberInterface {
  const runners = new WeakMap<QueryRunner, { commits: TypeormCommits; orphans: TypeormOrphans }>();
  function stateOf({ queryRunner }: { queryRunner: QueryRunner }): NonNullable<ReturnType<typeof runners.get>> {
    const state = runners.get(queryRunner) ?? {
      commits: new TypeormCommits(queryRunner, dataSource.options.type),
      orphans: new TypeormOrphans(queryRunner),
    };
    runners.set(queryRunner, state);
    return state;
  }

  const hook =
    (
      name: WriteEvent,
      applies: (event: EntityEvent) => boolean,
      run: (write: Write, attached: AttachedLifecycle[], event: EntityEvent) => Promise<void> | undefined,
    ): Hook =>
    (event) => {
      const attached = attachedTo(event.metadata);
      if (attached.length === 0 || !event.entity || !applies(event)) return undefined;
      return run(
        { lifecycles: attached.map((each) => each.lifecycle), event: name, record: event.entity },
        attached,
        event,
      );
    };

  const after =
    (type: QueryType) =>
    (write: Write, _: AttachedLifecycle[], event: EntityEvent): Promise<void> | undefined => {
      const row = event.databaseEntity ?? write.record;
      const execution = executions.take(event.queryRunner, type, event.metadata, row);
      if (execution?.wrote === false) return undefined;
      const { commits } = stateOf(event);
      if (type !== 'delete') return commits.written(write, execution, () => afterWrite(write, event.queryRunner));
      // By the commit the record has lost its id for good, so `committed` gets the row as it was stored.
      const phases = (): Promise<void> =>
        row === write.record ? afterWrite(write, event.queryRunner) : withId(event, write);
      return commits.written({ ...write, record: row }, execution, phases);
    };

  const loadingOrphans =
    (before: Hook): Hook =>
    (event) => {
      if (!isOrphan(event) || attachedTo(event.metadata).length === 0) return before(event);
      const loading = stateOf(event).orphans.load(event.metadata, event.entityId);
      return loading.then((row) => before(asRecord(event, row)));
    };
  const withOrphans =
    (next: Hook): Hook =>
    (event) =>
      next(isOrphan(event) ? asRecord(event, stateOf(event).orphans.loaded(event.metadata, event.entityId)) : event);

  /** A `save` that only changes a row's foreign key has no record of it. */
  const guardingKeys =
    (before: Hook): Hook =>
    (event) => {
      const guard = event.entity ? undefined : TypeormJobGuard.of(dataSource);
      // It rejects, since after a throw TypeORM would not handle the promises of the save's other hooks.
      return guard ? Promise.resolve().then(() => guard.refuseForeignKeyChange(event.metadata)) : before(event);
    };

  function ended(event: { queryRunner: QueryRunner }): TypeormCommits {
    const { commits, orphans } = stateOf(event);
    if (!event.queryRunner.isTransactionActive) {
      executions.forget(event.queryRunner);
      orphans.forget();
    }
    return commits;
  }

  return {
    beforeInsert: hook('create', () => true, validateThenBefore),
    afterInsert: hook('create', () => true, after('insert')),
    beforeUpdate: guardingKeys(hook('update', isStored, validateThenBefore)),
    afterUpdate: hook('update', isStored, after('update')),
    beforeRemove: loadingOrphans(hook('remove', isStored, beforeWrite)),
    afterRemove: withOrphans(hook('remove', isStored, after('delete'))),
    beforeSoftRemove: loadingOrphans(hook('remove', softRemoves, beforeWrite)),
    afterSoftRemove: withOrphans(hook('remove', softRemoves, after('soft-delete'))),
    beforeRecover: hook('update', recovers, beforeWrite),
    afterRecover: hook('update', recovers, after('restore')),

    afterQuery: (event) => stateOf(event).commits.queried(event),
    afterTransactionStart: (event) => stateOf(event).commits.started(),
    afterTransactionCommit: (event) => ended(event).committed(),
    afterTransactionRollback: (event) => ended(event).rolledBack(),
  };
}
