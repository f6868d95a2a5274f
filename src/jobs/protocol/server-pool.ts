import type { Address } from '../../beanstalk/address.js';
import { Connection, type ConnectionOptions } from '../../beanstalk/connection.js';
import { isServerError, type ServerError } from '../../beanstalk/errors.js';
import { failoverTimings } from '../../common/timings.js';
import { Watchdog } from '../../common/watchdog.js';
import type { SelectedJob } from '../admin/index.js';
import { AmbiguousJobError, StateError, UnreachableError } from '../model/index.js';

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

/** What the servers said, and which of them said nothing. */
interface Answers<T> {
  readonly answers: T[];
  readonly unreachable: ServerError[];
}

/** Turns a fault of the server into a value, and lets any other error through. */
export function orServerError<T>(answer: Promise<T>): Promise<T | ServerError> {
  return answer.catch((error: unknown) => {
    if (isServerError(error)) return error;
    throw error;
  });
}

/** Throws if all of the servers that were asked have failed. */
export function requireAnswer(unreachable: readonly ServerError[], asked: number): void {
  if (unreachable.length === asked) throw new UnreachableError(unreachable);
}

/** Whether this server is among those that have failed. */
export const isAmong = (unreachable: readonly ServerError[], server: string | undefined): boolean =>
  unreachable.some((error) => error.server === server);

/** An admin's servers, which are all asked at once. */
export class AdminPool {
  readonly labels: readonly string[];
  readonly #connectors: readonly Connector[];
  readonly #inFlight = new Set<Promise<unknown>>();
  #closed = false;

  constructor(servers: readonly Address[], timeoutMs: number) {
    this.labels = servers.map(({ label }) => label);
    this.#connectors = servers.map((address) => new Connector(address, timeoutMs));
  }

  /** Does `work`, which `close` then waits for. */
  whileOpen<T>(work: () => Promise<T>): Promise<T> {
    if (this.#closed) throw new StateError('The admin is closed. Make a new Admin.');
    const done = work();
    this.#inFlight.add(done);
    return done.finally(() => this.#inFlight.delete(done));
  }

  /** Each server's answer, or its fault. */
  onEach<T>(question: (connector: Connector) => Promise<T>, whom = this.#connectors): Promise<(T | ServerError)[]> {
    return this.whileOpen(() => Promise.all(whom.map((connector) => orServerError(question(connector)))));
  }

  /** Rejects with an `UnreachableError` if none answers. */
  async ask<T>(question: (connector: Connector) => Promise<T>, whom = this.#connectors): Promise<Answers<T>> {
    const results = await this.onEach(question, whom);
    const unreachable = results.filter((result) => isServerError(result));
    requireAnswer(unreachable, results.length);
    return { answers: results.filter((result): result is T => !isServerError(result)), unreachable };
  }

  /** `ask` for the one server with this label. */
  async askOne<T>(server: string, question: (connector: Connector) => Promise<T>): Promise<T> {
    const whom = this.#connectors.filter(({ address }) => address.label === server);
    return (await this.ask(question, whom)).answers[0] as T;
  }

  /**
   * Gives each bare id the server that `has` such a job, if any does. For a `final` change, a server that is down counts
   * as one that may have it.
   */
  async locate(
    jobs: readonly SelectedJob[],
    has: (connection: Connection, id: number) => Promise<unknown>,
    final: boolean,
  ): Promise<Answers<SelectedJob>> {
    const bare = jobs.filter(({ server }) => server === undefined).map(({ id }) => id);
    if (bare.length === 0) return { answers: [...jobs], unreachable: [] };
    const { answers, unreachable } = await this.ask(async (connector) => {
      const connection = connector.connection();
      const found = await Promise.all(bare.map((id) => has(connection, id)));
      return { server: connection.server, ids: new Set(bare.filter((_id, index) => found[index])) };
    });
    const located = jobs.map((job) => {
      if (job.server !== undefined) return job;
      const servers = answers.filter(({ ids }) => ids.has(job.id)).map(({ server }) => server);
      if (final && servers.length > 0) servers.push(...unreachable.map(({ server }) => server));
      if (servers.length > 1) throw new AmbiguousJobError(job.id, servers);
      return { ...job, server: servers[0] };
    });
    return { answers: located, unreachable };
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.allSettled(this.#inFlight);
    await Promise.all(this.#connectors.map((connector) => connector.close()));
  }
}
