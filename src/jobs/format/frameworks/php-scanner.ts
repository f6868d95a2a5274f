import { isUtf8 } from 'node:buffer';

/** Takes the tokens of PHP's `serialize()` from its bytes. Each method throws unless its token comes next. */
export class PhpScanner {
  at = 0;
  readonly #bytes: Buffer;

  constructor(bytes: Uint8Array) {
    this.#bytes = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  malformed(expected: string): SyntaxError {
    return new SyntaxError(`its PHP serialize() text is malformed: expected ${expected} at byte ${this.at}`);
  }

  /** Empty at the end. */
  peek(): string {
    const byte = this.#bytes[this.at];
    return byte === undefined ? '' : String.fromCharCode(byte);
  }

  skip(text: string): void {
    for (const character of text) {
      if (this.peek() !== character) throw this.malformed(`'${character}'`);
      this.at++;
    }
  }

  /** The text of a number, up to the character `end`. */
  token(pattern: RegExp, end: string): string {
    const length = this.#bytes.subarray(this.at, this.at + 128).indexOf(end);
    const text = this.#bytes.toString('latin1', this.at, this.at + Math.max(0, length));
    if (!pattern.test(text)) throw this.malformed('a number');
    this.at += length + 1;
    return text;
  }

  count(end: string): number {
    return Number(this.token(/^\d{1,10}$/, end));
  }

  /** A length in bytes, and that many between two delimiters. They stay bytes unless they are UTF-8. */
  counted(open = '"', close = '"'): string | Uint8Array {
    const length = this.count(':');
    this.skip(open);
    if (this.at + length > this.#bytes.length) throw this.malformed(`${length} more bytes`);
    const bytes = this.#bytes.subarray(this.at, (this.at += length));
    this.skip(close);
    return isUtf8(bytes) ? bytes.toString() : Buffer.from(bytes);
  }

  /** A key, or the name of a class. */
  name(): string {
    const name = this.counted();
    if (typeof name !== 'string') throw this.malformed('a name in UTF-8');
    return name;
  }
}
