import { MAX_SILENCE_MS } from '../../beanstalk/limits.js';
import type { ClientSettings } from '../client-options.js';
import type { Receipt } from '../types.js';
import { type EncodedJob, Failover, type FailoverPool } from './failover.js';
import { PoolServer } from './pool-server.js';

/** A producer's servers, and the order in which a job tries them. */
export class ServerPool implements FailoverPool {
  readonly hasDefaultTimeout: boolean;
  readonly #servers: readonly PoolServer[];
  readonly #tries: number;
  readonly #lateAnswers = new Set<Promise<unknown>>();

  constructor({ servers, log }: ClientSettings, tries: number, timeoutMs: number | undefined) {
    this.hasDefaultTimeout = timeoutMs === undefined;
    this.#servers = servers.map((address) => new PoolServer(address, timeoutMs ?? MAX_SILENCE_MS, log));
    this.#tries = tries;
  }

  /** Resolves to where the job was stored, or rejects with an `EnqueueError` or a `JobTooBigError`. */
  put(job: EncodedJob): Promise<Receipt> {
    return new Promise((resolve, reject) => new Failover(job, this.#order(), this, resolve, reject).tryNext());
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
