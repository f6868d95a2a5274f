import { parseAddress } from '../../beanstalk/address.js';
import type { Connector } from '../../beanstalk/connector.js';
import { invalid } from '../../common/checks.js';
import { performance } from '../../common/real-time.js';
import { connectionTimings } from '../../common/timings.js';
import type { ClientSettings } from '../client-options.js';
import type { EncodedJob } from '../encode-job.js';
import { receiptFor } from '../format/receipt.js';
import type { Receipt } from '../types.js';
import { Failover, type FailoverPool, putOn } from './failover.js';
import { OutageQueue } from './outage-queue.js';
import { Pipeline } from './pipeline.js';
import { PoolServer } from './pool-server.js';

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
