import type { Connection, Put } from '../../beanstalk/connection.js';
import { ServerReplyError } from '../../beanstalk/errors.js';
import { MAX_UINT32 } from '../../common/limits.js';
import { performance, sleep } from '../../common/real-time.js';
import { markerTimings } from '../../common/timings.js';
import { jobsIn, type TubeView, viewTube } from './server-view.js';

/** Seconds after which the server should take a marker back from a client that froze while it held it. */
export const MARKER_TTR = 30;
/** A marker cannot be read while a client holds it, which takes a few round trips. */
const RETRY_MS = 20;
const MAX_TRIES = 100;

/** What every marker's state has. */
export interface Revised {
  /** Rises with each change. A copy that was put again after a wipe has 0. */
  readonly revision: number;
}

/** How one kind of state is stored. */
export interface MarkerFormat<State> {
  /** Undefined for a body that is no such state. */
  read(body: Buffer): State | undefined;
  write(state: State): string;
  /** The state that some copies add up to. A server that was away has an old one. */
  merge(copies: readonly State[]): State | undefined;
}

/** The copies that a client has reserved on one server. */
interface Share<State> {
  readonly connection: Connection;
  readonly ids: number[];
  readonly copies: State[];
}

/**
 * The copies that other clients hold on one server. beanstalkd often misses the ttr of a silent connection, and then
 * nobody can take them from a client that froze. So a client that has waited out the ttr goes on without them.
 */
class OthersCopies {
  /** The fewest that it has seen since `since`, with no put in between. */
  #spell = { count: 0, added: 0, since: 0 };
  #lookedAt = -Infinity;
  #abandoned = 0;

  /** How many of them stand in the way of a client that holds `own`. */
  count(tube: TubeView, own: number): number {
    const [count, now, spell] = [jobsIn(tube) - own, performance.now(), this.#spell];
    if (spell.count > 0 && spell.added === tube.added && now - this.#lookedAt < markerTimings.gapMs)
      spell.count = Math.min(spell.count, count);
    else this.#spell = { count, added: tube.added, since: now };
    this.#lookedAt = now;

    const isOverdue = now - this.#spell.since > markerTimings.abandonedMs;
    this.#abandoned = isOverdue ? this.#spell.count : Math.min(this.#abandoned, count);
    // They may have come back since, so a client that finds no copy for itself has to wait again.
    return isOverdue || own > 0 ? count - this.#abandoned : count;
  }
}

/** Each server once, however it is spelt, and in an order on which all clients agree. */
const inLockOrder = (connections: readonly Connection[]): Connection[] =>
  [...new Map(connections.map((each) => [each.instance, each]))]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, connection]) => connection);

/**
 * State that the clients of a pool share. Its home is the whole pool: each server keeps a copy, as a ready job in a
 * tube of its own.
 *
 * The right to change it belongs to whoever has reserved every copy on every server that it reaches. So two clients
 * exclude each other if they reach one server in common, and a server frees the copies of a client that dies. A server
 * has more than one copy while one replaces another, after a client died at that point, and when two put the first.
 */
export class Marker<State extends Revised> {
  readonly #others = new WeakMap<Connection, OthersCopies>();

  constructor(
    readonly tube: string,
    readonly format: MarkerFormat<State>,
  ) {}

  /** One server's copy. Undefined if it has none that can be read, or another client holds it. */
  async peek(connection: Connection): Promise<State | undefined> {
    const job = await connection.peekReady(this.tube);
    return job && this.format.read(job.body);
  }

  /** `peek`, which waits a while for a client that holds the copy. */
  async read(connection: Connection): Promise<State | undefined> {
    for (let tries = 1; ; tries++) {
      const [job, tube] = await Promise.all([connection.peekReady(this.tube), viewTube(connection, this.tube)]);
      if (job || jobsIn(tube) === 0 || tries === MAX_TRIES) return job && this.format.read(job.body);
      await sleep(RETRY_MS);
    }
  }

