import { show } from '../../common/checks.js';
import { cut } from '../../common/text.js';
import { type Key, MAX_DEPTH, pathOf } from './json-writer.js';
import { fromBase64, isBinaryType, MAX_UNDEFINED, readDate, readPositions } from './rich-types.js';

const MAX_PATH_LENGTH = 200;

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

const isPair = (item: unknown): item is [unknown, unknown] => Array.isArray(item) && item.length === 2;

/** One pass over parsed JSON and its types, which any client may have written. It changes the JSON in place. */
class Restorer {
  readonly #keys: Key[] = [];
  #undefined = 0;

  restore(value: unknown, types: unknown): unknown {
    if (typeof types === 'string') return this.#single(value, types);
    if (this.#keys.length >= MAX_DEPTH) throw new RangeError(`its types are nested more than ${MAX_DEPTH} levels deep`);
    if (Array.isArray(types)) return this.#list(value, types);
    if (isObject(types)) return this.#object(value, types);
    throw this.#fault('has malformed types');
  }

  #member(key: Key, value: unknown, types: unknown): unknown {
    this.#keys.push(key);
    const restored = this.restore(value, types);
    this.#keys.pop();
    return restored;
  }

  #single(value: unknown, type: string): unknown {
    if (type === 'undefined') {
      if (++this.#undefined > MAX_UNDEFINED) throw new RangeError(`it has more than ${MAX_UNDEFINED} undefined values`);
      if ((value ?? null) === null && this.#keys.length > 0) return undefined;
    } else if (type === 'bigint') {
      if (typeof value === 'bigint' || Number.isSafeInteger(value)) return BigInt(value as number);
    } else if (type === 'Date') {
      const date = typeof value === 'string' && readDate(value);
      if (date) return date;
    } else if (isBinaryType(type)) {
      const binary = typeof value === 'string' && fromBase64(value, type);
      if (binary) return binary;
    } else {
      throw this.#unknown(type);
    }
    throw this.#misfit(value, type);
  }

  #object(value: unknown, types: Record<string, unknown>): unknown {
    if (!isObject(value)) throw this.#misfit(value, 'object');
    for (const key of Object.keys(types)) {
      // Neither reads nor writes what is inherited, such as __proto__.
      const restored = this.#member(key, Object.hasOwn(value, key) ? value[key] : undefined, types[key]);
      Object.defineProperty(value, key, { value: restored, enumerable: true, writable: true, configurable: true });
    }
    return value;
  }

  #list(value: unknown, [kind, ...groups]: readonly unknown[]): unknown {
    if (kind !== 'Array' && kind !== 'Set' && kind !== 'Map') throw this.#unknown(kind);
    // `stalkerCodec` reads an empty list as {} if it is the whole arguments.
    const wasEmpty = this.#keys.length === 0 && isObject(value) && Object.keys(value).length === 0;
    const items: unknown = wasEmpty ? [] : value;
    if (!Array.isArray(items)) throw this.#misfit(value, kind);
    this.#items(items, groups);
    if (kind === 'Array') return items;
    if (kind === 'Map' && !items.every(isPair)) throw this.#fault('is a Map with an item that is no key and value');
    const collection = kind === 'Set' ? new Set(items) : new Map(items as [unknown, unknown][]);
    if (collection.size < items.length) throw this.#fault(`is a ${kind} with the same key twice`);
    return collection;
  }

  #items(items: unknown[], groups: readonly unknown[]): void {
    const done = new Uint8Array(items.length);
    for (let group = 0; group < groups.length; group += 2) {
      const ranges = readPositions(groups[group], items.length);
      if (!ranges) throw this.#fault(`has no items at ${show(groups[group])}`);
      for (const [first, last] of ranges) {
        for (let index = first; index <= last; index++) {
          if (done[index]) throw this.#fault(`has two types for item ${index}`);
          done[index] = 1;
          items[index] = this.#member(index, items[index], groups[group + 1]);
        }
      }
    }
  }

  #unknown(type: unknown): SyntaxError {
    return this.#fault(`has the type ${show(type)}, which this version of richCodec does not know`);
  }

  #misfit(value: unknown, type: string): SyntaxError {
    return this.#fault(`is ${value === undefined ? 'missing' : show(value)}, which does not fit its type ${type}`);
  }

  #fault(problem: string): SyntaxError {
    return new SyntaxError(`${cut(pathOf('args', this.#keys), MAX_PATH_LENGTH)} ${problem}`);
  }
}

/** The value as it was sent. It throws unless `types` fits `plain` exactly, so that none arrives changed. */
export const restore = (plain: unknown, types: unknown): unknown => new Restorer().restore(plain, types);
