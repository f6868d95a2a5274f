import { MAX_JOB_SIZE, MAX_LINE } from './limits.js';

/** One answer of a server. */
export interface Reply {
  /** The first word, such as `RESERVED`. */
  readonly word: string;
  /** The number after it: an id or a count. NaN if there is none. */
  readonly number: number;
  readonly body: Buffer;
  /**
   * Whether the body ends in zero bytes and not in a line break. beanstalkd logs a job in several writes. If it is killed
   * before the last, it later takes the empty space in its binlog for the job's body, line break included.
   */
  readonly torn: boolean;
}

const EMPTY = Buffer.alloc(0);
const LINE_FEED = 10;
const SPACE = 32;
const ZERO = 48;
const WORD = /^[A-Z_]+$/;
/** The words that every job gets. Finding one here saves making a string of it. */
const COMMON_WORDS = ['INSERTED', 'RESERVED', 'OK', 'DELETED'];

/** Where `byte` first is from `start` on, or else `end`. For so few bytes a loop beats a call to `indexOf`. */
function find(data: Buffer, byte: number, start: number, end: number): number {
  let at = start;
  while (at < end && data[at] !== byte) at++;
  return at;
}

/** Undefined if the bytes are no word of the protocol's kind. */
function readWord(data: Buffer, start: number, end: number): string | undefined {
  for (const word of COMMON_WORDS) {
    let same = 0;
    while (same < word.length && data[start + same] === word.charCodeAt(same)) same++;
    if (same === word.length && same === end - start) return word;
  }
  const word = data.toString('latin1', start, end);
  return WORD.test(word) ? word : undefined;
}

/** NaN unless the bytes are one digit or more. */
function readNumber(data: Buffer, start: number, end: number): number {
  let number = start < end ? 0 : NaN;
  for (let at = start; at < end; at++) {
    const digit = (data[at] ?? 0) - ZERO;
    number = digit >= 0 && digit <= 9 ? number * 10 + digit : NaN;
  }
  return number;
}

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
      const lineEnd = find(data, LINE_FEED, start, data.length) + 1;
      if (lineEnd > data.length) {
        this.#keep(data.subarray(start), 1);
        return data.length - start < MAX_LINE;
      }
      const textEnd = lineEnd - 2;
      const wordEnd = find(data, SPACE, start, textEnd);
      const word = readWord(data, start, wordEnd);
      if (word === undefined) return false;
      const numberEnd = find(data, SPACE, wordEnd + 1, textEnd);
      const number = readNumber(data, wordEnd + 1, numberEnd);

      let body = EMPTY as Buffer;
      let end = lineEnd;
      let torn = false;
      if (word === 'RESERVED' || word === 'OK' || word === 'FOUND') {
        const size = word === 'OK' ? number : readNumber(data, numberEnd + 1, textEnd);
        if (Number.isNaN(size) || size > MAX_JOB_SIZE) return false;
        end += size + 2;
        if (end > data.length) {
          this.#keep(data.subarray(start), end - data.length);
          return true;
        }
        torn = word !== 'OK' && data[end - 1] === 0;
        if (data[end - 1] !== LINE_FEED && !torn) return false;
        body = data.subarray(lineEnd, end - 2);
      }
      start = end;
      this.#onReply({ word, number, body, torn });
    }
    return true;
  }

  #keep(bytes: Buffer, missing: number): void {
    this.#partial.push(bytes);
    this.#missing = missing;
  }
}
