import { MAX_JOB_SIZE, MAX_LINE } from './limits.js';

/** One answer of a server. */
export interface Reply {
  /** The first word, such as `RESERVED`. */
  readonly word: string;
  /** The number after it: an id or a count. NaN if there is none. */
  readonly number: number;
  readonly body: Buffer;
}

const EMPTY = Buffer.alloc(0);
const LINE_FEED = 10;
const WORD = /^[A-Z_]+$/;

/** Cuts a byte stream into replies, however it was split into chunks. Each byte is copied at most twice. */
export class ReplyReader {
  readonly #onReply: (reply: Reply) => void;
  #partial: Buffer[] = [];
  #missing = 0;

  constructor(onReply: (reply: Reply) => void) {
    this.#onReply = onReply;
  }

  /** Returns false if the bytes are not the beanstalk protocol. */
  push(chunk: Buffer): boolean {
    let data = chunk;
    if (this.#partial.length > 0) {
      this.#partial.push(chunk);
      this.#missing -= chunk.length;
      if (this.#missing > 0) return true;
      data = Buffer.concat(this.#partial);
      this.#partial = [];
    }

    for (let start = 0; start < data.length;) {
      const lineEnd = data.indexOf(LINE_FEED, start) + 1;
      if (lineEnd === 0) {
        this.#keep(data.subarray(start), 1);
        return data.length - start < MAX_LINE;
      }
      const line = data.toString('latin1', start, lineEnd - 2);
      const space = line.indexOf(' ');
      const word = space < 0 ? line : line.slice(0, space);
      if (!WORD.test(word)) return false;

      let body = EMPTY as Buffer;
      let end = lineEnd;
      if (word === 'RESERVED' || word === 'OK' || word === 'FOUND') {
        const size = Number(line.slice(line.lastIndexOf(' ') + 1));
        if (!Number.isInteger(size) || size < 0 || size > MAX_JOB_SIZE) return false;
        end += size + 2;
        if (end > data.length) {
          this.#keep(data.subarray(start), end - data.length);
          return true;
        }
        if (data[end - 1] !== LINE_FEED) return false;
        body = data.subarray(lineEnd, end - 2);
      }
      start = end;
      this.#onReply({ word, number: space < 0 ? NaN : parseInt(line.slice(space + 1), 10), body });
    }
    return true;
  }

  #keep(bytes: Buffer, missing: number): void {
    this.#partial.push(bytes);
    this.#missing = missing;
  }
}
