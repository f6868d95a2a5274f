import type { Model } from 'sequelize';
import type { WriteEvent } from '../lifecycle.js';
import type { LifecycleControl } from '../record-emitter.js';
import { afterWrite, announce, type Statement, type Write } from '../write.js';
import { rowKey, rowsReached } from './bulk-rows.js';
import { changeClearer, type HookOptions, isBulkUpdate } from './changed-fields.js';
import type { OnResult } from './commits.js';
import { ModelCall } from './model-call.js';
import type { Query, QueryResult } from './query.js';

const key = Symbol('operation');
type Marked = HookOptions & { [key]?: Operation };

/**
 * The records of one call whose before hooks have run, and which of them its statements wrote. Sequelize runs the after
 * hooks without asking. An operation travels in the call's options, which Sequelize copies to each query.
 */
export class Operation {
  readonly #event: WriteEvent;
  readonly #options: HookOptions;
  readonly #lifecyclesOf: (record: Model) => LifecycleControl[];
  /** False for a record that has nothing to write. */
  readonly #planned = new Map<Model, boolean>();
  readonly #written = new Map<Model, { write: Write; unclaimed: boolean }>();
  /** With `raw` or a list for `returning`, the after hooks get parts of rows. Each has a loaded record's turn. */
  readonly #recordsOfParts = new Map<object, Model | undefined>();
  /** Finds out which rows a bulk statement wrote. It may need a query, so it waits for the after hooks. */
  #findRows: (() => Promise<void>) | undefined;
  #found: Promise<void> | undefined;

  static of(options: object): Operation | undefined {
    return (options as Marked)[key];
  }

  /** For a before hook. A bulk call has one options object for all its records. */
  static begin(event: WriteEvent, options: Marked, lifecyclesOf: (record: Model) => LifecycleControl[]): Operation {
    const known = options[key];
    if (known && known.#options === options) return known;
    return (options[key] = new Operation(event, options, lifecyclesOf));
  }

  private constructor(event: WriteEvent, options: HookOptions, lifecyclesOf: (record: Model) => LifecycleControl[]) {
    this.#event = event;
    this.#options = options;
    this.#lifecyclesOf = lifecyclesOf;
  }

  plan(record: Model, writes: boolean): void {
    this.#planned.set(record, writes);
  }

  /** Undefined unless the query is a statement of this operation. Hooks may pass the options on to other calls. */
  listenerFor({ options }: Query): OnResult | undefined {
    const { type, instance, model } = options;
    if (instance) {
      if (type === 'SELECT' || !this.#planned.get(instance) || this.#written.has(instance)) return undefined;
      return ({ rows }, note) => {
        // MySQL counts a duplicate that it has updated as two rows.
        const mayExist = options.ignoreDuplicates || options.updateOnDuplicate;
        const missed = type === 'INSERT' ? mayExist && (rows ?? 1) !== 1 : rows === 0;
        if (!missed) this.#wrote(instance, note());
      };
    }
    const isOwn = model === this.#options.model && ModelCall.of(options) === ModelCall.of(this.#options);
    if (!isOwn || (type !== 'BULKUPDATE' && type !== 'BULKDELETE')) return undefined;
    return (result, note) => {
      const statement = note();
      this.#findRows = async () => {
        for (const record of await this.#rowsOf(result, type)) this.#wrote(record, statement);
      };
    };
  }

  /** For an after hook. Runs the on and after phases if the record was written. */
  async finish(row: Model): Promise<void> {
    if (this.#findRows) await (this.#found ??= this.#findRows());
    const written = this.#written.get(this.#recordsOfParts.get(row) ?? row);
    if (!written) return;
    try {
      await afterWrite(written.write, this.#options.transaction);
    } finally {
      if (written.unclaimed) await announce([written.write]);
    }
  }

  async #rowsOf({ rows, returned }: QueryResult, type: string): Promise<Model[]> {
    const loaded = [...this.#planned.keys()];
    if (returned && this.#options.returning === true && !this.#options.raw) {
      // These are other objects than the before hooks had.
      const idle = new Set(loaded.filter((record) => !this.#planned.get(record)).map(rowKey));
      idle.delete(undefined);
      return returned.filter((record) => !idle.has(rowKey(record)));
    }
    const isUpdate = this.#event === 'update' && isBulkUpdate(this.#options);
    const kind = type === 'BULKDELETE' ? 'delete' : isUpdate ? 'update' : 'deletedAt';
    const reached = await rowsReached(loaded, { options: this.#options, rows: returned?.length ?? rows, kind });
    const written = reached.filter((record) => this.#planned.get(record));
    for (const [index, part] of returned?.entries() ?? []) this.#recordsOfParts.set(part, written[index]);
    return written;
  }

  #wrote(record: Model, statement: Statement): void {
    const call = ModelCall.of(this.#options);
    const clearChanges = changeClearer(record, this.#options);
    const write: Write = {
      lifecycles: this.#lifecyclesOf(record),
      event: this.#event,
      record,
      // A save that fails after its statement leaves the changes marked, and a slot's save would write them again.
      prepare: () => (call?.failed ? clearChanges() : undefined),
    };
    if (!statement.final) statement.waiting.push(write);
    this.#written.set(record, { write, unclaimed: statement.final && !call?.defer(write) });
  }
}
