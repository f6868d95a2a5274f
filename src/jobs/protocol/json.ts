import { parse as parseLossless } from 'lossless-json';
import { constants } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { InvalidInputError } from '../../common/errors.js';
import type { Fields } from '../model/index.js';
import { JsonWriter } from './json-writer.js';

const ORDINARY_DEPTH = 8;
/** A body is read as one string, and Node's longest is just under 512 MiB. */
export const MAX_TEXT_BYTES = Math.min(511 * 2 ** 20, constants.MAX_STRING_LENGTH);
const TEXT_LIMIT = `the limit of ${Math.floor(MAX_TEXT_BYTES / 2 ** 20)} MiB for a JSON body`;

/**
 * Whether `value` is shallow and ordinary enough that `JSON.stringify` writes just what a `JsonWriter` would.
 */
export function isOrdinary(value: unknown, depth = ORDINARY_DEPTH): boolean {
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return true;
  if (typeof value === 'number') return Math.abs(value) <= Number.MAX_SAFE_INTEGER;
  if (typeof value !== 'object' || depth === 0 || 'toJSON' in value) return false;
  if (Array.isArray(value)) {
    for (const item of value) if (!isOrdinary(item, depth - 1)) return false;
    return true;
  }
  if (Object.getPrototypeOf(value) !== Object.prototype) return false;
  for (const key in value) if (!isOrdinary((value as Record<string, unknown>)[key], depth - 1)) return false;
  return true;
}

/** Like `JSON.stringify`, but it writes a bigint as an integer, and refuses what would not come back as it was. */
export function writeValue(value: unknown, name: string): string | undefined {
  return isOrdinary(value) ? JSON.stringify(value) : new JsonWriter(name).write(value);
}

/** `writeValue` for a job's arguments. */
export const writeArgs = (args: unknown): string => writeValue(args, 'args') ?? '{}';

/** The error for arguments that take more than `MAX_TEXT_BYTES`. */
export const overTextLimit = (cause?: unknown): InvalidInputError =>
  new InvalidInputError('args', `args is over ${TEXT_LIMIT}. Pass an id in place of the data.`, { cause });

/** Returns the body that `write` makes, unless no worker could read one that long. */
export function withinTextLimit(write: () => string): string {
  let cause: unknown;
  try {
    const text = write();
    if (text.length * 3 <= MAX_TEXT_BYTES || Buffer.byteLength(text) <= MAX_TEXT_BYTES) return text;
  } catch (error) {
    if ((error as Partial<Error> | null)?.message !== 'Invalid string length') throw error;
    cause = error;
  }
  throw overTextLimit(cause);
}

// Imported, since Jest's jsdom has no global TextDecoder.
const utf8 = new TextDecoder('utf-8', { fatal: true });

/** The text of a body, less a byte-order mark. */
export function readText(body: Uint8Array): string {
  try {
    return utf8.decode(body);
  } catch (cause) {
    if (body.length > MAX_TEXT_BYTES)
      throw new RangeError(`its ${body.length} bytes are over ${TEXT_LIMIT}`, { cause });
    throw new SyntaxError('it is not valid UTF-8', { cause });
  }
}

function readNumber(digits: string): number | bigint {
  const number = Number(digits);
  return Number.isSafeInteger(number) || !/^-?\d+$/.test(digits) ? number : BigInt(digits);
}

/** V8 finds this eight times as fast as `\d{16}`, since it can skip ahead. */
const SIXTEEN_DIGITS = new RegExp('\\d'.repeat(16));

/** Like `JSON.parse`, but an integer that a number would round becomes a bigint. */
export function readJson(text: string): unknown {
  const value: unknown = JSON.parse(text);
  if (!SIXTEEN_DIGITS.test(text)) return value;
  return parseLossless(text, null, { parseNumber: readNumber, onDuplicateKey: ({ newValue }) => newValue });
}

// Checks for the fields of stored JSON, which any client may have written.

export const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;

/** Whether it is milliseconds since 1970 that a Date can hold. */
export const isTime = (value: unknown): value is number => isCount(value) && value <= 8.64e15;

/** The fields of an object with a `version`. A later version only adds fields, so every version is read alike. */
export function versioned(value: unknown): Fields | undefined {
  const version = (value as Fields | null | undefined)?.version;
  return isCount(version) && version >= 1 ? (value as Fields) : undefined;
}

// PHP's arrays and Ruby's hashes keep their keys in order, as a ranking by id needs. JavaScript sorts integer keys.

/** An object whose keys are in the order of `entries`. Only a Proxy can be, where a plain object would sort them. */
export function inOrder(entries: readonly (readonly [string, unknown])[]): Fields {
  const object = Object.fromEntries(entries);
  if (Object.keys(object).every((key, index) => key === entries[index]?.[0])) return object;
  const keys = entries.map(([key]) => key);
  return new Proxy(object, {
    ownKeys: (target) => [
      ...new Set([...keys.filter((key) => Object.hasOwn(target, key)), ...Reflect.ownKeys(target)]),
    ],
  });
}

/** No quote within a string is bare, so this finds only keys. */
const INTEGER_KEY = /([{,]\s*")(\d+"\s*:)/g;
/** Half an emoji, which neither PHP nor Ruby can write. */
const MARK = '\ud800';

function unmarked(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(unmarked);
  return inOrder(
    Object.entries(value).map(([key, item]) => [key.startsWith(MARK) ? key.slice(1) : key, unmarked(item)]),
  );
}

/** `readJson`, with each object's keys in the order of the text. */
export function readOrderedJson(text: string): unknown {
  const value = readJson(text);
  const marked = text.replace(INTEGER_KEY, `$1${MARK}$2`);
  return marked.length === text.length ? value : unmarked(readJson(marked));
}
