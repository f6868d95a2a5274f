import type { Model, ModelStatic, ValidationError } from 'sequelize';
import { checkOptionNames } from '../../common/option-names.js';
import type { Lifecycle, LifecycleOptions } from '../lifecycle.js';
import { RecordEmitter } from '../record-emitter.js';
import { SequelizeHooks } from './hooks.js';

export type { Lifecycle, LifecycleOptions, RecordEvents, WriteEvent } from '../lifecycle.js';

/**
 * The events of a Sequelize model's records, those of its scopes and subclasses included. They fire until `dispose()`.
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
