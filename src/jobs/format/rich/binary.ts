import { endianness } from 'node:os';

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
