import type { Connection } from '../../beanstalk/connection.js';
import { ConnectionError, isServerError, type ServerError } from '../../beanstalk/errors.js';
import { failoverTimings } from '../../common/timings.js';
import { EnqueueError, type Receipt } from '../model/index.js';
import {
  delayUntil,
  type EncodedJob,
  fitting,
  identityOf,
  optionsOf,
  receiptFor,
  type Server,
  type ServerPool,
} from '../protocol/index.js';
import { cancelJob } from './cancel.js';

/** Resolves to the job's id. */
export function putOn(connection: Connection, given: EncodedJob): Promise<number> {
  const job = fitting(given, connection.maxJobSize);
  // A worker takes a reply tube that nobody watches for a dead producer's, so the watch goes ahead of the job.
  const replyTube = job.headers?.reply?.tube;
  if (replyTube !== undefined && !connection.isWatching(replyTube)) connection.watch(replyTube);
  return connection.put(job.at === undefined ? job : { ...job, delay: delayUntil(job.at) });
}

/** Deletes the copy that a slow server stored after all. A request's is cancelled even if it runs: nobody listens. */
export async function withdraw(server: Server, connection: Connection, job: EncodedJob, id: number): Promise<void> {
  if (await connection.delete(id).catch(() => false)) return;
  const { tube, name } = job;
  if (job.headers?.reply) await cancelJob(server, identityOf(receiptFor(connection, id, tube))).catch(() => false);
  server.log?.(`Job ${id}@${connection.server} may run twice: that server was slow, so another one stored it too.`, {
    code: 'JOB_DUPLICATED',
    job: { id, server: connection.server, tube, name },
  });
}

/**
 * Puts one job on a server of the pool. The next server is tried when one fails or is slow. A slow one may still
 * store the job, so the job fails only once every server has.
 */
export class Failover {
  readonly #job: EncodedJob;
  /** The servers left to try, in order. */
  readonly #queue: Server[];
  readonly #pool: ServerPool;
  readonly #passesSlow: boolean;
  readonly #resolve: (receipt: Receipt) => void;
  readonly #reject: (error: unknown) => void;
  /** For each new connection that it waits for, the function that ends the wait. */
  #connecting: Set<() => void> | undefined;
  /** How many servers owe the answer to its put. */
  #written = 0;
  /** How many of those puts are overdue. */
  #overdue = 0;
  #ended = false;
  /** The servers that have had their one reconnect. */
  #reconnected: Set<Server> | undefined;
  #errors: Map<Server, ServerError> | undefined;

  constructor(
    job: EncodedJob,
    queue: Server[],
    pool: ServerPool,
    resolve: (receipt: Receipt) => void,
    reject: (error: unknown) => void,
  ) {
    this.#job = job;
    this.#queue = queue;
    this.#pool = pool;
    this.#passesSlow = pool.hasDefaultTimeout && queue.length > 1;
    this.#resolve = resolve;
    this.#reject = reject;
  }

  tryNext(): void {
    if (this.#ended || this.#expected) return;
    const server = this.#queue.shift();
    if (server) {
      const connection = server.connection();
      if (connection.established) this.#put(server, connection, true);
      else this.#connect(server, connection);
    } else if (!this.#connecting?.size && this.#written === 0) {
      this.#fail(new EnqueueError(optionsOf(this.#job), [...(this.#errors?.values() ?? [])]));
    }
  }

  /** Takes over a job whose first put, on a connection that was already open, has failed. */
  continueAfter(server: Server, error: unknown): void {
    this.#onFailure(server, error, true);
  }

  /** Takes over a job whose first put, on a connection that was already open, is overdue. */
  continueBeside(server: Server, connection: Connection, answer: Promise<number>): void {
    this.#follow(server, connection, answer, true)();
  }

  /** Whether a server has the job and is still expected to confirm it, so that no other may get it. */
  get #expected(): boolean {
    return this.#written > this.#overdue;
  }

  /** A new connection gets no job until it has answered, so that a frozen server is not left with a duplicate. */
  #connect(server: Server, connection: Connection): void {
    const end = (then?: () => void): void => {
      if (!this.#connecting?.delete(end)) return;
      server.countWaiting(connection, -1);
      then?.();
    };
    (this.#connecting ??= new Set()).add(end);
    server.countWaiting(connection, 1);
    connection.ready.then(
      () => end(() => (this.#expected ? this.#queue.push(server) : this.#put(server, connection, false))),
      (error: unknown) => end(() => this.#onFailure(server, error, false)),
    );

    if (this.#pool.hasDefaultTimeout && this.#errors?.has(server)) {
      // It has had its time. This only finds out whether it was the old connection that had died.
      server.watchAnswer(connection.ready, () => end(() => this.tryNext()));
    } else if (this.#passesSlow) {
      server.watchAnswer(connection.ready, () => this.#passOver(server, connection.silence(failoverTimings.slowMs)));
    }
  }

  #put(server: Server, connection: Connection, reused: boolean): void {
    let answer: Promise<number>;
    try {
      answer = putOn(connection, this.#job);
    } catch (tooBig) {
      if (this.#written === 0) this.#fail(tooBig);
      return;
    }
    const onOverdue = this.#follow(server, connection, answer, reused);
    if (this.#passesSlow) server.watchPut(answer, onOverdue);
  }

  /** Acts on the answer to a put. Returns what to call if that is overdue. */
  #follow(server: Server, connection: Connection, answer: Promise<number>, reused: boolean): () => void {
    let overdue = false;
    this.#written++;
    const handled = answer.then(
      (id) => this.#onStored(server, connection, id),
      (error: unknown) => {
        this.#written--;
        if (overdue) this.#overdue--;
        this.#onFailure(server, error, reused);
      },
    );
    // With two puts out, either may be the one to withdraw.
    if (this.#written > 1) this.#pool.keepOpenFor(handled);
    return () => {
      overdue = true;
      this.#overdue++;
      this.#pool.keepOpenFor(handled);
      this.#passOver(server, connection.silence(failoverTimings.overdueMs));
    };
  }

  /** Tries the next server beside a slow one. */
  #passOver(server: Server, problem: string): void {
    if (this.#queue.length === 0) return;
    server.failed(`${server.label}: ${problem}`);
    this.tryNext();
  }

  #onStored(server: Server, connection: Connection, id: number): Promise<void> | undefined {
    server.succeeded();
    if (this.#ended) return withdraw(server, connection, this.#job, id);
    this.#end();
    this.#resolve(receiptFor(connection, id, this.#job.tube));
    return undefined;
  }

  #onFailure(server: Server, error: unknown, reused: boolean): void {
    if (!isServerError(error)) {
      this.#fail(error);
      return;
    }
    const reconnects = reused && error instanceof ConnectionError && !this.#reconnected?.has(server);
    if (reconnects) (this.#reconnected ??= new Set()).add(server);
    // A connection that was closed is replaced at once. Silence may be the server's own, so the others go first.
    if (reconnects && !error.timedOut) {
      this.#queue.unshift(server);
    } else {
      if (reconnects) this.#queue.push(server);
      (this.#errors ??= new Map()).set(server, error);
      server.failed(error.message, error);
    }
    this.tryNext();
  }

  #fail(error: unknown): void {
    this.#end();
    this.#reject(error);
  }

  #end(): void {
    this.#ended = true;
    this.#connecting?.forEach((end) => end());
  }
}
