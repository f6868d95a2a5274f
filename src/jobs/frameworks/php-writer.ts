import { types } from 'node:util';
import { show } from '../../common/checks.js';
import { InvalidInputError } from '../../common/errors.js';
import type { Fields } from '../model/index.js';
import {
  isRecord,
  MAX_PHP_BYTES,
  MAX_PHP_DEPTH,
  MAX_PHP_VALUES,
  parentSpellingOf,
  PHP_SIZE_LIMIT,
  typeOf,
} from './php-values.js';

/** The keys under which a property is written. */
type Spell = (name: string) => readonly string[];

const asItIs: Spell = (name) => [name];

const refused = (path: string, what: string): InvalidInputError =>
  new InvalidInputError(path, `${path} is ${what}, which cannot be written for PHP.`);

function writeNumber(value: number): string {
  if (Number.isSafeInteger(value) && !Object.is(value, -0)) return `i:${value};`;
  if (!Number.isFinite(value)) return `d:${String(value).replace('Infinity', 'INF').toUpperCase()};`;
  return `d:${Object.is(value, -0) ? '-0' : String(value).toUpperCase()};`;
}

function writeScalar(value: unknown, path: string): string {
  if (value === null) return 'N;';
  if (typeof value === 'boolean') return `b:${Number(value)};`;
  if (typeof value === 'number') return writeNumber(value);
  if (typeof value !== 'bigint') throw refused(path, show(value));
  if (BigInt.asIntN(64, value) !== value) throw refused(path, 'an integer of more than 64 bits');
  return `i:${value};`;
}

/** What `toJSON` makes of a value, so that a Date is its ISO string as with every other codec. Bytes stay bytes. */
function plain(value: unknown, path: string): unknown {
  if (typeof value !== 'object' || value === null || types.isUint8Array(value)) return value;
  if (types.isDate(value) && Number.isNaN(value.getTime())) throw refused(path, 'an invalid Date');
  const { toJSON } = value as Fields;
  return typeof toJSON === 'function' ? toJSON.call(value) : value;
}

/** Writes what PHP's `unserialize()` reads. Its text has a character for each byte. */
class PhpWriter {
  text = '';
  /** It starts with the job itself, and Symfony's envelope and stamps. */
  #values = 3;
  readonly #parents: object[] = [];

  instance(className: string, properties: Fields, path: string, spell = asItIs): void {
    // PHP would take the rest of such a name for another property's.
    const name = Object.keys(properties).find((key) => key.includes('\0'));
    if (name !== undefined) throw refused(path, `an object with the property ${show(name)}`);
    this.#counted('O', className, ':', path);
    this.#entries(properties, path, (key) => parentSpellingOf(className, properties, key) ?? spell(key));
  }

  #value(given: unknown, path: string): void {
    if (++this.#values > MAX_PHP_VALUES) {
      throw new InvalidInputError('args', `args is over the limit of ${MAX_PHP_VALUES} values for PHP's serialize().`);
    }
    const type = typeOf(given);
    if (type?.opaque) throw refused(path, `a Serializable ${type.className}`);
    const value = type ? given : plain(given, path);
    if (type?.enumCase !== undefined) {
      this.#counted('E', `${type.className}:${type.enumCase}`, ';', path);
    } else if (type) {
      this.instance(type.className, value as Fields, path);
    } else if (typeof value === 'string' || types.isUint8Array(value)) {
      this.#counted('s', value, ';', path);
    } else if (Array.isArray(value) || isRecord(value)) {
      this.#add('a:');
      this.#entries(value, path, asItIs);
    } else {
      this.#add(writeScalar(value, path));
    }
  }

  #entries(container: Fields | unknown[], path: string, spell: Spell): void {
    if (this.#parents.includes(container)) throw refused(path, 'a reference to an object that contains it (a cycle)');
    // One level is left for Symfony's envelope.
    if (this.#parents.push(container) >= MAX_PHP_DEPTH) {
      throw new InvalidInputError('args', `args is nested ${MAX_PHP_DEPTH} levels deep or more.`);
    }
    if (Array.isArray(container)) {
      this.#add(`${container.length}:{`);
      for (const [index, item] of container.entries()) {
        this.#add(`i:${index};`);
        this.#value(item, `${path}[${index}]`);
      }
    } else {
      const given = Object.entries(container).filter(([, value]) => value !== undefined);
      const spelled = given.flatMap(([name, value]) => spell(name).map((key) => ({ key, name, value })));
      this.#add(`${spelled.length}:{`);
      for (const { key, name, value } of spelled) {
        this.#counted('s', key, ';', path);
        this.#value(value, `${path}.${name}`);
      }
    }
    this.#add('}');
    this.#parents.pop();
  }

  #counted(type: string, content: string | Uint8Array, end: string, path: string): void {
    this.#checkRoom(content.length);
    if (typeof content === 'string' && /\p{Surrogate}/u.test(content)) throw refused(path, 'text with half an emoji');
    const bytes = Buffer.from(content);
    this.#add(`${type}:${bytes.length}:"${bytes.toString('latin1')}"${end}`);
  }

  #add(text: string): void {
    this.#checkRoom(text.length);
    this.text += text;
  }

  #checkRoom(bytes: number): void {
    if (this.text.length + bytes <= MAX_PHP_BYTES) return;
    throw new InvalidInputError('args', `args is over ${PHP_SIZE_LIMIT}. Pass an id in place of the data.`);
  }
}

/** Serializes a job's arguments as an instance of `className`. */
export function writePhpObject(className: string, args: Fields, spell?: Spell): Buffer {
  const writer = new PhpWriter();
  writer.instance(className, args, 'args', spell);
  return Buffer.from(writer.text, 'latin1');
}
