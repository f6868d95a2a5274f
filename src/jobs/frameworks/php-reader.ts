import { isUtf8 } from 'node:buffer';
import { inOrder } from '../protocol/index.js';
import { ANY_ITEM, markOf, STEP } from './copied-args.js';
import {
  type PhpEntry,
  isoTimeOf,
  MAX_PHP_BYTES,
  MAX_PHP_DEPTH,
  MAX_PHP_VALUES,
  PHP_SIZE_LIMIT,
  propertiesOf,
  withType,
} from './php-values.js';

/** Takes the tokens of PHP's `serialize()` from its bytes. Each method throws unless its token comes next. */
class PhpScanner {
  at = 0;
  /** A character for each byte, since PHP's lengths count bytes. */
  readonly #text: string;

  constructor(bytes: Uint8Array) {
    this.#text = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
  }

  malformed(expected: string): SyntaxError {
    return new SyntaxError(`its PHP serialize() text is malformed: expected ${expected} at byte ${this.at}`);
  }

  /** Empty at the end. */
  peek(): string {
    return this.#text.charAt(this.at);
  }

  skip(text: string): void {
    if (!this.#text.startsWith(text, this.at)) throw this.malformed(`'${text}'`);
    this.at += text.length;
  }

  /** The text of a number, up to the character `end`. */
  token(pattern: RegExp, end: string): string {
    const text = this.#text.slice(this.at, Math.max(this.at, this.#text.indexOf(end, this.at)));
    if (!pattern.test(text)) throw this.malformed('a number');
    this.at += text.length + 1;
    return text;
  }

  count(end: string): number {
    return Number(this.token(/^\d{1,10}$/, end));
  }

  /** A length in bytes, and that many between two delimiters. They stay bytes unless they are UTF-8. */
  counted(open = '"', close = '"'): string | Uint8Array {
    const length = this.count(':');
    this.skip(open);
    if (this.at + length > this.#text.length) throw this.malformed(`${length} more bytes`);
    const text = this.#text.slice(this.at, (this.at += length));
    this.skip(close);
    if (!/[\x80-\xff]/.test(text)) return text;
    const bytes = Buffer.from(text, 'latin1');
    return isUtf8(bytes) ? bytes.toString() : bytes;
  }

  /** A key, or the name of a class. */
  name(): string {
    const name = this.counted();
    if (typeof name !== 'string') throw this.malformed('a name in UTF-8');
    return name;
  }
}

/** A few references can stand for terabytes, which whoever walks the arguments would have to visit. */
const MAX_REPEATED_BYTES = 4_194_304;

/** Longer paths are not noted, so that a long key costs little. */
const MAX_PATH_LENGTH = 500;

interface PhpRoot {
  readonly className: string;
  readonly entries: PhpEntry[];
  /** Where it has objects, dates and enums. */
  readonly paths: Set<string>;
}

/** A value that a reference can name. `bytes` and `height` are as if its own references were written out. */
interface Target {
  readonly value: unknown;
  readonly bytes: number;
  readonly height: number;
}

/** One pass over the output of PHP's `serialize()`. */
class PhpReader {
  readonly #scanner: PhpScanner;
  /** In PHP's numbering, less one. A value that is still being read is undefined. */
  readonly #targets: (Target | undefined)[] = [];
  /** An opaque object may use up numbers inside it, so those after it are unknown. */
  #knownTargets = Infinity;
  #repeatedBytes = 0;
  /** The greatest depth within the value that is being read. */
  #deepest = 0;
  #path = '';
  readonly #paths = new Set<string>();

  constructor(bytes: Uint8Array) {
    if (bytes.length > MAX_PHP_BYTES) throw new RangeError(`its ${bytes.length} bytes are over ${PHP_SIZE_LIMIT}`);
    this.#scanner = new PhpScanner(bytes);
  }

  /** The text must be one object. */
  root(): PhpRoot {
    this.#targets.push(undefined);
    this.#scanner.skip('O:');
    const root = this.#instance(0);
    if (this.#scanner.peek() !== '') throw this.#scanner.malformed('the end');
    return { ...root, paths: this.#paths };
  }

  #value(depth: number): unknown {
    const type = this.#scanner.peek();
    // It is the one type that PHP gives no number.
    if (type === 'R') return this.#content(type, depth);
    const index = this.#targets.push(undefined) - 1;
    if (index >= MAX_PHP_VALUES) throw new RangeError(`it has more than ${MAX_PHP_VALUES} values`);
    const [start, deepestBefore] = [this.#scanner.at + this.#repeatedBytes, this.#deepest];
    this.#deepest = depth;
    const path = this.#path;
    const value = this.#content(type, depth);
    if ('OCEr'.includes(type) && path.length <= MAX_PATH_LENGTH) this.#paths.add(path + STEP + markOf(value));
    const bytes = this.#scanner.at + this.#repeatedBytes - start;
    this.#targets[index] = { value, bytes, height: this.#deepest - depth };
    this.#deepest = Math.max(this.#deepest, deepestBefore);
    return value;
  }

  #content(type: string, depth: number): unknown {
    if (!/[NbidsaOCErR]/.test(type)) throw this.#scanner.malformed('a value');
    this.#scanner.skip(type === 'N' ? 'N;' : `${type}:`);
    switch (type) {
      case 'N':
        return null;
      case 'b':
        return this.#scanner.token(/^[01]$/, ';') === '1';
      case 'i': {
        const digits = this.#integer();
        return Number.isSafeInteger(Number(digits)) ? Number(digits) : BigInt(digits);
      }
      case 'd':
        return Number(this.#scanner.token(/^(NAN|-?INF|-?\d+(\.\d+)?(E[+-]?\d+)?)$/, ';').replace('INF', 'Infinity'));
      case 's':
        return this.#then(this.#scanner.counted(), ';');
      case 'E':
        return this.#then(this.#scanner.name(), ';').split(':').at(-1);
      case 'a': {
        const entries = this.#entries(depth);
        const isList = entries.every(([key], index) => key === String(index));
        return isList ? entries.map(([, value]) => value) : inOrder(entries);
      }
      case 'O': {
        const { className, entries } = this.#instance(depth);
        const properties = propertiesOf(className, entries);
        return isoTimeOf(properties) ?? withType(properties, { className });
      }
      case 'C': {
        const className = this.#then(this.#scanner.name(), ':');
        this.#knownTargets = Math.min(this.#knownTargets, this.#targets.length);
        return withType({ serialized: this.#scanner.counted('{', '}') }, { className, opaque: true });
      }
      default:
        return this.#reference(depth);
    }
  }

  #then<Token>(token: Token, end: string): Token {
    this.#scanner.skip(end);
    return token;
  }

  #integer(): string {
    return this.#scanner.token(/^-?\d{1,19}$/, ';');
  }

  #instance(depth: number): { className: string; entries: PhpEntry[] } {
    return { className: this.#then(this.#scanner.name(), ':'), entries: this.#entries(depth) };
  }

  #entries(depth: number): PhpEntry[] {
    this.#reach(depth + 1);
    const count = this.#then(this.#scanner.count(':'), '{');
    const entries: PhpEntry[] = [];
    const path = this.#path;
    while (entries.length < count) {
      const isInteger = this.#scanner.peek() === 'i';
      this.#scanner.skip(isInteger ? 'i:' : 's:');
      const key = isInteger ? this.#integer() : this.#then(this.#scanner.name(), ';');
      this.#path = path + STEP + (isInteger ? ANY_ITEM : key.slice(key.lastIndexOf('\0') + 1));
      entries.push([key, this.#value(depth + 1)]);
    }
    return this.#then(entries, '}');
  }

  #reference(depth: number): unknown {
    const number = this.#scanner.count(';');
    if (number > this.#knownTargets) throw new TypeError('it has a reference into or past a Serializable object');
    if (number < 1 || number > this.#targets.length) throw this.#scanner.malformed('the number of an earlier value');
    const target = this.#targets[number - 1];
    if (!target) throw new TypeError('it has a value that contains itself (a cycle), which is no plain data');
    this.#repeatedBytes += target.bytes;
    if (this.#repeatedBytes > MAX_REPEATED_BYTES) throw new RangeError('its references repeat more than 4 MiB');
    this.#reach(depth + target.height);
    return target.value;
  }

  #reach(depth: number): void {
    if (depth > MAX_PHP_DEPTH) throw new RangeError(`it is nested more than ${MAX_PHP_DEPTH} levels deep`);
    this.#deepest = Math.max(this.#deepest, depth);
  }
}

/** Reads a serialized object into plain data, and runs nothing. The keys of `entries` are as PHP spells them. */
export const readPhpObject = (bytes: Uint8Array): PhpRoot => new PhpReader(bytes).root();
