// Checks for the fields of stored JSON, which any client may have written.

export type Fields = Readonly<Record<string, unknown>>;

export const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;

/** Whether it is milliseconds since 1970 that a Date can hold. */
export const isTime = (value: unknown): value is number => isCount(value) && value <= 8.64e15;

/** The fields of an object with a `version`. A later version only adds fields, so every version is read alike. */
export function versioned(value: unknown): Fields | undefined {
  const version = (value as Fields | null | undefined)?.version;
  return isCount(version) && version >= 1 ? (value as Fields) : undefined;
}
