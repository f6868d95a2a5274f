import type { Socket } from 'node:net';
import { Client } from './client.js';
import { CommandReader, OVERLONG } from './command-reader.js';
import { type CommandContext, execute } from './commands.js';
import { ReplyWriter } from './reply-writer.js';
import type { ServerData } from './server-data.js';

/** A blocked connection is read this many bytes ahead, since its end can only be seen by reading up to it. */
const READ_AHEAD = 262_144;

/** Runs the commands of one socket strictly in order, and no faster than its peer reads the replies. */
export class CommandLoop implements CommandContext {
  readonly reader = new CommandReader();
  readonly writer: ReplyWriter;
  readonly client: Client;
  readonly #socket: Socket;
  #halfClosed = false;

  constructor(
    readonly data: ServerData,
    socket: Socket,
  ) {
    this.#socket = socket;
    this.writer = new ReplyWriter(socket);
    this.client = new Client(data, this.writer, () => void Promise.resolve().then(() => this.#work()));
    socket.on('data', (chunk: Buffer) => {
      this.reader.push(chunk);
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
    this.writer.flush();
    this.#socket.destroySoon();
  }

  #disconnect(): void {
    this.data.clock.tick();
    this.client.disconnect();
  }

  #work(): void {
    const socket = this.#socket;
    if (!socket.writable) return;
    this.data.clock.tick();
    while (this.#canReply() && this.#step()) if (this.writer.isFull) this.writer.flush();
    this.writer.flush();
    if (this.reader.size >= READ_AHEAD) socket.pause();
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
    const progressed = this.reader.expectsBody ? this.reader.readBody() : this.#runLine();
    if (!progressed && this.#halfClosed) this.quit();
    return progressed;
  }

  #runLine(): boolean {
    const line = this.reader.line();
    if (line === undefined) return false;
    const reply = line === OVERLONG ? 'BAD_FORMAT' : execute(this, line);
    if (reply) this.writer.line(reply);
    return true;
  }
}
