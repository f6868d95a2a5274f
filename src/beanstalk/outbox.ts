import type { Socket } from 'node:net';

/** Text is written at this length, so that the server works on a burst while the rest of it is being encoded. */
const FLUSH_LENGTH = 16 * 1024;

/** Gathers what a tick sends into few writes. Text is joined first, which costs far less than a buffer for each piece. */
export class Outbox {
  readonly #socket: Socket;
  #text = '';
  #corked = false;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  add(data: string | Uint8Array): void {
    this.#cork();
    if (typeof data !== 'string') {
      this.spill();
      this.#socket.write(data);
    } else if ((this.#text += data).length >= FLUSH_LENGTH) {
      this.flush();
    }
  }

  /** Hands the text so far to the corked socket, so that whatever is written to the socket next comes after it. */
  spill(): void {
    this.#cork();
    if (this.#text === '') return;
    this.#socket.write(this.#text);
    this.#text = '';
  }

  /** Writes now, without waiting for the end of the tick. */
  readonly flush = (): void => {
    if (!this.#corked) return;
    this.spill();
    this.#corked = false;
    this.#socket.uncork();
  };

  #cork(): void {
    if (this.#corked) return;
    this.#corked = true;
    this.#socket.cork();
    process.nextTick(this.flush);
  }
}
