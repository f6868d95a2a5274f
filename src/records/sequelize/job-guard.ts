import type { Model, ModelStatic, QueryOptions, Sequelize, Transaction, TransactionOptions } from 'sequelize';
import { clsTransactionOf } from '../../common/sequelize-cls.js';
import { ImplicitTransactions } from '../implicit-transactions.js';
import { intercept } from '../intercept.js';
import type { WriteEvent } from '../lifecycle.js';
import { type JoblessWrite, refuseJobless } from '../record-jobs.js';
import type { DriverReply } from '../transaction-journal.js';
import { modelOf } from './changed-fields.js';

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
  // eslint-disable-next-line no-restricted-syntax -- Sequelize has no public way to tell a join table
  const includes = ((options.include ?? []) as Completed[]).filter((include) => !include._pseudo);
  return includes.flatMap((include) => {
    const joinRows = include.through?.model ? [{ ...include, model: include.through.model }] : [];
    return [include, ...joinRows, ...includesOf(include)];
  });
}
// eslint-disable-next-line no-restricted-syntax -- Sequelize has no public way to read the includes of a record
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

/** What is read of a model call's options. `exception` marks the create of a `findOrCreate`. */
type CallOptions = Pick<QueryOptions, 'transaction' | 'logging'> & { exception?: boolean };

/** The parts of Sequelize that its types leave out. */
interface Internals {
  options: { storage?: string; host?: string };
}

/**
 * Gives a transaction to each call that writes jobs and has none.
 *
 * A listener is told no transaction, and a model's hook may pass none on. So what they run joins this one, as it would
 * with CLS. On a connection of its own it would miss the record, and wait for ever for its locks or for a full pool.
 */
class SequelizeJobTransactions {
  readonly #sequelize: Sequelize;
  readonly #sqlite: boolean;
  /** With a file, each transaction has a connection of its own. */
  readonly #oneConnection: boolean;
  readonly #openInMemory: () => Transaction | undefined;
  readonly #implicit: ImplicitTransactions<Transaction>;
  /** Those whose COMMIT PostgreSQL has turned into a rollback. */
  readonly #aborted = new WeakSet<Transaction>();

  /** @param openInMemory Gives the transaction that is open on in-memory SQLite. */
  constructor(sequelize: Sequelize, openInMemory: () => Transaction | undefined) {
    const { storage, host } = (sequelize as unknown as Internals).options;
    this.#sequelize = sequelize;
    this.#sqlite = sequelize.getDialect() === 'sqlite';
    this.#oneConnection = this.#sqlite && (storage ?? host ?? ':memory:') === ':memory:';
    this.#openInMemory = openInMemory;
    this.#implicit = new ImplicitTransactions(this.#sqlite);

    intercept(sequelize, 'query', (_, args, proceed) => {
      const [sql, options] = args as [unknown, QueryOptions | undefined];
      const implicit = this.#implicit.current;
      if (!implicit?.joinable || this.#named(options) !== undefined) {
        return this.#between('statement', () => proceed(args));
      }
      return implicit.join(proceed([sql, { ...options, transaction: implicit.transaction }]) as Promise<unknown>);
    });
    intercept(sequelize, 'transaction', (_, args, proceed) => {
      const [options, work] = (typeof args[0] === 'function' ? [{}, ...args] : args) as [TransactionOptions?, unknown?];
      const implicit = this.#implicit.current;
      if (!implicit?.joinable || !work || options?.transaction !== undefined) return proceed(args);
      return implicit.join(proceed([{ ...options, transaction: implicit.transaction }, work]) as Promise<unknown>);
    });
    for (const name of ['commitTransaction', 'rollbackTransaction']) {
      intercept(sequelize.getQueryInterface(), name, (_, args, proceed) => {
        const implicit = this.#implicit.current;
        if (!implicit?.transaction || implicit.transaction !== args[0]) {
          return this.#between('boundary', () => proceed(args));
        }
        const ending = proceed(args) as Promise<unknown>;
        const checked = name === 'commitTransaction' ? this.#checkCommit(implicit.transaction, ending) : ending;
        return checked.finally(() => implicit.end());
      });
    }
  }

  /** Runs a model's call. `call` gets the transaction to use in place of the one in its options, if any. */
  run(options: CallOptions, writesJobs: boolean, call: (transaction?: Transaction) => Promise<unknown>): unknown {
    const named = this.#named(options);
    const implicit = this.#implicit.current;
    const isOwn = named === undefined || named === implicit?.transaction || (named === null && this.#sqlite);
    if (implicit?.joinable && isOwn) return implicit.join(call(implicit.transaction));
    if (!writesJobs) return call();
    if (!named) return this.#open(options, call);
    return options.exception && !Reflect.get(named, 'parent') ? this.#inSavepoint(named, options, call) : call();
  }

  #named(options: CallOptions | undefined): Transaction | null | undefined {
    if (options?.transaction !== undefined) return options.transaction;
    return clsTransactionOf(this.#sequelize) as Transaction | undefined;
  }

  #between(kind: 'boundary' | 'statement', work: () => unknown): unknown {
    return this.#oneConnection ? this.#implicit.between(kind, work as () => Promise<unknown>) : work();
  }

  #open({ logging }: CallOptions, call: (transaction: Transaction) => Promise<unknown>): Promise<unknown> {
    return this.#implicit.open(async (implicit) => {
      const options: object = {
        transaction: this.#openInMemory() ?? null,
        ...(logging !== undefined && { logging }),
        // SQLite does not wait for the lock when a transaction that has read goes on to write.
        ...(this.#sqlite && { type: 'IMMEDIATE' }),
      };
      const result = await this.#sequelize.transaction(options, (own) => implicit.run(own, () => call(own)));
      if (!implicit.transaction || !this.#aborted.has(implicit.transaction)) return result;
      throw new Error('The write was rolled back, since a query of one of its hooks or listeners failed.');
    });
  }

  async #checkCommit(transaction: Transaction, commit: Promise<unknown>): Promise<void> {
    try {
      const result = (await commit) as DriverReply[] | undefined;
      if (result?.[1]?.command === 'ROLLBACK') this.#aborted.add(transaction);
    } catch (error) {
      // SQLite leaves the transaction open, and so does Sequelize.
      const options = { transaction, completesTransaction: true };
      if (this.#sqlite) await this.#sequelize.query('ROLLBACK', options).catch(() => undefined);
      throw error;
    }
  }

  /** `findOrCreate` commits its own transaction even after an error. */
  async #inSavepoint(transaction: Transaction, { logging }: CallOptions, call: () => unknown): Promise<unknown> {
    const savepoint = await this.#sequelize.transaction({ transaction, ...(logging !== undefined && { logging }) });
    try {
      return await call();
    } catch (error) {
      await savepoint.rollback().catch(() => undefined);
      throw error;
    }
  }
}
