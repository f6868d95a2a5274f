import type { Address } from './address.js';
import { Connection, type ConnectionOptions } from './connection.js';

/** The way to one server: a connection that is opened when needed, and does not keep an idle process alive. */
export class Link {
  #connection: Connection | undefined;

  constructor(
    readonly address: Address,
    readonly timeoutMs: number,
    readonly log?: ConnectionOptions['log'],
  ) {}

  /** The open connection, or a new one. */
  connection(): Connection {
    if (!this.#connection?.open) {
      this.#connection = new Connection(this.address, {
        timeoutMs: this.timeoutMs,
        unrefWhenIdle: true,
        log: this.log,
      });
    }
    return this.#connection;
  }

  /** Hangs up without waiting for answers that are still due. */
  async close(): Promise<void> {
    this.#connection?.destroy();
    await this.#connection?.closed;
  }
}
