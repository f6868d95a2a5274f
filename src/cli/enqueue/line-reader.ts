import { grouped } from '../output.js';
import { detectEncoding, type Encoding, SNIFF_BYTES } from './encoding.js';

/** What is wrong with a last line that stops in the middle, and so is no valid text of its `format`. */
export function cutOff(format: string): string {
  return `It is cut off: the file ends in the middle of it, so it is not ${format}. Copy or export the file again.`;
}

/** Cuts bytes into lines of text, whatever their encoding and line ends. What it throws is about the line `number`. */
export class LineReader {
  /** The line being read, from 1. */
  number = 1;
  /** Whether the input is over, so that the line being read has no line end. */
  ended = false;
  #encoding: Encoding | undefined;
  /** Bytes that are too few to tell the encoding, or half a code unit. */
  #held = Buffer.alloc(0);
  #unfinished = '';
  #afterReturn = false;

  constructor(
    private readonly maxBytes: number,
    private readonly onLine: (text: string) => void,
  ) {}

  push(chunk: Buffer): void {
    const bytes = Buffer.concat([this.#held, chunk]);
    if (bytes.length >= SNIFF_BYTES) this.#encoding ??= detectEncoding(bytes);
    const whole = this.#encoding ? bytes.length - (bytes.length % this.#encoding.width) : 0;
    this.#held = bytes.subarray(whole);
    if (this.#encoding && whole > 0) this.#split(bytes.subarray(0, whole), this.#encoding);
  }

  /** Takes the last line, which needs no line end. */
  end(): void {
    const encoding = this.#encoding ?? detectEncoding(this.#held);
    this.#split(this.#held, encoding);
    this.ended = true;
    if (encoding.endsMidCharacter(this.#unfinished)) throw new SyntaxError(cutOff(`valid ${encoding.name}`));
    this.#finishLine(encoding);
  }

  #split(bytes: Buffer, encoding: Encoding): void {
    const units = encoding.units(bytes);
    const pieces = units.slice(this.#afterReturn && units.startsWith('\n') ? 1 : 0).split(/\r\n?|\n/);
    this.#afterReturn = units.endsWith('\r');
    pieces.forEach((piece, index) => {
      if (index > 0) this.#finishLine(encoding);
      this.#unfinished += piece;
      if (this.#unfinished.length * encoding.width <= this.maxBytes) return;
      throw new RangeError(
        `It is longer than the limit of ${grouped(this.maxBytes)} bytes. ` +
          'Put each job on a line of its own, and pass an id in place of large data.',
      );
    });
  }

  #finishLine(encoding: Encoding): void {
    // This also drops a byte-order mark, of which files that were joined have several.
    const text = encoding.decode(this.#unfinished).trim();
    if (text !== '') this.onLine(text);
    this.#unfinished = '';
    this.number++;
  }
}
