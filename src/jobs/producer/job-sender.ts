import { parseAddress } from '../../beanstalk/address.js';
import { invalid } from '../../common/checks.js';
import { Fifo } from '../../common/fifo.js';
import { performance, sleep } from '../../common/real-time.js';
import { connectionTimings, failoverTimings } from '../../common/timings.js';
import { EnqueueError, JobCancelledError, type Receipt } from '../model/index.js';
import {
  type ClientSettings,
  type Connector,
  type EncodedJob,
  optionsOf,
  PoolServer,
  receiptFor,
} from '../protocol/index.js';
import { Failover, type FailoverPool, putOn } from './failover.js';
import { Pipeline } from './ordered-puts.js';

/** The wait after a job has failed on every server for the `count`th time. It doubles from about 20 ms. */
export const retryPause = (count: number): Promise<void> =>
  sleep(Math.min(failoverTimings.retryMs, 10 * 2 ** count) * (0.5 + Math.random() / 2));

/** For how long a job is tried. */
export interface Patience {
  /** By `performance.now()`. */
  readonly giveUpAt: number;
  /** Whether its caller has lost interest. */
  readonly isAbandoned?: (() => boolean) | undefined;
}

interface WaitingJob {
  readonly job: EncodedJob;
  readonly patience: Patience;
  readonly resolve: (receipt: Receipt | Promise<Receipt>) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Keeps the jobs that no server took, until one does or their time is up. Only the oldest is tried again, and new jobs
 * wait behind it. So they keep their order, and a long queue costs no more than a short one.
 */
export class OutageQueue {
  readonly #putOnce: (job: EncodedJob) => Promise<Receipt>;
  readonly #waiting = new Fifo<WaitingJob>();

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
      const oldest = this.#waiting.peek() as WaitingJob;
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
      const { job, reject } = this.#waiting.shift() as WaitingJob;
      reject(new EnqueueError(optionsOf(job), errors));
    }
  }
}

/** In a pool, a pipeline takes this part of a stream's window, so that a short stream is spread too. */
const POOL_SHARE = 1 / 4;

/** A producer's servers, and the order in which a job tries them. */
export class ServerPool implements FailoverPool {
  readonly hasDefaultTimeout: boolean;
  readonly #servers: readonly PoolServer[];
  readonly #tries: number;
  readonly #timeoutMs: number;
  readonly #outage = new OutageQueue((job) => this.put(job));
  readonly #lateAnswers = new Set<Promise<unknown>>();

  constructor({ servers, log }: ClientSettings, tries: number, timeoutMs: number | undefined) {
    this.hasDefaultTimeout = timeoutMs === undefined;
    this.#timeoutMs = timeoutMs ?? connectionTimings.silenceMs;
    this.#servers = servers.map((address) => new PoolServer(address, this.#timeoutMs, log));
    this.#tries = tries;
  }

  /**
   * Tries each server once. Resolves to where the job was stored, or rejects with an `EnqueueError`. It rejects or
   * throws for a job that is too big.
   */
  put(job: EncodedJob): Promise<Receipt> {
    const only = this.#servers.length === 1 ? this.#servers[0] : undefined;
    const connection = only?.connection();
    if (!only || !connection?.established) {
      return new Promise((resolve, reject) => new Failover(job, this.#order(), this, resolve, reject).tryNext());
    }
    // The usual case needs a Failover only if the put fails, which saves a tenth of its time.
    return putOn(connection, job).then(
      (id) => {
        only.succeeded();
        return receiptFor(connection, id, job.tube);
      },
      (error: unknown) =>
        new Promise((resolve, reject) => new Failover(job, [], this, resolve, reject).continueAfter(only, error)),
    );
  }

  /** `put`, again and again for as long as a silent server would be waited for. */
  keepPutting(job: EncodedJob, isAbandoned?: () => boolean): Promise<Receipt> {
    return this.#outage.put(job, { giveUpAt: performance.now() + this.#timeoutMs, isAbandoned });
  }

  /** A pipeline for a stream that may have `window` jobs in flight. Undefined if the chosen server is not connected. */
  pipeline(window: number): Pipeline | undefined {
    const [server, ...others] = this.#order();
    const connection = server?.established;
    if (!server || !connection) return undefined;
    const room = this.#servers.length === 1 ? Infinity : Math.ceil(window * POOL_SHARE);
    return new Pipeline(server, connection, others, this, room);
  }

  /** The server that a receipt names. A receipt may come from outside, so it must not lead to any other. */
  serverOf(receipt: Pick<Receipt, 'server'>): Connector {
    const { label } = parseAddress('receipt.server', receipt.server);
    const server = this.#servers.find(({ address }) => address.label === label);
    if (server) return server;
    const pool = this.#servers.map(({ address }) => address.label).join(', ');
    throw invalid('receipt.server', `one of the pool (${pool})`, receipt.server);
  }

  waitFor(answer: Promise<unknown>): void {
    this.#lateAnswers.add(answer);
    void answer.then(() => this.#lateAnswers.delete(answer));
  }

  async close(): Promise<void> {
    await Promise.all(this.#lateAnswers);
    await Promise.all(this.#servers.map((server) => server.close()));
  }

  /** Random, with the resting servers last, the one that failed longest ago first among them. */
  #order(): PoolServer[] {
    if (this.#servers.length === 1) return [...this.#servers];
    return this.#servers
      .map((server) => ({ server, place: server.resting ? 1 + (server.failedAt ?? 0) : Math.random() }))
      .sort((a, b) => a.place - b.place)
      .slice(0, this.#tries)
      .map(({ server }) => server);
  }
}
