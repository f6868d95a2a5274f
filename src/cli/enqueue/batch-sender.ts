import type { Connection } from '../../beanstalk/connection.js';
import { ConnectionError, isServerError, JobTooBigError, type ServerError } from '../../beanstalk/errors.js';
import { DEFAULT_TUBE } from '../../beanstalk/limits.js';
import type { Receipt } from '../../jobs/index.js';
import {
  checkClientOptions,
  delayUntil,
  receiptFor,
  type Server,
  ServerPool,
  viewTube,
} from '../../jobs/internal/index.js';
import { noServer } from '../errors.js';
import type { CommonOptions } from '../options.js';
import { warn } from '../output.js';
import { problemOf } from '../with-admin.js';
import type { TimedPut } from './job.js';

/** How many of a server's tubes are checked for workers. */
const MAX_TUBES = 1000;

/** A job on its way, and what became of it. */
export interface TrackedPut {
  readonly put: TimedPut;
  /** Set once a server has confirmed it. */
  receipt?: Receipt;
  /** Set if it was written to a server that never answered, and so may have stored it. */
  unconfirmed?: boolean;
}

/** The largest job that every server takes, in bytes, and the server that sets that limit. */
export interface SizeLimit {
  readonly maxJobSize: number;
  readonly server: string;
}

/**
 * Stores one command's jobs on its pool, a batch at a time. Unlike a `Producer` it tells a job that was refused from
 * one that got no answer, and it gives up on a server for good, so that a silent one costs one timeout in all.
 */
export class BatchSender {
  /** Why each server that was given up on failed. */
  readonly errors: (ServerError | JobTooBigError)[] = [];
  readonly #pool: ServerPool;
  #inTurn: Server[];
  /** The tubes that each server has stored jobs in. */
  readonly #tubes = new Map<Server, Set<string>>();

  constructor({ servers, tls }: CommonOptions) {
    this.#pool = new ServerPool({ servers: checkClientOptions({ servers, tls }).servers, log: warn });
    this.#inTurn = this.#pool.inOrder();
  }

  /** Whether any server is still of use. */
  get usable(): boolean {
    return this.#inTurn.length > 0;
  }

  /** What went wrong on each server, once none is left. */
  get failure(): string {
    return `Cannot enqueue on ${this.errors.map((error) => `${error.server}: ${problemOf(error)}`).join('; ')}.`;
  }

  /** Asks every server. Rejects if none answers. */
  async sizeLimit(): Promise<SizeLimit> {
    const connections = await Promise.all(this.#inTurn.map((server) => this.#connect(server)));
    const [least] = connections.filter((connection) => !!connection).sort((a, b) => a.maxJobSize - b.maxJobSize);
    if (!least) throw noServer(this.errors.filter(isServerError));
    return { maxJobSize: least.maxJobSize, server: least.server };
  }

  /** Stores the jobs, in order, on the server whose turn it is. Those that it does not confirm go to the next. */
  async store(puts: readonly TrackedPut[]): Promise<void> {
    let pending = puts;
    for (let server = this.#inTurn[0]; server && pending.length > 0; server = this.#inTurn[0]) {
      this.#inTurn = [...this.#inTurn.slice(1), server];
      await this.#storeOn(server, pending);
      pending = pending.filter(({ receipt }) => !receipt);
    }
  }

  /** The tubes in which it has stored jobs that no worker waits for. A server that does not answer is left out. */
  async unwatched(): Promise<string[]> {
    const check = async (server: Server, tube: string): Promise<string[]> => {
      const view = await viewTube(server.connection(), tube).catch(() => undefined);
      // Every connection starts by watching the default tube, and so does this one.
      return view?.exists && view.watchers === Number(tube === DEFAULT_TUBE) ? [tube] : [];
    };
    const checks = this.#inTurn.flatMap((server) =>
      [...(this.#tubes.get(server) ?? [])].map((tube) => check(server, tube)),
    );
    return [...new Set((await Promise.all(checks)).flat())];
  }

  async close(): Promise<void> {
    await this.#pool.close();
  }

  async #storeOn(server: Server, puts: readonly TrackedPut[]): Promise<void> {
    const connection = await this.#connect(server);
    if (!connection) return;
    const tubes = this.#tubes.get(server) ?? new Set();
    this.#tubes.set(server, tubes);
    const send = async (tracked: TrackedPut): Promise<void> => {
      const { put } = tracked;
      try {
        const id = await connection.put(put.at === undefined ? put : { ...put, delay: delayUntil(put.at) });
        tracked.receipt = receiptFor(connection, id, tracked.put.tube);
        if (tubes.size < MAX_TUBES) tubes.add(put.tube);
      } catch (error) {
        if (error instanceof ConnectionError) tracked.unconfirmed = true;
        this.#giveUp(server, error);
      }
    };
    await Promise.all(puts.map(send));
  }

  /** No job is written until the server has answered, so one that fails here has none of them. */
  async #connect(server: Server): Promise<Connection | undefined> {
    const result = await server.whenConnected((connection) => connection);
    if (!isServerError(result)) return result;
    this.#giveUp(server, result);
    return undefined;
  }

  #giveUp(server: Server, error: unknown): void {
    if (!isServerError(error) && !(error instanceof JobTooBigError)) throw error;
    if (this.#inTurn.includes(server)) this.errors.push(error);
    this.#inTurn = this.#inTurn.filter((other) => other !== server);
  }
}
