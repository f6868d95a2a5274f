import { isDeepStrictEqual } from 'node:util';
import type { FindOptions, Model, ModelStatic } from 'sequelize';
import type { WriteEvent } from '../lifecycle.js';
import type { LifecycleControl } from '../record-emitter.js';
import { afterWrite, announce, keyOf, type Statement, type Write } from '../write.js';
import {
  changeClearer,
  changedFields,
  type HookOptions,
  isBulkUpdate,
  modelOf,
  timestampName,
} from './changed-fields.js';
import type { OnResult, Query, QueryResult } from './commits.js';
import { ModelCall } from './model-call.js';

const key = Symbol('tracker');
type Marked = HookOptions & { [key]?: WriteTracker };

/**
 * The records of one call whose before hooks have run, and which of them its statements wrote. Sequelize runs the after
 * hooks without asking. A tracker travels in the call's options, which Sequelize copies to each query.
 */
export class WriteTracker {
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

  static of(options: object): WriteTracker | undefined {
    return (options as Marked)[key];
  }

  /** For a before hook. A bulk call has one options object for all its records. */
  static begin(event: WriteEvent, options: Marked, lifecyclesOf: (record: Model) => LifecycleControl[]): WriteTracker {
    const known = options[key];
    if (known && known.#options === options) return known;
    return (options[key] = new WriteTracker(event, options, lifecyclesOf));
  }

  private constructor(event: WriteEvent, options: HookOptions, lifecyclesOf: (record: Model) => LifecycleControl[]) {
    this.#event = event;
    this.#options = options;
    this.#lifecyclesOf = lifecyclesOf;
  }

  plan(record: Model, writes: boolean): void {
    this.#planned.set(record, writes);
  }

  /** Undefined unless the query is a statement of this call. Hooks may pass the options on to other calls. */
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

/** The statement of a bulk call. `rows` is the database's count. */
interface BulkStatement {
  options: HookOptions;
  rows: number | undefined;
  /** A soft delete and a restore set only `deletedAt`. */
  kind: 'delete' | 'update' | 'deletedAt';
}

const loadedValue = (record: Model, field: string): unknown =>
  record.changed(field as keyof Model) ? record.previous(field) : record.getDataValue(field);

/** Identifies the row that a record was loaded from. Undefined when it has no primary key, or was loaded without. */
function rowKey(record: Model): string | undefined {
  const values = modelOf(record).primaryKeyAttributes.map((field) => loadedValue(record, field));
  return values.length === 0 || values.includes(undefined) ? undefined : keyOf(values);
}

/** Reads the rows of these records again, by their keys. */
async function reread(
  model: ModelStatic<Model>,
  records: Model[],
  options: HookOptions,
): Promise<Map<string | undefined, Model>> {
  const where = Object.fromEntries(
    model.primaryKeyAttributes.map((field) => [field, records.map((record) => loadedValue(record, field))]),
  );
  const { transaction, logging, searchPath } = options;
  const find = { where, transaction, logging, searchPath, paranoid: false, hooks: false, useMaster: true };
  const stored = await model.unscoped().findAll(find as FindOptions);
  return new Map(stored.map((row) => [rowKey(row), row]));
}

/**
 * Which of the records that a bulk call loaded were reached by its statement. Sequelize loads them without the call's
 * `limit`, and another client can change them before the statement runs.
 */
async function rowsReached(loaded: Model[], { options, rows, kind }: BulkStatement): Promise<Model[]> {
  const [first] = loaded;
  // A TRUNCATE counts nothing.
  if (!first || (rows === 0 && !options.truncate)) return [];
  const reachedAll = !options.limit && (rows ?? loaded.length) === loaded.length;
  if (reachedAll || rowKey(first) === undefined) return loaded;

  const stored = await reread(modelOf(first), loaded, options);
  const rowOf = (record: Model): Model | undefined => stored.get(rowKey(record));
  const movesKey =
    kind === 'update' && changedFields(first).some((field) => modelOf(first).primaryKeyAttributes.includes(field));
  if (kind === 'delete' || movesKey) return loaded.filter((record) => !rowOf(record));

  const remaining = loaded.filter(rowOf);
  const rowHas = (record: Model, field: string, value: unknown): boolean =>
    isDeepStrictEqual(rowOf(record)?.getDataValue(field), value);
  const rowMoved = (record: Model, field: string): boolean => !rowHas(record, field, loadedValue(record, field));
  if (kind === 'deletedAt') return remaining.filter((record) => rowMoved(record, timestampName(record, 'deletedAt')));

  const fieldsOf = (record: Model): string[] =>
    changedFields(record).filter((field) => field !== timestampName(record, 'updatedAt'));
  const updated = remaining.filter((record) =>
    fieldsOf(record).every((field) => rowHas(record, field, record.getDataValue(field))),
  );
  // The database may have computed or converted a value, and then any difference from the loaded row has to do.
  if (updated.some((record) => fieldsOf(record).length > 0)) return updated;
  return remaining.filter((record) => fieldsOf(record).some((field) => rowMoved(record, field)));
}
