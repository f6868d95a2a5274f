/* eslint-disable no-restricted-syntax -- Sequelize has no public way to read the includes of a record */
import type { Model, ModelStatic, Sequelize, Transaction } from 'sequelize';
import { intercept } from '../intercept.js';
import type { WriteEvent } from '../lifecycle.js';
import { type JoblessWrite, refuseJobless } from '../record-jobs.js';
import { modelOf } from './changed-fields.js';
import { type CallOptions, SequelizeJobTransactions } from './job-transactions.js';

type AnyModel = ModelStatic<Model>;
type HasJobs = (model: AnyModel, event: WriteEvent) => boolean;

/** The options of a call, or of one of its includes. */
interface Options extends CallOptions {
  hooks?: boolean;
  individualHooks?: boolean;
  truncate?: boolean;
  updateOnDuplicate?: unknown;
  include?: unknown;
}
/** Options as Sequelize has completed them. A `_pseudo` include stands for its parent's join table. */
interface Completed extends Options {
  model: AnyModel;
  through?: { model?: AnyModel };
  _pseudo?: boolean;
}

const without = 'pass hooks: false';
const eachRow = (what: string, event: WriteEvent): JoblessWrite => ({
  what,
  events: [event],
  withJobs: 'pass individualHooks: true',
  without,
});
const upsert = (what: string, ...events: WriteEvent[]): JoblessWrite => ({
  what,
  events,
  withJobs: 'call findOrCreate, then update on the record',
  without,
});
const truncate = {
  ...eachRow('truncate', 'remove'),
  withJobs: 'call destroy with where: {} and individualHooks: true',
};
const increment = { ...eachRow('increment or decrement', 'update'), withJobs: 'call update on the record' };
const included = {
  ...eachRow('an include of bulkCreate', 'create'),
  withJobs: 'call create for each parent',
  without: `${without} in that include`,
};

/** The records that are created along with another: the options of each include, once for each model that it writes. */
function includesOf(options: Options): Completed[] {
  return ((options.include ?? []) as Completed[])
    .filter((include) => !include._pseudo)
    .flatMap((include) => {
      const joinRows = include.through?.model ? [{ ...include, model: include.through.model }] : [];
      return [include, ...joinRows, ...includesOf(include)];
    });
}
const includesIn = (record: Model): Completed[] => includesOf((record as unknown as { _options: Options })._options);

const guards = new WeakMap<Sequelize, SequelizeJobGuard>();
const intercepted = new WeakSet<object>();

/**
 * Sees to it that a write whose model has jobs is in a transaction, or is refused. It is installed by the first
 * `enqueue`, and then stays.
 */
export class SequelizeJobGuard {
  readonly #sequelize: Sequelize;
  readonly #hasJobs: HasJobs;
  readonly #transactions: SequelizeJobTransactions;

  static install(sequelize: Sequelize, hasJobs: HasJobs, openInMemory: () => Transaction | undefined): void {
    if (guards.has(sequelize)) return;
    guards.set(sequelize, new SequelizeJobGuard(sequelize, hasJobs, openInMemory));
    const base = (sequelize.constructor as unknown as { Model: AnyModel }).Model;
    if (intercepted.has(base)) return;
    intercepted.add(base);

    const wrap = (target: AnyModel | Model, name: string, index: number, event?: WriteEvent): void =>
      intercept(target, name, (self, args, proceed) => {
        const model = typeof self === 'function' ? self : modelOf(self);
        const guard = model.sequelize && guards.get(model.sequelize);
        if (!guard) return proceed(args);
        const options = (args[index] ?? {}) as Options;
        const call = (transaction?: Transaction): Promise<unknown> =>
          proceed(transaction ? Object.assign([...args], { [index]: { ...options, transaction } }) : args) as never;
        try {
          if (typeof self === 'function') guard.#checkCall(self, name, options);
          return guard.#transactions.run(options, !!event && guard.#writesJobs(self, name, event, options), call);
        } catch (error) {
          return Promise.reject(error as Error);
        }
      });
    for (const target of [base, base.prototype]) {
      wrap(target, 'destroy', 0, 'remove');
      wrap(target, 'restore', 0, 'update');
    }
    wrap(base.prototype, 'save', 0, 'update');
    wrap(base, 'update', 1, 'update');
    wrap(base, 'bulkCreate', 1, 'create');
    wrap(base, 'increment', 1);
    // Inside an implicit transaction, it must not wait for a second connection.
    wrap(base, 'findOrCreate', 0);
  }

  private constructor(sequelize: Sequelize, hasJobs: HasJobs, openInMemory: () => Transaction | undefined) {
    this.#sequelize = sequelize;
    this.#hasJobs = hasJobs;
    this.#transactions = new SequelizeJobTransactions(sequelize, openInMemory);

    // These run after the model's own hooks, which may turn `individualHooks` on, and not at all with `hooks: false`.
    const checks: Record<string, (options: Completed) => JoblessWrite | false> = {
      beforeBulkCreate: ({ individualHooks, updateOnDuplicate }) => {
        if (!updateOnDuplicate) return !individualHooks && eachRow('bulkCreate', 'create');
        return upsert('updateOnDuplicate', 'update', ...(individualHooks ? [] : (['create'] as const)));
      },
      beforeBulkUpdate: (options) => !options.individualHooks && eachRow('a bulk update', 'update'),
      beforeBulkRestore: (options) => !options.individualHooks && eachRow('a bulk restore', 'update'),
      beforeBulkDestroy: (options) =>
        // MySQL commits a TRUNCATE at once.
        options.truncate ? truncate : !options.individualHooks && eachRow('a bulk destroy', 'remove'),
      beforeUpsert: () => upsert('upsert', 'create', 'update'),
    };
    for (const [name, check] of Object.entries(checks)) {
      sequelize.addHook(name as 'beforeBulkUpdate', (...args: unknown[]) => {
        const options = args.at(-1) as Completed;
        const write = check(options);
        if (write) this.#refuse(options.model, write);
      });
    }
  }

  /** Refuses what has no hook, or has it only once other rows are written. */
  #checkCall(model: AnyModel, name: string, options: Options): void {
    if (name === 'increment' && options.hooks !== false) this.#refuse(model, increment);
    if (name !== 'bulkCreate' || !options.include) return;
    const { Utils } = this.#sequelize.constructor as unknown as { Utils: { cloneDeep(value: object): object } };
    // Building a record brings the many forms of an include into one.
    for (const include of includesIn(model.build({}, Utils.cloneDeep({ include: options.include })))) {
      if (!include.individualHooks && include.hooks !== false) this.#refuse(include.model, included);
    }
  }

  #writesJobs(self: AnyModel | Model, name: string, event: WriteEvent, options: Options): boolean {
    if (typeof self === 'function') {
      return (options.hooks !== false || !!options.individualHooks) && this.#hasJobs(self, event);
    }
    const creates = name === 'save' && self.isNewRecord;
    if (options.hooks !== false && this.#hasJobs(modelOf(self), creates ? 'create' : event)) return true;
    // In a transaction of their own, included records would be announced ahead of their parent.
    return creates && includesIn(self).some(({ model, hooks }) => hooks !== false && this.#hasJobs(model, 'create'));
  }

  #refuse(model: AnyModel, write: JoblessWrite): void {
    refuseJobless(model.name, (event) => this.#hasJobs(model, event), write);
  }
}
