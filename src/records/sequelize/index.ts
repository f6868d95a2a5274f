import type { Model, ModelStatic, ValidationError } from 'sequelize';
import { checkOptionNames } from '../../common/option-names.js';
import type { Lifecycle, LifecycleOptions } from '../lifecycle.js';
import { RecordEmitter } from '../record-emitter.js';
import { SequelizeHooks } from './hooks.js';

export type { Lifecycle, LifecycleOptions, RecordEvents, WriteEvent } from '../lifecycle.js';

/**
 * The events of a Sequelize model's records, those of its scopes and subclasses included. They fire until `dispose()`.
 *
 * The model's own before hooks run ahead of the listeners, and its after hooks between them and `committed`. To learn
 * what has changed, call `record.changed()` in an after listener. The events stop after the before phase if the
 * statement writes no row.
 *
 * Bulk writes:
 * - `bulkCreate`, the model's `update`, `destroy` and `restore`, and associations' setters fire only with
 *   `individualHooks: true`. Only `bulkCreate` can validate. A before listener's change is saved by `bulkCreate` and
 *   `update`.
 * - `upsert` fires only validation. A duplicate under `ignoreDuplicates` or `updateOnDuplicate` stops after the before
 *   phase. `increment`, `truncate` and `hooks: false` fire nothing. A cascade needs `hooks: true` on its association.
 * - With a `limit`, the before listeners run for every row that matches, and finding the written rows takes one more
 *   SELECT. Unwritten rows can fire too if the model has no primary key, or if another client makes the same change at
 *   once.
 * - On a model with jobs, `hooks: false` writes without them, though Sequelize's types lack it for `increment` and an
 *   include. A row that Sequelize has not loaded gets no job. Run a `belongsToMany` setter in a transaction, since only
 *   some of its calls may be refused.
 *
 * Use the `mysql` dialect for MariaDB. The `mariadb` dialect misses an update that changes no value, and a write that
 * is sent while an earlier statement deadlocks. On other databases than those, PostgreSQL and SQLite, the events fire
 * even if no row was written.
 *
 * Hooks do not say what was written, so the first lifecycle wraps `Model`'s methods that write, for good. Other models'
 * calls pass straight through.
 *
 * @throws TypeError when the model has not been initialised.
 */
export function lifecycle<M extends Model>(
  model: ModelStatic<M>,
  options: LifecycleOptions<M> = {},
): Lifecycle<M, ValidationError> {
  const sequelize = (model as Partial<ModelStatic<M>> | undefined)?.sequelize;
  if (typeof model !== 'function' || !sequelize) {
    throw new TypeError('lifecycle() needs a Sequelize model class. Call it after Model.init() or sequelize.define().');
  }
  checkOptionNames('lifecycle(model)', options);
  const hooks = SequelizeHooks.of(sequelize);
  const emitter: RecordEmitter<M, ValidationError> = new RecordEmitter(options, {
    guardJobs: () => hooks.guardJobs(),
    detach: () => hooks.remove(emitter),
  });
  hooks.add(emitter, model);
  return emitter;
}
