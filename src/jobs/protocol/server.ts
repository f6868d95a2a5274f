import type { Address } from '../../beanstalk/address.js';
import { Connection } from '../../beanstalk/connection.js';
import { orServerError, type ServerError } from '../../beanstalk/errors.js';
import type { Log } from '../../common/log-entry.js';
import { failoverTimings } from '../../common/timings.js';
import { SilenceWatch } from '../../common/watchdog.js';

/**
 * One server of a pool, and how it has fared. It connects when needed, and again after a failure. Its connection lets
 * an idle process end.
 */
export class Server {
  /** `host:port` or `unix:/path` */
  readonly label: string;
  /**
   * When it last failed or was slow, or undefined if it has taken a job since. Nothing waits on it, so tests may fake
   * it.
   */
  failedAt: number | undefined;
  readonly #address: Address;
  readonly #timeoutMs: number;
  readonly #slow = new SilenceWatch(failoverTimings.slowMs);
  /** Counts on from `#slow`. */
  readonly #overdue = new SilenceWatch(failoverTimings.overdueMs - failoverTimings.slowMs);
  #connection: Connection | undefined;
  #isOutageLogged = false;
  #jobsWaiting = 0;

  constructor(
    address: Address,
    timeoutMs: number,
    readonly log?: Log,
  ) {
    this.label = address.label;
    this.#address = address;
    this.#timeoutMs = timeoutMs;
  }

  /** Whether it has failed so recently that the others should go first. */
  get resting(): boolean {
    return this.failedAt !== undefined && globalThis.performance.now() - this.failedAt < failoverTimings.restMs;
  }

  /** Its connection, if that can take a job at once. Asking does not connect. */
  get established(): Connection | undefined {
    return this.#connection?.open && this.#connection.established ? this.#connection : undefined;
  }

  /** The open connection, or a new one. */
  connection(): Connection {
    if (this.#connection?.open) return this.#connection;
    const options = { timeoutMs: this.#timeoutMs, unrefWhenIdle: true, log: this.log };
    return (this.#connection = new Connection(this.#address, options));
  }

  /** A connection of the caller's own, for a reserve that would hold up the commands of others. */
  separateConnection(): Connection {
    return new Connection(this.#address, { timeoutMs: this.#timeoutMs });
  }

  /** Does `work` once the server has answered. A fault of the server is the result, and not a rejection. */
  whenConnected<T>(work: (connection: Connection) => T | Promise<T>): Promise<T | ServerError> {
    const connection = this.connection();
    return orServerError(connection.ready.then(() => work(connection)));
  }

  /** Calls `onSlow` if the server is slow to settle `answer`. */
  watchAnswer(answer: Promise<unknown>, onSlow: () => void): void {
    this.#slow.during(answer, onSlow);
  }

  /** Rests it if it is slow to answer a put, and calls `onOverdue` if it stays silent. */
  watchPut(answer: Promise<unknown>, onOverdue: () => void): void {
    this.watchAnswer(answer, () => {
      this.rest();
      this.#overdue.during(answer, onOverdue);
    });
  }

  /** Counts the jobs that wait for a new connection. One that they have all left must not keep the process alive. */
  countWaiting(connection: Connection, change: 1 | -1): void {
    this.#jobsWaiting += change;
    if (!connection.established) connection.keepProcess(this.#jobsWaiting > 0);
  }

  /** It has taken a job. */
  succeeded(): void {
    this.failedAt = undefined;
    if (!this.#isOutageLogged) return;
    this.#isOutageLogged = false;
    this.log?.(`Enqueueing on ${this.label} again.`, { code: 'ENQUEUE_RESUMED', server: this.label });
  }

  /** Sends it to the back of the pool. */
  rest(): void {
    this.failedAt = globalThis.performance.now();
  }

  /** Rests it, and logs the first problem of each outage. */
  failed(problem: string, error?: unknown): void {
    this.rest();
    if (this.#isOutageLogged) return;
    this.#isOutageLogged = true;
    this.log?.(`Cannot enqueue on ${problem}.`, { code: 'ENQUEUE_INTERRUPTED', server: this.label, error });
  }

  /** Hangs up without waiting for answers that are still due. */
  async close(): Promise<void> {
    this.#connection?.destroy();
    await this.#connection?.closed;
  }
}
