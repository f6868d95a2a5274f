import type { Model, ModelStatic, SaveOptions } from 'sequelize';

/** What Sequelize passes to a record's hooks. */
export type HookOptions = SaveOptions<Record<string, unknown>> & {
  type?: string;
  force?: boolean;
  raw?: boolean;
  searchPath?: string;
  /** These three are a bulk call's. */
  model?: ModelStatic<Model>;
  limit?: number;
  truncate?: boolean;
  /** Present when the caller named no fields, in which case those that hooks change are saved too. */
  defaultFields?: string[];
  /** The fields that a validation leaves out. */
  skip?: string[];
};

export const modelOf = (record: Model): ModelStatic<Model> => record.constructor as ModelStatic<Model>;

export const changedFields = (record: Model): string[] => record.changed() || [];

export const isBulkUpdate = (options: HookOptions): boolean => options.type === 'BULKUPDATE';

export function timestampName(record: Model, timestamp: 'updatedAt' | 'deletedAt'): string {
  const name = modelOf(record).options[timestamp];
  return typeof name === 'string' ? name : timestamp;
}

/**
 * Whether an update has nothing to write, which Sequelize finds out only after its before hooks.
 *
 * @param changedEarlier The fields that had changed before those hooks ran.
 */
export function updatesNothing(record: Model, options: HookOptions, changedEarlier: string[] = []): boolean {
  const changed = changedFields(record);
  if (isBulkUpdate(options)) return changed.every((field) => field === timestampName(record, 'updatedAt'));
  if (options.fields?.length) return changed.length === 0;
  return !options.defaultFields || changed.every((field) => changedEarlier.includes(field));
}

/**
 * Has a save validate and write what has changed since `changedEarlier`. Sequelize chooses an update's fields ahead of
 * its validation hooks, and looks again only for changes by its before update hooks.
 */
export function includeChanges(record: Model, options: HookOptions, changedEarlier: string[]): void {
  const { fields, defaultFields, skip } = options;
  // A save with nothing to write has no timestamp or version among its fields, and stays that way.
  if (!defaultFields || !fields?.length) return;
  const added = changedFields(record).filter((field) => !changedEarlier.includes(field) && !fields.includes(field));
  // In place, since these options are a shallow copy of the save's.
  fields.push(...added);
  options.skip = skip?.filter((field) => !added.includes(field));
}

/**
 * Has a bulk update write what has changed since `changedEarlier`. Where its records differ Sequelize saves each, but
 * only the fields of the call.
 */
export function includeBulkChanges(record: Model, { fields }: HookOptions, changedEarlier: string[]): void {
  fields?.push(...changedFields(record).filter((field) => !changedEarlier.includes(field) && !fields.includes(field)));
}

/** Returns a function that marks the fields just written as unchanged, except those that have changed again by then. */
export function changeClearer(record: Model, { fields = changedFields(record) }: HookOptions): () => void {
  const written = fields.map((field): [string, unknown] => [field, record.getDataValue(field)]);
  return () => {
    for (const [field, value] of written) {
      if (record.getDataValue(field) === value) record.changed(field as keyof Model, false);
    }
  };
}

/** Whether the stored row is soft-deleted, or undefined when the record does not tell. */
export function softDeleted(record: Model): boolean | undefined {
  const model = modelOf(record);
  const name = timestampName(record, 'deletedAt');
  const value: unknown = record.getDataValue(name);
  const marksLiveRows = model.getAttributes()[name]?.defaultValue != null;
  if (!model.options.paranoid || marksLiveRows || value === undefined) return undefined;
  return changedFields(record).includes(name) ? undefined : value !== null;
}
