import type { Socket } from 'node:net';
import { nextTick } from '../common/real-time.js';

/** Text is written at this length, so that the server works on a burst while the rest of it is being encoded. */
const FLUSH_LENGTH = 16 * 1024;

/**
 * Gathers what a tick sends into few writes. Text is joined first, which costs far less than a buffer for each piece.
 */
export class WriteBuffer {
  readonly #socket: Socket;
  #text = '';
  #corked = false;
  #scheduled = false;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  add(data: string | Uint8Array): void {
    if (typeof data !== 'string') {
      this.spill();
      this.#socket.write(data);
    } else if ((this.#text += data).length >= FLUSH_LENGTH) {
      this.flush();
    } else {
      this.#schedule();
    }
  }

  /** Hands the text so far to the corked socket, so that whatever is written to the socket next comes after it. */
  spill(): void {
    this.#schedule();
    if (!this.#corked) this.#socket.cork();
    this.#corked = true;
    this.#writeText();
  }

  /** Writes now, without waiting for the end of the tick. */
  flush(): void {
    this.#writeText();
    if (!this.#corked) return;
    this.#corked = false;
    this.#socket.uncork();
  }

  #writeText(): void {
    if (this.#text === '') return;
    this.#socket.write(this.#text);
    this.#text = '';
  }

  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    nextTick(this.#endTick);
  }

  readonly #endTick = (): void => {
    this.#scheduled = false;
    this.flush();
  };
}
