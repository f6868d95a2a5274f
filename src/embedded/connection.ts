import type { Socket } from 'node:net';
import { Client } from './client.js';
import { execute, type Session } from './commands.js';
import { Input, OVERLONG } from './input.js';
import { Output } from './output.js';
import type { Store } from './store.js';

/** A blocked connection is read this many bytes ahead, since its end can only be seen by reading up to it. */
const READ_AHEAD = 262_144;

/** Runs the commands of one socket strictly in order, and no faster than its peer reads the replies. */
export class Connection implements Session {
  readonly input = new Input();
  readonly output: Output;
  readonly client: Client;
  readonly #socket: Socket;
  #halfClosed = false;

  constructor(
    readonly store: Store,
    socket: Socket,
  ) {
    this.#socket = socket;
    this.output = new Output(socket);
    this.client = new Client(store, this.output, () => void Promise.resolve().then(() => this.#work()));
    socket.on('data', (chunk: Buffer) => {
      this.input.push(chunk);
      this.#work();
    });
    socket.on('end', () => {
      this.#halfClosed = true;
      this.#work();
    });
    socket.on('drain', () => this.#work());
    // 'close' comes a moment after 'error', and in between no job should be handed to this client.
    socket.on('error', () => this.#disconnect());
    socket.on('close', () => this.#disconnect());
  }

  /** Sends the replies so far and closes. */
  quit(): void {
    this.client.disconnect();
    this.output.flush();
    this.#socket.destroySoon();
  }

  #disconnect(): void {
    this.store.clock.tick();
    this.client.disconnect();
  }

  #work(): void {
    const socket = this.#socket;
    if (!socket.writable) return;
    this.store.clock.tick();
    while (this.#canReply() && this.#step()) if (this.output.isFull) this.output.flush();
    this.output.flush();
    if (this.input.size >= READ_AHEAD) socket.pause();
    else socket.resume();
  }

  #canReply(): boolean {
    return this.#socket.writable && !this.#socket.writableNeedDrain;
  }

  /** Takes the next line or body, and returns whether it got anywhere. */
  #step(): boolean {
    if (this.client.isWaiting) {
      if (this.#halfClosed) this.client.interrupt('TIMED_OUT');
      return this.#halfClosed;
    }
    const progressed = this.input.expectsBody ? this.input.readBody() : this.#runLine();
    if (!progressed && this.#halfClosed) this.quit();
    return progressed;
  }

  #runLine(): boolean {
    const line = this.input.line();
    if (line === undefined) return false;
    const reply = line === OVERLONG ? 'BAD_FORMAT' : execute(this, line);
    if (reply) this.output.line(reply);
    return true;
  }
}
