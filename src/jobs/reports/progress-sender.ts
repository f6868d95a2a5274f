import type { Connection } from '../../beanstalk/connection.js';
import { clearTimeout, performance, setTimeout } from '../../common/real-time.js';
import { outboxTimings } from '../../common/timings.js';
import { viewJob } from '../protocol/index.js';

/**
 * Passes on the latest value of a stream, a few times a second at most. It puts the next report only once the last has
 * been read, so that they cannot pile up while nobody listens.
 */
export class ProgressSender {
  readonly #connection: Connection;
  readonly #put: (value: unknown) => Promise<number | undefined>;
  #unsent: { readonly value: unknown } | undefined;
  #lastReport: Promise<number | undefined> | undefined;
  /** By `performance.now()`. */
  #quietUntil = 0;
  #timer: NodeJS.Timeout | undefined;
  #hasStopped = false;

  /** `put` resolves to the report's id, if the server has taken it, and never rejects. */
  constructor(connection: Connection, put: (value: unknown) => Promise<number | undefined>) {
    this.#connection = connection;
    this.#put = put;
  }

  /** A stream that can wait should do so for a promise. Its loop may give no timer and no answer a turn otherwise. */
  offer(value: unknown): Promise<void> | undefined {
    if (this.#hasStopped) return undefined;
    this.#unsent = { value };
    if (performance.now() >= this.#quietUntil) return this.#sendIfRead();
    this.#sendLater();
    return undefined;
  }

  /** Sends the last value now, if it has not been sent, and no more after that. */
  stop(): void {
    this.#hasStopped = true;
    clearTimeout(this.#timer);
    this.#send();
  }

  #sendLater(): void {
    const waitMs = Math.max(0, this.#quietUntil - performance.now());
    if (waitMs < Infinity) this.#timer ??= setTimeout(() => void this.#sendIfRead(), waitMs).unref();
  }

  async #sendIfRead(): Promise<void> {
    clearTimeout(this.#timer);
    [this.#timer, this.#quietUntil] = [undefined, Infinity];
    const id = this.#lastReport && (await this.#lastReport);
    const isUnread = id !== undefined && (await viewJob(this.#connection, id).catch(() => undefined)) !== undefined;
    this.#quietUntil = performance.now() + outboxTimings.progressMs;
    if (!isUnread) this.#send();
    else if (!this.#hasStopped) this.#sendLater();
  }

  #send(): void {
    const unsent = this.#unsent;
    if (!unsent) return;
    this.#unsent = undefined;
    this.#lastReport = this.#put(unsent.value);
    // The handler may go on computing for a long time before the event loop turns.
    this.#connection.flush();
  }
}
