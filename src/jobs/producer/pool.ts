import type { Connection, Put } from '../../beanstalk/connection.js';
import { ConnectionError, isServerError, type ServerError } from '../../beanstalk/errors.js';
import { Link } from '../../beanstalk/link.js';
import type { ClientSettings } from '../client-options.js';
import { EnqueueError } from '../errors.js';
import type { Log } from '../log.js';
import type { Receipt } from '../types.js';

/** How long a server that failed stays at the back of the list. */
const REST_MS = 5000;

class Member extends Link {
  /** When it last failed, or undefined if it has taken a job since. */
  failedAt: number | undefined;

  get resting(): boolean {
    return this.failedAt !== undefined && performance.now() - this.failedAt < REST_MS;
  }
}

/** A job that was checked, with its body. */
export type Encoded = Put & { readonly name: string; readonly args: unknown };

/** One job's way through the pool. */
interface Trip {
  readonly job: Encoded;
  /** The servers left to try, in order. */
  readonly queue: Member[];
  /** The servers that have had their one reconnect. */
  reconnected: Set<Member> | undefined;
  errors: Map<Member, ServerError> | undefined;
}

/** A new connection gets no job until it has answered, so that a frozen server is not left with a duplicate. */
function putOn(connection: Connection, put: Put): Promise<number> {
  return connection.established ? connection.put(put) : connection.ready.then(() => connection.put(put));
}

/** A producer's servers, and the order in which a job tries them. */
export class Pool {
  readonly #members: readonly Member[];
  readonly #tries: number;
  readonly #log: Log;

  constructor({ servers, log }: ClientSettings, tries: number, timeoutMs: number) {
    this.#members = servers.map((address) => new Member(address, timeoutMs, log));
    this.#tries = tries;
    this.#log = log;
  }

  /** Resolves to where the job was stored, or rejects with an `EnqueueError`. A job that is too big may throw at once. */
  put(job: Encoded): Promise<Receipt> {
    return this.#tryNext({ job, queue: this.#order(), reconnected: undefined, errors: undefined });
  }

  async close(): Promise<void> {
    await Promise.all(this.#members.map((member) => member.close()));
  }

  #tryNext(trip: Trip): Promise<Receipt> {
    const member = trip.queue.shift();
    if (!member) {
      const { name, args, tube, pri, delay, ttr } = trip.job;
      throw new EnqueueError({ name, args, tube, pri, delay, ttr }, [...(trip.errors?.values() ?? [])]);
    }
    const connection = member.connection();
    const reused = connection.established;
    return putOn(connection, trip.job).then(
      (id) => {
        member.failedAt = undefined;
        return { id, server: connection.server };
      },
      (error: unknown) => {
        if (!isServerError(error)) throw error;
        this.#noteFailure(trip, member, error, reused);
        return this.#tryNext(trip);
      },
    );
  }

  #noteFailure(trip: Trip, member: Member, error: ServerError, reused: boolean): void {
    if (reused && error instanceof ConnectionError && !trip.reconnected?.has(member)) {
      (trip.reconnected ??= new Set()).add(member);
      // A connection that was closed is replaced at once. Silence may be the server's own, so the others go first.
      if (!error.timedOut) {
        trip.queue.unshift(member);
        return;
      }
      trip.queue.push(member);
    }
    (trip.errors ??= new Map()).set(member, error);
    if (member.failedAt === undefined) this.#log(`Cannot enqueue on ${error.message}.`);
    member.failedAt = performance.now();
  }

  /** Random, with the resting servers last, the one that failed longest ago first among them. */
  #order(): Member[] {
    if (this.#members.length === 1) return [...this.#members];
    return this.#members
      .map((member) => ({ member, place: member.resting ? 1 + (member.failedAt ?? 0) : Math.random() }))
      .sort((a, b) => a.place - b.place)
      .slice(0, this.#tries)
      .map(({ member }) => member);
  }
}
