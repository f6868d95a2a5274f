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
