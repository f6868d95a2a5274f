import type { Connection } from '../../beanstalk/connection.js';
import { Connector } from '../../beanstalk/connector.js';
import { failoverTimings } from '../../common/timings.js';
import { Watchdog } from '../../common/watchdog.js';

/** Watches for a silence of one length, on behalf of every call that waits for the server. */
class SilenceWatch {
  readonly #waiting = new Set<() => void>();
  readonly #watchdog: Watchdog;

  constructor(ms: number) {
    this.#watchdog = new Watchdog(ms, () => {
      const waiting = [...this.#waiting];
      this.#waiting.clear();
      this.#watchdog.rest();
      for (const onSilence of waiting) onSilence();
    });
  }

  /** Calls `onSilence` if the server is silent for that long before `answer` settles. */
  during(answer: Promise<unknown>, onSilence: () => void): void {
    if (this.#waiting.add(onSilence).size === 1) this.#watchdog.expect();
    const heard = (): void => {
      this.#waiting.delete(onSilence);
      if (this.#waiting.size === 0) this.#watchdog.rest();
      else this.#watchdog.heard();
    };
    answer.then(heard, heard);
  }
}

/** One server of a producer's pool. */
export class PoolServer extends Connector {
  readonly slow = new SilenceWatch(failoverTimings.slowMs);
  /** Counts on from `slow`. */
  readonly #overdue = new SilenceWatch(failoverTimings.overdueMs - failoverTimings.slowMs);
  /**
   * When it last failed or was slow, or undefined if it has taken a job since. Nothing waits on it, so tests may fake
   * it.
   */
  failedAt: number | undefined;
  #reported = false;
  #jobsWaiting = 0;
  #latest: Connection | undefined;

  get resting(): boolean {
    return this.failedAt !== undefined && globalThis.performance.now() - this.failedAt < failoverTimings.restMs;
  }

  /** Its connection, if that can take a job at once. Asking does not connect. */
  get established(): Connection | undefined {
    return this.#latest?.open && this.#latest.established ? this.#latest : undefined;
  }

  override connection(): Connection {
    return (this.#latest = super.connection());
  }

  /** Rests it if it is slow to answer a put, and calls `onOverdue` if it stays silent. */
  watchPut(answer: Promise<unknown>, onOverdue: () => void): void {
    this.slow.during(answer, () => {
      this.rest();
      this.#overdue.during(answer, onOverdue);
    });
  }

  /** Counts the jobs that wait for a new connection. One that they have all left must not keep the process alive. */
  countWaiting(connection: Connection, change: 1 | -1): void {
    this.#jobsWaiting += change;
    if (!connection.established) connection.keepProcess(this.#jobsWaiting > 0);
  }

  succeeded(): void {
    this.failedAt = undefined;
    if (!this.#reported) return;
    this.#reported = false;
    const server = this.address.label;
    this.log?.(`Enqueueing on ${server} again.`, { code: 'ENQUEUE_RESUMED', server });
  }

  /** Sends it to the back of the list. */
  rest(): void {
    this.failedAt = globalThis.performance.now();
  }

  /** Rests it, and logs the first problem of each outage. */
  failed(problem: string, error?: unknown): void {
    this.rest();
    if (this.#reported) return;
    this.#reported = true;
    this.log?.(`Cannot enqueue on ${problem}.`, { code: 'ENQUEUE_INTERRUPTED', server: this.address.label, error });
  }
}
