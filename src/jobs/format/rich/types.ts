import { types } from 'node:util';
import { isBinaryType } from './binary.js';

/**
 * What the `types` header says of a value: the name of its type, or the types of an object's properties, or `Array`,
 * `Set` or `Map` followed by pairs of positions ("0-3,7") and their type. This is a stored format: `docs/formats.md`
 * describes it.
 */
export type Types = string | { readonly [key: string]: Types } | readonly Types[];

/** An `undefined` takes no room in a body, so a small body could otherwise ask for any number of them. */
export const MAX_UNDEFINED = 1_000_000;

function objectTypeOf(value: object): string | undefined {
  if (types.isDate(value)) return 'Date';
  if (types.isMap(value)) return 'Map';
  if (types.isSet(value)) return 'Set';
  if (types.isArrayBuffer(value)) return 'ArrayBuffer';
  if (!ArrayBuffer.isView(value)) return undefined;
  const name = Buffer.isBuffer(value) ? 'Buffer' : (value as Uint8Array)[Symbol.toStringTag];
  return isBinaryType(name) ? name : undefined;
}

/** The name of a type that `richCodec` must restore. It holds for a subclass, and for a value from another realm. */
export function richTypeOf(value: unknown): string | undefined {
  if (value === undefined) return 'undefined';
  // A larger one is read as a bigint by its digits alone.
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? 'bigint' : undefined;
  return typeof value === 'object' && value !== null ? objectTypeOf(value) : undefined;
}
