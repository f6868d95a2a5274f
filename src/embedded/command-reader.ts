import { MAX_LINE } from '../beanstalk/limits.js';
import type { Body } from './server-job.js';

const CR = 13;
const LF = 10;
const EMPTY = Buffer.alloc(0);

/** A body up to this size is kept as a string. A larger one gets a Buffer, which is outside the JavaScript heap. */
const SMALL_BODY = 1024;

/** What `CommandReader.line` returns at the end of a line that was too long. */
export const OVERLONG = Symbol('overlong line');

/** Called with a body, or with undefined if it was skipped or no CRLF followed it. */
export type BodyHandler = (body: Body | undefined) => void;

/** Cuts a connection's bytes into command lines and bodies. Nothing that it returns refers to a socket's chunk. */
export class CommandReader {
  #buffer: Buffer = EMPTY;
  #offset = 0;
  #inOverlongLine = false;
  #onBody: BodyHandler | undefined;
  /** Where a large body gathers. */
  #body: Buffer | undefined;
  #bodyBytesLeft = 0;
  #skipping = false;

  /** The number of bytes that have arrived and are not yet read. */
  get size(): number {
    return this.#buffer.length - this.#offset;
  }

  get expectsBody(): boolean {
    return this.#onBody !== undefined;
  }

  push(chunk: Buffer): void {
    this.#buffer = this.size > 0 ? Buffer.concat([this.#buffer.subarray(this.#offset), chunk]) : chunk;
    this.#offset = 0;
  }

  /**
   * The next line without its CRLF, or undefined until it is whole. Like beanstalkd, it looks at `MAX_LINE` bytes at a
   * time, and only at the first CR among them: without a LF there, they all belong to an overlong line.
   */
  line(): string | typeof OVERLONG | undefined {
    for (;;) {
      const buffer = this.#buffer;
      const start = this.#offset;
      const limit = Math.min(buffer.length, start + MAX_LINE) - 1;
      let end = start;
      while (end < limit && buffer[end] !== CR) end++;
      if (end < limit && buffer[end + 1] === LF) {
        const line = this.#inOverlongLine ? OVERLONG : buffer.toString('latin1', start, end);
        this.#inOverlongLine = false;
        this.#consume(end + 2 - start);
        return line;
      }
      if (this.size < MAX_LINE) return undefined;
      this.#inOverlongLine = true;
      this.#consume(MAX_LINE);
    }
  }

  /** Has `readBody` keep the next `size` bytes, or drop them as they arrive. */
  expectBody(size: number, action: 'keep' | 'skip', onBody: BodyHandler): void {
    this.#skipping = action === 'skip';
    this.#body = !this.#skipping && size > SMALL_BODY ? Buffer.allocUnsafeSlow(size) : undefined;
    this.#bodyBytesLeft = size;
    this.#onBody = onBody;
  }

  /** Reads on in the expected body. Once it is whole, calls its handler and returns true. */
  readBody(): boolean {
    if (this.#body || this.#skipping) {
      const count = Math.min(this.#bodyBytesLeft, this.size);
      const part = this.#buffer.subarray(this.#offset, this.#offset + count);
      this.#body?.set(part, this.#body.length - this.#bodyBytesLeft);
      this.#bodyBytesLeft -= count;
      this.#consume(count);
    }
    if (this.size < this.#bodyBytesLeft + 2) return false;

    const end = this.#offset + this.#bodyBytesLeft;
    const isGood = !this.#skipping && this.#buffer[end] === CR && this.#buffer[end + 1] === LF;
    const body = isGood ? (this.#body ?? this.#buffer.toString('latin1', this.#offset, end)) : undefined;
    const onBody = this.#onBody;
    this.#consume(this.#bodyBytesLeft + 2);
    this.#body = this.#onBody = undefined;
    onBody?.(body);
    return true;
  }

  #consume(count: number): void {
    this.#offset += count;
    if (this.size > 0) return;
    // An idle connection should not keep its last chunk.
    this.#buffer = EMPTY;
    this.#offset = 0;
  }
}
