// PHP's arrays and Ruby's hashes keep their keys in order, as a ranking by id needs. JavaScript sorts integer keys.
import type { Fields } from './fields.js';
import { readJson } from './json.js';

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
