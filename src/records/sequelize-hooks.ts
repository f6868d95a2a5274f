import type { Model, ModelStatic, QueryOptions, Sequelize } from 'sequelize';
import type { WriteEvent } from './lifecycle.js';
import type { Audience } from './record-emitter.js';
import {
  changedFields,
  includeChanges,
  isBulkUpdate,
  modelOf,
  softDeleted,
  updatesNothing,
} from './sequelize-changes.js';
import type { HookOptions } from './sequelize-changes.js';
import { type Query, SequelizeCommits } from './sequelize-commits.js';
import { afterWrite, announce, beforeWrite } from './write.js';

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

const installed = new WeakMap<Sequelize, SequelizeHooks>();

/**
 * The hooks of one Sequelize instance. All its lifecycles share them, since a hook that throws skips the later ones and
 * must not cost another lifecycle its `committed`. For the same reason the after hooks go ahead of the model's own.
 */
export class SequelizeHooks {
  readonly #sequelize: Sequelize;
  readonly #commits: SequelizeCommits;
  readonly #models = new Map<Audience, ModelStatic<Model>>();
  readonly #removers: (() => void)[] = [];
  readonly #changedAtValidation = new WeakMap<Model, string[]>();
  /** By a call's options, the records for which it has nothing to write. */
  readonly #idle = new WeakMap<Options, Set<Model>>();
  /** The records whose INSERT the database skipped as a duplicate. */
  readonly #duplicates = new WeakSet<Model>();

  static of(sequelize: Sequelize): SequelizeHooks {
    const hooks = installed.get(sequelize) ?? new SequelizeHooks(sequelize);
    installed.set(sequelize, hooks);
    return hooks;
  }

  private constructor(sequelize: Sequelize) {
    this.#sequelize = sequelize;
    this.#commits = new SequelizeCommits(sequelize.getDialect());

    const hooks: Record<string, Hook> = {
      beforeValidate: async (record, options) => {
        const audience = this.#validating(record, options);
        if (audience.length === 0) return;
        const changedEarlier = changedFields(record);
        for (const each of audience) await each.run('before', 'validation', record);
        includeChanges(record, options, changedEarlier);
      },
      afterValidate: async (record, options) => {
        const audience = this.#validating(record, options);
        for (const each of audience) await each.run('after', 'validation', record);
        if (audience.length > 0) this.#changedAtValidation.set(record, changedFields(record));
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
      this.#commits.watch(options, query);
      this.#watchForDuplicate(query);
    };
    // Hooks of the instance reach subclasses too, which have hook lists of their own, and run after those of the model.
    const target = sequelize as unknown as Hookable;
    for (const [name, hook] of Object.entries({ ...hooks, beforeQuery })) {
      target.addHook(name, hook);
      this.#removers.push(() => target.removeHook(name, hook));
    }
  }

  add(audience: Audience, model: ModelStatic<Model>): void {
    this.#models.set(audience, model);
  }

  remove(audience: Audience): void {
    if (!this.#models.delete(audience) || this.#models.size > 0) return;
    for (const remove of this.#removers) remove();
    installed.delete(this.#sequelize);
  }

  #audienceOf(record: Model): Audience[] {
    return [...this.#models].filter(([, model]) => record instanceof model).map(([audience]) => audience);
  }

  /** Who hears this validation. A bulk update validates a stand-in that is no record. */
  #validating(record: Model, options: Options): Audience[] {
    return options[validated] === record || isBulkUpdate(options) ? [] : this.#audienceOf(record);
  }

  #before(event: WriteEvent, afterName: string, isIdle: (record: Model, options: Options) => boolean): Hook {
    const after = this.#after(event);
    return async (record, options) => {
      const audience = this.#audienceOf(record);
      if (audience.length === 0) return;
      this.#putFirst(modelOf(record) as unknown as Hookable, afterName, after);

      const idle = isIdle(record, options);
      this.#changedAtValidation.delete(record);
      if (!idle) return beforeWrite({ audience, event, record });
      // Only save() skips its after hooks when it writes nothing.
      if (afterName === 'afterUpdate' && !isBulkUpdate(options)) return;
      this.#idle.set(options, (this.#idle.get(options) ?? new Set<Model>()).add(record));
    };
  }

  #after(event: WriteEvent): Hook {
    return async (record, options) => {
      options[validated] = undefined;
      if (this.#idle.get(options)?.has(record) || (event === 'create' && this.#duplicates.has(record))) return;
      const write = { audience: this.#audienceOf(record), event, record };
      const held = this.#commits.hold(write, options.transaction);
      try {
        await afterWrite(write);
      } finally {
        if (!held) await announce([write]);
      }
    };
  }

  /** Under `ignoreDuplicates` only PostgreSQL fails a create that inserts nothing. Elsewhere the row count tells. */
  #watchForDuplicate(query: Query): void {
    const { ignoreDuplicates, instance } = query.options;
    if (!ignoreDuplicates || !instance) return;
    const run = query.run.bind(query);
    query.run = async (sql, parameters) => {
      const result = await run(sql, parameters);
      if (Array.isArray(result) && result[1] === 0) this.#duplicates.add(instance);
      return result;
    };
  }

  #putFirst(model: Hookable, name: string, hook: Hook): void {
    const hooks = model.options.hooks[name] ?? [];
    if (hooks.includes(hook)) return;
    model.options.hooks[name] = [hook, ...hooks];
    this.#removers.push(() => model.removeHook(name, hook));
  }
}
