import type { Connection, Put } from '../../beanstalk/connection.js';
import { ConnectionError, isServerError, JobTooBigError, type ServerError } from '../../beanstalk/errors.js';
import { DEFAULT_TUBE, PATIENCE_MS } from '../../beanstalk/limits.js';
import { Link } from '../../beanstalk/link.js';
import { checkClientOptions } from '../../jobs/client-options.js';
import type { Receipt } from '../../jobs/index.js';
import { problemOf } from '../admin.js';
import { noServer } from '../errors.js';
import { warn } from '../output.js';

/** How many of a server's tubes are checked for workers. */
const MAX_TUBES = 1000;

/** A job on its way, and what became of it. */
export interface Parcel {
  readonly put: Put;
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
  readonly #links: readonly Link[];
  #inTurn: Link[];
  /** The tubes that each server has stored jobs in. */
  readonly #tubes = new Map<Link, Set<string>>();

  constructor(servers: readonly string[] | undefined) {
    this.#links = checkClientOptions({ servers }).servers.map((address) => new Link(address, PATIENCE_MS, warn));
    const first = Math.floor(Math.random() * this.#links.length);
    this.#inTurn = [...this.#links.slice(first), ...this.#links.slice(0, first)];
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
    const connections = await Promise.all(this.#inTurn.map((link) => this.#connect(link)));
    const [least] = connections.filter((connection) => !!connection).sort((a, b) => a.maxJobSize - b.maxJobSize);
    if (!least) throw noServer(this.errors.filter(isServerError));
    return { maxJobSize: least.maxJobSize, server: least.server };
  }

  /** Stores the jobs, in order, on the server whose turn it is. Those that it does not confirm go to the next. */
  async store(parcels: readonly Parcel[]): Promise<void> {
    let pending = parcels;
    for (let link = this.#inTurn[0]; link && pending.length > 0; link = this.#inTurn[0]) {
      this.#inTurn = [...this.#inTurn.slice(1), link];
      await this.#storeOn(link, pending);
      pending = pending.filter(({ receipt }) => !receipt);
    }
  }

  /** The tubes in which it has stored jobs that no worker waits for. A server that does not answer is left out. */
  async unwatched(): Promise<string[]> {
    const check = async (link: Link, tube: string): Promise<string[]> => {
      const stats = await link
        .connection()
        .statsTube(tube)
        .catch(() => undefined);
      // Every connection starts by watching the default tube, and so does this one.
      return stats?.number('current-watching') === Number(tube === DEFAULT_TUBE) ? [tube] : [];
    };
    const checks = this.#inTurn.flatMap((link) => [...(this.#tubes.get(link) ?? [])].map((tube) => check(link, tube)));
    return [...new Set((await Promise.all(checks)).flat())];
  }

  async close(): Promise<void> {
    await Promise.all(this.#links.map((link) => link.close()));
  }

  async #storeOn(link: Link, parcels: readonly Parcel[]): Promise<void> {
    const connection = await this.#connect(link);
    if (!connection) return;
    const tubes = this.#tubes.get(link) ?? new Set();
    this.#tubes.set(link, tubes);
    const send = async (parcel: Parcel): Promise<void> => {
      try {
        parcel.receipt = { id: await connection.put(parcel.put), server: connection.server };
        if (tubes.size < MAX_TUBES) tubes.add(parcel.put.tube);
      } catch (error) {
        if (error instanceof ConnectionError) parcel.unconfirmed = true;
        this.#giveUp(link, error);
      }
    };
    await Promise.all(parcels.map(send));
  }

  /** No job is written until the server has answered, so one that fails here has none of them. */
  async #connect(link: Link): Promise<Connection | undefined> {
    const connection = link.connection();
    try {
      await connection.ready;
      return connection;
    } catch (error) {
      this.#giveUp(link, error);
      return undefined;
    }
  }

  #giveUp(link: Link, error: unknown): void {
    if (!isServerError(error) && !(error instanceof JobTooBigError)) throw error;
    if (this.#inTurn.includes(link)) this.errors.push(error);
    this.#inTurn = this.#inTurn.filter((other) => other !== link);
  }
}
