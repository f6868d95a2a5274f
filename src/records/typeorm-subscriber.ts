import type { EntityMetadata, EntitySubscriberInterface, QueryRunner } from 'typeorm';
import type { WriteEvent } from './lifecycle.js';
import type { Audience } from './record-emitter.js';
import { TypeormCommits } from './typeorm-commits.js';
import { afterWrite, beforeWrite, type Write } from './write.js';

/** A lifecycle and its `validate`. */
export interface Watcher {
  audience: Audience;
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
const softRemoves = (event: EntityEvent): boolean => isStored(event) && isSoftDeleted(event) !== true;
const recovers = (event: EntityEvent): boolean => isStored(event) && isSoftDeleted(event) !== false;

async function validateThenBefore(write: Write, watchers: Watcher[]): Promise<void> {
  const { record } = write;
  for (const { audience, check } of watchers) {
    await audience.run('before', 'validation', record);
    try {
      await check(record);
    } catch (error) {
      await audience.invalid(record, error);
      throw error;
    }
    await audience.run('after', 'validation', record);
  }
  await beforeWrite(write);
}

/** TypeORM clears a removed record's id ahead of its after hooks. The record gets it back while listeners run. */
async function withId({ metadata, databaseEntity }: EntityEvent, write: Write): Promise<void> {
  const setId = (source?: object): void => {
    for (const column of metadata.primaryColumns) {
      column.setEntityValue(write.record, source && column.getEntityValue(source));
    }
  };
  setId(databaseEntity);
  try {
    await afterWrite(write);
  } finally {
    setId();
  }
}

/** The subscriber that turns TypeORM's hooks into the events of the lifecycles that `watchersOf` an entity gives. */
export function createSubscriber(watchersOf: (metadata: EntityMetadata) => Watcher[]): EntitySubscriberInterface {
  const watches = new WeakMap<QueryRunner, TypeormCommits>();
  function watch({ queryRunner }: { queryRunner: QueryRunner }): TypeormCommits {
    const found = watches.get(queryRunner) ?? new TypeormCommits(queryRunner);
    watches.set(queryRunner, found);
    return found;
  }

  const hook =
    (
      name: WriteEvent,
      applies: (event: EntityEvent) => boolean,
      run: (write: Write, watchers: Watcher[], event: EntityEvent) => Promise<void>,
    ): Hook =>
    (event) => {
      const watchers = watchersOf(event.metadata);
      if (watchers.length === 0 || !event.entity || !applies(event)) return undefined;
      return run(
        { audience: watchers.map((each) => each.audience), event: name, record: event.entity },
        watchers,
        event,
      );
    };
  const after = (write: Write, _: Watcher[], event: EntityEvent): Promise<void> =>
    watch(event).written(write, () => afterWrite(write));
  const inserted = (event: EntityEvent): boolean => event.entityId !== undefined || watch(event).surelyInserted;

  return {
    beforeInsert: hook('create', () => true, validateThenBefore),
    afterInsert: hook('create', inserted, after),
    beforeUpdate: hook('update', isStored, validateThenBefore),
    afterUpdate: hook('update', isStored, after),
    beforeRemove: hook('remove', isStored, beforeWrite),
    afterRemove: hook('remove', isStored, (write, _, event) => {
      // By the commit the record has lost its id for good, so `committed` gets the row as it was stored.
      const stored = { ...write, record: event.databaseEntity ?? write.record };
      return watch(event).written(stored, () => withId(event, write));
    }),
    beforeSoftRemove: hook('remove', softRemoves, beforeWrite),
    afterSoftRemove: hook('remove', softRemoves, after),
    beforeRecover: hook('update', recovers, beforeWrite),
    afterRecover: hook('update', recovers, after),

    afterQuery: (event) => watch(event).queried(event),
    afterTransactionStart: (event) => watch(event).started(),
    afterTransactionCommit: (event) => watch(event).committed(),
    afterTransactionRollback: (event) => watch(event).rolledBack(),
  };
}
