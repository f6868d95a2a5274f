import type { DataSource, EntitySchema } from 'typeorm';
import { checkOptionNames } from '../../common/option-names.js';
import type { Lifecycle, LifecycleOptions } from '../lifecycle.js';
import { RecordEmitter } from '../record-emitter.js';
import { TypeormAttachment } from './attachment.js';
import { toCheck, type Validator } from './validation.js';

export type { Lifecycle, LifecycleOptions, RecordEvents, WriteEvent } from '../lifecycle.js';
export { InvalidRecordError, type Validator } from './validation.js';

/** Options of `lifecycle` for TypeORM. */
export interface TypeormLifecycleOptions<R> extends LifecycleOptions<R> {
  /** Runs ahead of each create and update, which an invalid record prevents. Default: every record is valid. */
  validate?: Validator<R>;
}

/**
 * The events of a TypeORM entity's records, those of its subclasses included. They fire until `dispose()`. The data
 * source need not be initialised yet.
 *
 * Listeners get the object that you passed to TypeORM, which may lack columns. `committed('remove')` gets the row as it
 * was stored, with its id. With a query runner of your own, `release()` waits for the `committed` slots, and the commit
 * does not.
 *
 * - `save`, `remove`, `softRemove` and `recover` fire all their events, also through `cascade` and for an orphan that
 *   is deleted. The records of an array run their phases concurrently.
 * - `insert` fires validation and create. `upsert`, `orUpdate` and `orIgnore` stop after the before phase. Other bulk
 *   writes fire nothing.
 * - Nothing fires for a child that only gains or loses its foreign key, for the children that TypeORM 0.3 leaves to `ON
 *   DELETE CASCADE`, or for the renumbered rows of a nested set.
 * - If another client deletes some rows of an array during your `remove`, the whole array fires.
 * - If a call fails between its statement and its hooks, the events stop after the before phase. Let the error roll the
 *   transaction back.
 * - With TypeORM 0.3's `sqlite` driver, await each write before its transaction ends.
 * - On an entity with jobs, a query builder with `callListeners(false)` writes without them.
 *
 * Hooks do not say what was written, so the first lifecycle wraps the query builders that write, for good. Other
 * entities' calls pass straight through.
 *
 * @param entity A class, an `EntitySchema` or an entity's name.
 * @throws TypeError when the data source has no such entity. If it is not initialised yet, `initialize()` rejects.
 */
export function lifecycle<R extends object>(
  dataSource: DataSource,
  entity: (abstract new (...args: never) => R) | EntitySchema<R> | string,
  options: TypeormLifecycleOptions<NoInfer<R>> = {},
): Lifecycle<R> {
  if (!Array.isArray((dataSource as Partial<DataSource> | undefined)?.subscribers)) {
    throw new TypeError('lifecycle() needs a TypeORM DataSource first, as in lifecycle(dataSource, Thing).');
  }
  checkOptionNames('lifecycle(dataSource)', options);
  const check = toCheck(options.validate) as (record: object) => unknown;
  const emitter: RecordEmitter<R> = new RecordEmitter(options, {
    guardJobs: () => TypeormAttachment.guardJobs(dataSource),
    detach: () => TypeormAttachment.remove(dataSource, emitter),
  });
  TypeormAttachment.add(dataSource, emitter, entity, check);
  return emitter;
}
