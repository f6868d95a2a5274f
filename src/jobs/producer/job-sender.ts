import { Fifo } from '../../common/fifo.js';
import { performance, sleep } from '../../common/real-time.js';
import { failoverTimings } from '../../common/timings.js';
import { EnqueueError, JobCancelledError, type Receipt } from '../model/index.js';
import { type EncodedJob, optionsOf, receiptFor, type Server, type ServerPool } from '../protocol/index.js';
import { Failover, putOn } from './failover.js';
import { OrderedPuts } from './ordered-puts.js';

/** The wait after a job has failed on every server for the `count`th time. It doubles from about 20 ms. */
export const retryPause = (count: number): Promise<void> =>
  sleep(Math.min(failoverTimings.retryMs, 10 * 2 ** count) * (0.5 + Math.random() / 2));

/** For how long a job is tried. */
interface Patience {
  /** By `performance.now()`. */
  readonly giveUpAt: number;
  /** Whether its caller has lost interest. */
  readonly isAbandoned?: (() => boolean) | undefined;
}

interface UnstoredJob {
  readonly job: EncodedJob;
  readonly patience: Patience;
  readonly resolve: (receipt: Receipt | Promise<Receipt>) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Keeps the jobs that no server took, until one does or their time is up. Only the oldest is tried again, and new jobs
 * wait behind it. So they keep their order, and a long queue costs no more than a short one.
 */
class OutageQueue {
  readonly #putOnce: (job: EncodedJob) => Promise<Receipt>;
  readonly #waiting = new Fifo<UnstoredJob>();

  /** `putOnce` tries each server once. */
  constructor(putOnce: (job: EncodedJob) => Promise<Receipt>) {
    this.#putOnce = putOnce;
  }

  /** Tries to store a job while `patience` lasts. It rejects or throws as `putOnce` does. */
  put(job: EncodedJob, patience: Patience): Promise<Receipt> {
    if (this.#waiting.size > 0) return this.#wait(job, patience);
    return this.#putOnce(job).catch((error: unknown) => {
      if (error instanceof EnqueueError && performance.now() < patience.giveUpAt) return this.#wait(job, patience);
      throw error;
    });
  }

  #wait(job: EncodedJob, patience: Patience): Promise<Receipt> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ job, patience, resolve, reject });
      if (this.#waiting.size === 1) void this.#retry();
    });
  }

  async #retry(): Promise<void> {
    for (let count = 1; this.#waiting.size > 0; count++) {
      await retryPause(count);
      const oldest = this.#waiting.peek() as UnstoredJob;
      try {
        if (oldest.patience.isAbandoned?.()) throw new JobCancelledError();
        oldest.resolve(await this.#putOnce(oldest.job));
      } catch (error) {
        if (error instanceof EnqueueError) {
          this.#failOverdue(error);
          continue;
        }
        oldest.reject(error);
      }
      for (const { job, patience, resolve } of this.#waiting.takeAll().slice(1)) resolve(this.#putAgain(job, patience));
      return;
    }
  }

  /** It is async, so that a job which is too big rejects. */
  async #putAgain(job: EncodedJob, patience: Patience): Promise<Receipt> {
    if (patience.isAbandoned?.()) throw new JobCancelledError();
    return this.put(job, patience);
  }

  #failOverdue({ errors }: EnqueueError): void {
    while ((this.#waiting.peek()?.patience.giveUpAt ?? Infinity) <= performance.now()) {
      const { job, reject } = this.#waiting.shift() as UnstoredJob;
      reject(new EnqueueError(optionsOf(job), errors));
    }
  }
}

/** In a pool, one run of ordered puts takes this part of a stream's window, so that a short stream is spread too. */
const POOL_SHARE = 1 / 4;

/** Stores a producer's jobs on its pool. */
export class JobSender {
  readonly #pool: ServerPool;
  readonly #tries: number;
  readonly #outage = new OutageQueue((job) => this.put(job));

  /** A job tries `tries` servers in a row. */
  constructor(pool: ServerPool, tries: number) {
    this.#pool = pool;
    this.#tries = tries;
  }

  /**
   * Tries each server once. Resolves to where the job was stored, or rejects with an `EnqueueError`. It rejects or
   * throws for a job that is too big.
   */
  put(job: EncodedJob): Promise<Receipt> {
    const only = this.#pool.servers.length === 1 ? this.#pool.servers[0] : undefined;
    const connection = only?.connection();
    if (!only || !connection?.established) {
      return new Promise((resolve, reject) => new Failover(job, this.#order(), this.#pool, resolve, reject).tryNext());
    }
    // The usual case needs a Failover only if the put fails, which saves a tenth of its time.
    return putOn(connection, job).then(
      (id) => {
        only.succeeded();
        return receiptFor(connection, id, job.tube);
      },
      (error: unknown) =>
        new Promise((resolve, reject) => new Failover(job, [], this.#pool, resolve, reject).continueAfter(only, error)),
    );
  }

  /** `put`, again and again for as long as a silent server would be waited for. */
  keepPutting(job: EncodedJob, isAbandoned?: () => boolean): Promise<Receipt> {
    return this.#outage.put(job, { giveUpAt: performance.now() + this.#pool.timeoutMs, isAbandoned });
  }

  /** For a stream that may have `window` jobs in flight. Undefined if the chosen server is not connected. */
  orderedPuts(window: number): OrderedPuts | undefined {
    const [server, ...others] = this.#order();
    const connection = server?.established;
    if (!server || !connection) return undefined;
    const room = this.#pool.servers.length === 1 ? Infinity : Math.ceil(window * POOL_SHARE);
    return new OrderedPuts(server, connection, others, this.#pool, room);
  }

  #order(): Server[] {
    return this.#pool.inOrder().slice(0, this.#tries);
  }
}
