import type { Address } from './address.js';
import { Connection, type ConnectionOptions } from './connection.js';

/** Connects to one server when needed, and again after a failure. Its connection lets an idle process end. */
export class Connector {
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
