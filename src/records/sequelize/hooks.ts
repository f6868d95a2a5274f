import type { Model, ModelStatic, QueryOptions, Sequelize } from 'sequelize';
import type { WriteEvent } from '../lifecycle.js';
import type { LifecycleControl } from '../record-emitter.js';
import { beforeWrite } from '../write.js';
import {
  changedFields,
  type HookOptions,
  includeBulkChanges,
  includeChanges,
  isBulkUpdate,
  modelOf,
  softDeleted,
  updatesNothing,
} from './changed-fields.js';
import { type Query, SequelizeCommits } from './commits.js';
import { SequelizeJobGuard } from './job-guard.js';
import { interceptCalls } from './model-call.js';
import { WriteTracker } from './write-tracker.js';

/** Marks the options of an update whose record is about to be validated for the second time. */
const validated = Symbol('validated');
type Options = HookOptions & { [validated]?: Model };
type Hook = (record: Model, options: Options, error?: unknown) => Promise<void>;

/** Sequelize's hook methods, without the overload for each hook's name. */
interface Hookable {
  options: { hooks: Record<string, unknown[] | undefined> };
  addHook(name: string, hook: unknown): unknown;
  removeHook(name: string, hook: unknown): unknown;
}

async function after(record: Model, options: Options): Promise<void> {
  options[validated] = undefined;
  await WriteTracker.of(options)?.finish(record);
}

const installed = new WeakMap<Sequelize, SequelizeHooks>();

/**
 * The hooks of one Sequelize instance. All its lifecycles share them, since a hook that throws skips the later ones and
 * must not cost another lifecycle its `committed`. For the same reason the after hooks go ahead of the model's own.
 */
export class SequelizeHooks {
  readonly #sequelize: Sequelize;
  readonly #commits: SequelizeCommits;
  readonly #models = new Map<LifecycleControl, ModelStatic<Model>>();
  readonly #removers: (() => void)[] = [];
  readonly #changedAtValidation = new WeakMap<Model, string[]>();

  static of(sequelize: Sequelize): SequelizeHooks {
    const hooks = installed.get(sequelize) ?? new SequelizeHooks(sequelize);
    installed.set(sequelize, hooks);
    return hooks;
  }

  static #lifecyclesFor(model: ModelStatic<Model>): LifecycleControl[] {
    const hooks = model.sequelize && installed.get(model.sequelize);
    if (!hooks) return [];
    return [...hooks.#models]
      .filter(([, each]) => model === each || model.prototype instanceof each)
      .map(([lifecycle]) => lifecycle);
  }

  private constructor(sequelize: Sequelize) {
    this.#sequelize = sequelize;
    this.#commits = new SequelizeCommits(sequelize);
    interceptCalls(sequelize, (model) => SequelizeHooks.#lifecyclesFor(model).length > 0);

    const hooks: Record<string, Hook> = {
      beforeValidate: async (record, options) => {
        const lifecycles = this.#validating(record, options);
        if (lifecycles.length === 0) return;
        const changedEarlier = changedFields(record);
        for (const each of lifecycles) await each.run('before', 'validation', record);
        includeChanges(record, options, changedEarlier);
      },
      afterValidate: async (record, options) => {
        const lifecycles = this.#validating(record, options);
        for (const each of lifecycles) await each.run('after', 'validation', record);
        if (lifecycles.length > 0) this.#changedAtValidation.set(record, changedFields(record));
      },
      validationFailed: async (record, options, error) => {
        for (const each of this.#validating(record, options)) await each.invalid(record, error);
      },
      beforeCreate: this.#before('create', 'afterCreate', () => false),
      beforeUpdate: this.#before('update', 'afterUpdate', (record, options) => {
        options[validated] = record;
        return updatesNothing(record, options, this.#changedAtValidation.get(record));
      }),
      beforeDestroy: this.#before('remove', 'afterDestroy', (record, { force }) => !force && !!softDeleted(record)),
      beforeRestore: this.#before('update', 'afterRestore', (record) => softDeleted(record) === false),
    };
    const beforeQuery = (options: QueryOptions, query: Query): void => {
      this.#commits.watch(query, options.transaction, WriteTracker.of(options)?.listenerFor(query));
    };
    // Hooks of the instance reach subclasses too, which have hook lists of their own, and run after those of the model.
    const target = sequelize as unknown as Hookable;
    for (const [name, hook] of Object.entries({ ...hooks, beforeQuery })) {
      target.addHook(name, hook);
      this.#removers.push(() => target.removeHook(name, hook));
    }
  }

  add(lifecycle: LifecycleControl, model: ModelStatic<Model>): void {
    this.#models.set(lifecycle, model);
  }

  /** The guard outlives these hooks, so it asks whichever are installed at the time. */
  guardJobs(): void {
    SequelizeJobGuard.install(
      this.#sequelize,
      (model, event) => SequelizeHooks.#lifecyclesFor(model).some((each) => each.hasJobs(event)),
      () => {
        const hooks = installed.get(this.#sequelize);
        return hooks && hooks.#commits.openInMemory;
      },
    );
  }

  remove(lifecycle: LifecycleControl): void {
    if (!this.#models.delete(lifecycle) || this.#models.size > 0) return;
    for (const remove of this.#removers) remove();
    installed.delete(this.#sequelize);
  }

  #lifecyclesOf(record: Model): LifecycleControl[] {
    return [...this.#models].filter(([, model]) => record instanceof model).map(([lifecycle]) => lifecycle);
  }

  /** Who hears this validation. A bulk update validates a stand-in that is no record. */
  #validating(record: Model, options: Options): LifecycleControl[] {
    return options[validated] === record || isBulkUpdate(options) ? [] : this.#lifecyclesOf(record);
  }

  #before(event: WriteEvent, afterName: string, isIdle: (record: Model, options: Options) => boolean): Hook {
    return async (record, options) => {
      const lifecycles = this.#lifecyclesOf(record);
      if (lifecycles.length === 0) return;
      this.#putFirst(modelOf(record) as unknown as Hookable, afterName, after);

      const idle = isIdle(record, options);
      this.#changedAtValidation.delete(record);
      // A save may yet be given something to write by a later hook, and runs no statement otherwise.
      const isSave = afterName === 'afterUpdate' && !isBulkUpdate(options);
      WriteTracker.begin(event, options, (each) => this.#lifecyclesOf(each)).plan(record, !idle || isSave);
      if (idle) return;
      const changedEarlier = changedFields(record);
      await beforeWrite({ lifecycles, event, record });
      if (afterName === 'afterUpdate' && !isSave) includeBulkChanges(record, options, changedEarlier);
    };
  }

  #putFirst(model: Hookable, name: string, hook: Hook): void {
    const hooks = model.options.hooks[name] ?? [];
    if (hooks.includes(hook)) return;
    model.options.hooks[name] = [hook, ...hooks];
    this.#removers.push(() => model.removeHook(name, hook));
  }
}
