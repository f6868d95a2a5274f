import type { Connection } from '../../beanstalk/connection.js';
import { ConnectionError, isServerError, JobTooBigError, type ServerError } from '../../beanstalk/errors.js';
import { DEFAULT_TUBE } from '../../beanstalk/limits.js';
import { connectionTimings } from '../../common/timings.js';
import type { Receipt } from '../../jobs/index.js';
import { checkClientOptions, Connector, delayUntil, receiptFor } from '../../jobs/internal/index.js';
import { noServer } from '../errors.js';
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
 * The pool of one command. Unlike a `Producer` it tells a job that was refused from one that got no answer, and it
 * gives up on a server for good, so that a silent one costs one timeout in all.
 */
export class Servers {
  /** Why each server that was given up on failed. */
  readonly errors: (ServerError | JobTooBigError)[] = [];
  readonly #connectors: readonly Connector[];
  #inTurn: Connector[];
  /** The tubes that each server has stored jobs in. */
  readonly #tubes = new Map<Connector, Set<string>>();

  constructor(servers: readonly string[] | undefined) {
    this.#connectors = checkClientOptions({ servers }).servers.map(
      (address) => new Connector(address, connectionTimings.silenceMs, warn),
    );
    const first = Math.floor(Math.random() * this.#connectors.length);
    this.#inTurn = [...this.#connectors.slice(first), ...this.#connectors.slice(0, first)];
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
    const connections = await Promise.all(this.#inTurn.map((connector) => this.#connect(connector)));
    const [least] = connections.filter((connection) => !!connection).sort((a, b) => a.maxJobSize - b.maxJobSize);
    if (!least) throw noServer(this.errors.filter(isServerError));
    return { maxJobSize: least.maxJobSize, server: least.server };
  }

  /** Stores the jobs, in order, on the server whose turn it is. Those that it does not confirm go to the next. */
  async store(puts: readonly TrackedPut[]): Promise<void> {
    let pending = puts;
    for (let connector = this.#inTurn[0]; connector && pending.length > 0; connector = this.#inTurn[0]) {
      this.#inTurn = [...this.#inTurn.slice(1), connector];
      await this.#storeOn(connector, pending);
      pending = pending.filter(({ receipt }) => !receipt);
    }
  }

  /** The tubes in which it has stored jobs that no worker waits for. A server that does not answer is left out. */
  async unwatched(): Promise<string[]> {
    const check = async (connector: Connector, tube: string): Promise<string[]> => {
      const stats = await connector
        .connection()
        .statsTube(tube)
        .catch(() => undefined);
      // Every connection starts by watching the default tube, and so does this one.
      return stats?.number('current-watching') === Number(tube === DEFAULT_TUBE) ? [tube] : [];
    };
    const checks = this.#inTurn.flatMap((connector) =>
      [...(this.#tubes.get(connector) ?? [])].map((tube) => check(connector, tube)),
    );
    return [...new Set((await Promise.all(checks)).flat())];
  }

  async close(): Promise<void> {
    await Promise.all(this.#connectors.map((connector) => connector.close()));
  }

  async #storeOn(connector: Connector, puts: readonly TrackedPut[]): Promise<void> {
    const connection = await this.#connect(connector);
    if (!connection) return;
    const tubes = this.#tubes.get(connector) ?? new Set();
    this.#tubes.set(connector, tubes);
    const send = async (tracked: TrackedPut): Promise<void> => {
      const { put } = tracked;
      try {
        const id = await connection.put(put.at === undefined ? put : { ...put, delay: delayUntil(put.at) });
        tracked.receipt = receiptFor(connection, id, tracked.put.tube);
        if (tubes.size < MAX_TUBES) tubes.add(put.tube);
      } catch (error) {
        if (error instanceof ConnectionError) tracked.unconfirmed = true;
        this.#giveUp(connector, error);
      }
    };
    await Promise.all(puts.map(send));
  }

  /** No job is written until the server has answered, so one that fails here has none of them. */
  async #connect(connector: Connector): Promise<Connection | undefined> {
    const connection = connector.connection();
    try {
      await connection.ready;
      return connection;
    } catch (error) {
      this.#giveUp(connector, error);
      return undefined;
    }
  }

  #giveUp(connector: Connector, error: unknown): void {
    if (!isServerError(error) && !(error instanceof JobTooBigError)) throw error;
    if (this.#inTurn.includes(connector)) this.errors.push(error);
    this.#inTurn = this.#inTurn.filter((other) => other !== connector);
  }
}