  /**
   * Runs `work` with the right to change it. Resolves to 'taken' if another client has that, and to 'no marker' if no
   * server has a copy. `first` is put on each server that has none.
   */
  async lock<T>(
    connections: readonly Connection[],
    work: (lock: MarkerLock<State>) => Promise<T>,
    first?: State,
  ): Promise<T | 'taken' | 'no marker'> {
    const takenAt = performance.now();
    const shares = inLockOrder(connections).map((connection): Share<State> => ({ connection, ids: [], copies: [] }));
    let refusal: Error | undefined;
    try {
      for (const share of shares) {
        let count = await this.#take(share);
        if (count === 0 && first) {
          // A server that is draining does without.
          await share.connection.put(this.putOf(first)).catch((error: unknown) => {
            if (!(error instanceof ServerReplyError)) throw error;
            refusal = error;
          });
          count = await this.#take(share);
        }
        if (count !== share.ids.length) return 'taken';
      }
      const held = shares.filter(({ ids }) => ids.length > 0);
      if (held.length === 0 && refusal) throw refusal;
      return held.length === 0 ? 'no marker' : await work(new MarkerLock(this, held, takenAt));
    } finally {
      const releases = shares.flatMap(({ connection, ids }) => ids.map((id) => connection.release(id, MAX_UINT32, 0)));
      await Promise.allSettled(releases);
    }
  }

  putOf(state: State): Put {
    return { tube: this.tube, pri: MAX_UINT32, delay: 0, ttr: MARKER_TTR, body: this.format.write(state) };
  }

  /** Reserves what it can of one server's copies. Resolves to how many there are, less any that were abandoned. */
  async #take({ connection, ids, copies }: Share<State>): Promise<number> {
    // By id, since a plain reserve would take from every tube that the connection watches.
    for (let job; (job = await connection.peekReady(this.tube)) && (await connection.reserveJob(job.id));) {
      ids.push(job.id);
      const copy = this.format.read(job.body);
      if (copy) copies.push(copy);
    }
    const others = this.#others.get(connection) ?? new OthersCopies();
    this.#others.set(connection, others);
    return ids.length + others.count(await viewTube(connection, this.tube), ids.length);
  }
}

async function removeFrom({ connection, ids }: Share<unknown>): Promise<void> {
  await Promise.all(ids.splice(0).map((id) => connection.delete(id)));
}

/** A marker while this client holds it. */
export class MarkerLock<State extends Revised> {
  /** Undefined if no copy can be read. */
  readonly state: State | undefined;
  readonly #marker: Marker<State>;
  readonly #shares: readonly Share<State>[];
  readonly #takenAt: number;

  constructor(marker: Marker<State>, shares: readonly Share<State>[], takenAt: number) {
    this.#marker = marker;
    this.#shares = shares;
    this.#takenAt = takenAt;
    this.state = marker.format.merge(shares.flatMap(({ copies }) => copies));
  }

  /** Whether it is sure to last a good while yet. A handler that blocks the event loop can use up the copies' ttr. */
  get fresh(): boolean {
    return performance.now() - this.#takenAt < (MARKER_TTR * 1000) / 2;
  }

  /** Whether each server has just one copy, which `isCurrent`. */
  isTidy(isCurrent: (copy: State) => boolean): boolean {
    return this.#shares.every(({ ids, copies: [copy] }) => ids.length === 1 && copy && isCurrent(copy));
  }

  /** Stores a new state, on one server at least. Old copies go only after that, so no tube is ever empty. */
  async replace(state: Omit<State, 'revision'>): Promise<void> {
    const put = this.#marker.putOf({ ...state, revision: (this.state?.revision ?? 0) + 1 } as State);
    const results = await Promise.allSettled(
      this.#shares.map(async (share) => {
        await share.connection.put(put);
        await removeFrom(share);
      }),
    );
    if (results.every((result) => result.status === 'rejected')) throw results[0]?.reason;
  }

  async remove(): Promise<void> {
    await Promise.all(this.#shares.map(removeFrom));
  }
}
