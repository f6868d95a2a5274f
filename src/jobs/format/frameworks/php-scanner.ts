import { isUtf8 } from 'node:buffer';

/** Takes the tokens of PHP's `serialize()` from its bytes. Each method throws unless its token comes next. */
export class PhpScanner {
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
