import { isDeepStrictEqual } from 'node:util';
import type { FindOptions, Model, ModelStatic } from 'sequelize';
import { keyOf } from '../write.js';
import { changedFields, type HookOptions, modelOf, timestampName } from './changed-fields.js';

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
export function rowKey(record: Model): string | undefined {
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
export async function rowsReached(loaded: Model[], { options, rows, kind }: BulkStatement): Promise<Model[]> {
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
