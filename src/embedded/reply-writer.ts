import type { Writable } from 'node:stream';
import type { ServerJob } from './server-job.js';

/** Replies are sent early once this many bytes have gathered. */
const BATCH_BYTES = 65_536;

/** Gathers a connection's replies, so that a pipeline is answered with one write. */
export class ReplyWriter {
  /** What comes before `#text`. Only a large body, which is sent without a copy, ends a run of text. */
  #parts: (string | Buffer)[] = [];
  #partBytes = 0;
  #text = '';
  readonly #socket: Writable;

  constructor(socket: Writable) {
    this.#socket = socket;
  }

  get isFull(): boolean {
    return this.#partBytes + this.#text.length >= BATCH_BYTES;
  }

  line(line: string): void {
    this.#text += `${line}\r\n`;
  }

  job(word: 'RESERVED' | 'FOUND', { id, body }: ServerJob): void {
    this.line(`${word} ${id} ${body.length}`);
    if (typeof body === 'string') {
      this.line(body);
    } else {
      this.#parts.push(this.#text, body);
      this.#partBytes += this.#text.length + body.length;
      this.#text = '\r\n';
    }
  }

  flush(): void {
    if (this.#text === '') return;
    this.#socket.cork();
    for (const part of this.#parts) this.#socket.write(part, 'latin1');
    this.#socket.write(this.#text, 'latin1');
    this.#socket.uncork();
    this.#parts = [];
    this.#partBytes = 0;
    this.#text = '';
  }
}
