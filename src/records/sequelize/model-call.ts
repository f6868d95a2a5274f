import type { Model, ModelStatic, Sequelize } from 'sequelize';
import { intercept } from '../intercept.js';
import { announce, type Write } from '../write.js';
import { modelOf } from './changed-fields.js';

const key = Symbol('call');
type Options = { [key]?: ModelCall; parentRecord?: Model } | undefined;

/** By record, the call that a save of it or of its included records is a part of. */
const enclosingCalls = new WeakMap<Model, ModelCall>();

/**
 * One `save`, `update`, `destroy` or `restore`. Outside a transaction `committed` fires as the call ends, which no hook
 * marks: the after hooks run while the record still has its changes, for a child ahead of its parent, and not at all
 * once a child has failed.
 */
export class ModelCall {
  failed = false;
  readonly #enclosing: ModelCall | undefined;
  /** Undefined once the call has ended. */
  #writes: Write[] | undefined = [];

  /** Undefined for a call that began before its lifecycle, or through a method that was copied by then. */
  static of(options: object): ModelCall | undefined {
    return (options as Options)?.[key];
  }

  /** Runs a method whose options are the argument at `index`. `record` is undefined for a static one. */
  static async run(
    record: Model | undefined,
    args: unknown[],
    index: number,
    method: (args: unknown[]) => unknown,
  ): Promise<unknown> {
    const options = args[index] as Options;
    const parent = options?.parentRecord;
    const candidates = [options?.[key], parent && enclosingCalls.get(parent), record && enclosingCalls.get(record)];
    const call = new ModelCall(candidates.find((each) => each && each.#writes));
    if (record?.isNewRecord) enclosingCalls.set(record, call);
    args[index] = { ...options, [key]: call };
    try {
      return await method(args);
    } catch (error) {
      call.failed = true;
      throw error;
    } finally {
      const writes = call.#writes ?? [];
      call.#writes = undefined;
      await announce(writes);
    }
  }

  private constructor(enclosing: ModelCall | undefined) {
    this.#enclosing = enclosing;
  }

  /** Keeps a write for the end of the outermost call that is still running. Returns false when none is. */
  defer(write: Write): boolean {
    // A listener that saves the record again must not be announced ahead of this write.
    enclosingCalls.set(write.record as Model, this);
    return this.#enclosing?.defer(write) || this.#writes?.push(write) !== undefined;
  }
}

const intercepted = new WeakSet<object>();

/**
 * Wraps the writing methods of Sequelize's own `Model` class, beneath any that a model overrides. Calls pass straight
 * through for a model that `isWatched` denies, unless they save a part of a watched record.
 */
export function interceptCalls(sequelize: Sequelize, isWatched: (model: ModelStatic<Model>) => boolean): void {
  const base = (sequelize.constructor as unknown as { Model: ModelStatic<Model> }).Model;
  if (intercepted.has(base)) return;
  intercepted.add(base);

  for (const name of ['save', 'destroy', 'restore']) {
    intercept(base.prototype, name, (record, args, proceed) => {
      const parent = (args[0] as Options)?.parentRecord;
      const watched = isWatched(modelOf(record)) || (parent && enclosingCalls.has(parent));
      return watched ? ModelCall.run(record, args, 0, proceed) : proceed(args);
    });
  }
  for (const [name, index] of Object.entries({ update: 1, destroy: 0, restore: 0 })) {
    intercept(base, name, (model, args, proceed) =>
      isWatched(model) ? ModelCall.run(undefined, args, index, proceed) : proceed(args),
    );
  }
}
