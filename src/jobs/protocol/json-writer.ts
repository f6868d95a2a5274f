import { types } from 'node:util';
import { InvalidInputError } from '../../common/errors.js';
import { richTypeOf } from './rich-types.js';

/** How deep arguments may nest, well short of what the stack allows. */
export const MAX_DEPTH = 500;

/** A step into an object or an array. */
export type Key = string | number;

/** As in `args.users[0]`. */
export function pathOf(root: string, keys: readonly Key[]): string {
  const step = (key: Key): string =>
    typeof key === 'string' && /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
  return `${root}${keys.map(step).join('')}`;
}

/** One pass over a value, which knows where it is so that it can say what JSON would lose. */
export class JsonWriter {
  protected readonly keys: Key[] = [];
  readonly #parents: object[] = [];
  protected readonly root: string;

  /** `root` is what errors call the value. */
  constructor(root: string) {
    this.root = root;
  }

  /** Returns undefined for undefined, as `JSON.stringify` does. */
  write(given: unknown): string | undefined {
    return this.writePlain(this.plain(given));
  }

  /** Writes a value whose `toJSON` has been called. */
  protected writePlain(value: unknown): string | undefined {
    switch (typeof value) {
      case 'string':
        return JSON.stringify(value);
      case 'number':
        if (!Number.isFinite(value)) throw this.lost(String(value));
        // Written in full, a float this large would be read back as a bigint.
        return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : String(value);
      case 'bigint':
      case 'boolean':
        return String(value);
      case 'undefined':
        return undefined;
      case 'object':
        return value === null ? 'null' : this.container(value);
      default:
        throw this.lost(`a ${typeof value}`);
    }
  }

  protected plain(value: unknown): unknown {
    if (typeof value !== 'object' || value === null) return value;
    if (types.isDate(value) && Number.isNaN(value.getTime())) throw this.lost('an invalid Date');
    const { toJSON } = value as { toJSON?: unknown };
    return typeof toJSON === 'function' ? toJSON.call(value, String(this.keys.at(-1) ?? '')) : value;
  }

  /** Writes `value` as `content`. */
  protected container(value: object, content = value): string {
    if (this.#parents.includes(value)) throw this.lost('a reference to an object that contains it (a cycle)');
    if (this.#parents.push(value) > MAX_DEPTH) {
      throw new InvalidInputError(this.root, `${this.root} is nested more than ${MAX_DEPTH} levels deep.`);
    }
    const text = Array.isArray(content) ? this.#array(content) : this.#object(content as Record<string, unknown>);
    this.#parents.pop();
    return text;
  }

  #array(items: readonly unknown[]): string {
    let text = '';
    for (let index = 0; index < items.length; index++) {
      this.keys.push(index);
      const item = this.write(items[index]);
      if (item === undefined) throw this.lost('undefined', true);
      this.keys.pop();
      text += index === 0 ? item : `,${item}`;
    }
    return `[${text}]`;
  }

  #object(properties: Record<string, unknown>): string {
    const tag = Object.prototype.toString.call(properties);
    if (tag !== '[object Object]') {
      throw this.lost(`an instance of ${tag.slice('[object '.length, -1)}`, richTypeOf(properties) !== undefined);
    }
    let text = '';
    for (const key of Object.keys(properties)) {
      this.keys.push(key);
      const value = this.write(properties[key]);
      this.keys.pop();
      if (value !== undefined) text += `${text === '' ? '' : ','}${JSON.stringify(key)}:${value}`;
    }
    return `{${text}}`;
  }

  protected lost(what: string, isRich = false): InvalidInputError {
    const path = pathOf(this.root, this.keys);
    const fix = 'Use plain objects, arrays, strings, finite numbers, bigints, booleans and null.';
    const or = isRich ? ' Or use the default codec, which keeps it.' : '';
    return new InvalidInputError(path, `${path} is ${what}, which JSON would lose or change. ${fix}${or}`);
  }
}
