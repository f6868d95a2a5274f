import { endianness } from 'node:os';
import { types } from 'node:util';

/**
 * What the `types` header says of a value: the name of its type, or the types of an object's properties, or `Array`,
 * `Set` or `Map` followed by pairs of positions ("0-3,7") and their type. This is a stored format:
 * `docs/contributing/formats.md` describes it.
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

const TIME = /^((?:\d{4}|[+-]\d{6})-\d\d-\d\d)[T ](\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d))$/;

/** Reads a time of RFC 3339, as other languages write it. `Date` alone would take a local time, and 30 February. */
export function readDate(text: string): Date | undefined {
  const [, day, time] = TIME.exec(text) ?? [];
  if (day === undefined || time === undefined) return undefined;
  const [date, midnight] = [new Date(`${day}T${time}`), new Date(`${day}T00:00Z`)];
  return !Number.isNaN(date.getTime()) && midnight.getUTCDate() === Number(day.slice(-2)) ? date : undefined;
}

/** What holds bytes. */
export type Binary = ArrayBuffer | ArrayBufferView;

const TYPED_ARRAYS = {
  ...{ Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array },
  ...{ Float32Array, Float64Array, BigInt64Array, BigUint64Array },
};

const RAW = {
  Buffer: (bytes: ArrayBuffer) => Buffer.from(bytes),
  ArrayBuffer: (bytes: ArrayBuffer) => bytes,
  DataView: (bytes: ArrayBuffer) => new DataView(bytes),
};

/** The name of a type that is stored as base64. */
export type BinaryType = keyof typeof TYPED_ARRAYS | keyof typeof RAW;

export const isTypedArrayType = (name: string): name is keyof typeof TYPED_ARRAYS => Object.hasOwn(TYPED_ARRAYS, name);

export const isBinaryType = (name: string): name is BinaryType => isTypedArrayType(name) || Object.hasOwn(RAW, name);

const itemSize = (type: BinaryType): number => (isTypedArrayType(type) ? TYPED_ARRAYS[type].BYTES_PER_ELEMENT : 1);

/** Turns this machine's byte order into little-endian, or back. */
function littleEndian(bytes: Buffer, type: BinaryType): Buffer {
  const size = itemSize(type);
  if (size === 1 || endianness() === 'LE') return bytes;
  return Buffer.from(bytes)[size === 2 ? 'swap16' : size === 4 ? 'swap32' : 'swap64']();
}

/** Only the bytes that `value` shows. The rest of its memory may be another's. */
export function toBase64(value: Binary, type: BinaryType): string {
  const bytes = ArrayBuffer.isView(value)
    ? Buffer.from(value.buffer, value.byteOffset, value.byteLength)
    : Buffer.from(value);
  return littleEndian(bytes, type).toString('base64');
}

/** A value with memory of its own. Undefined unless `text` is base64 for a whole number of items. */
export function fromBase64(text: string, type: BinaryType): Binary | undefined {
  const bytes = Buffer.from(text, 'base64');
  // Node skips what is not base64.
  if (bytes.toString('base64') !== text || bytes.length % itemSize(type) !== 0) return undefined;
  const { buffer } = new Uint8Array(littleEndian(bytes, type));
  return isTypedArrayType(type) ? new TYPED_ARRAYS[type](buffer) : RAW[type](buffer);
}

/** Positions from the first to the last, both included. */
export type Range = [first: number, last: number];

/** Rising positions, as in "0-3,7". */
export function writePositions(positions: readonly number[]): string {
  const ranges: Range[] = [];
  for (const position of positions) {
    const range = ranges.at(-1);
    if (range?.[1] === position - 1) range[1] = position;
    else ranges.push([position, position]);
  }
  return ranges.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join();
}

/** Undefined unless `text` is positions in a list of this `length`. */
export function readPositions(text: unknown, length: number): Range[] | undefined {
  if (typeof text !== 'string') return undefined;
  const ranges = text.split(',').map((part): Range => {
    const [, first, last = first] = /^(\d{1,10})(?:-(\d{1,10}))?$/.exec(part) ?? [];
    return [Number(first), Number(last)];
  });
  return ranges.every(([first, last]) => first <= last && last < length) ? ranges : undefined;
}
