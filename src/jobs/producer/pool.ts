import type { Connection, Put } from '../../beanstalk/connection.js';
import { ConnectionError, isServerError, type ServerError } from '../../beanstalk/errors.js';
import { Link } from '../../beanstalk/link.js';
import type { ClientSettings } from '../client-options.js';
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

  /** Resolves to where the job was stored, or else to what went wrong on each server that was tried. */
  async put(put: Put): Promise<Receipt | ServerError[]> {
    const queue = this.#order();
    let reconnected: Set<Member> | undefined;
    let errors: Map<Member, ServerError> | undefined;

    for (let member = queue.shift(); member; member = queue.shift()) {
      const connection = member.connection();
      const reused = connection.established;
      try {
        const id = await putOn(connection, put);
        member.failedAt = undefined;
        return { id, server: connection.server };
      } catch (error) {
        if (!isServerError(error)) throw error;
        const stale = reused && error instanceof ConnectionError && !reconnected?.has(member);
        if (stale) (reconnected ??= new Set()).add(member);
        // A connection that was closed is replaced at once. Silence may be the server's own, so the others go first.
        if (stale && !error.timedOut) {
          queue.unshift(member);
          continue;
        }
        if (stale) queue.push(member);
        (errors ??= new Map()).set(member, error);
        if (member.failedAt === undefined) this.#log(`Cannot enqueue on ${error.message}.`);
        member.failedAt = performance.now();
      }
    }
    return [...(errors?.values() ?? [])];
  }

  async close(): Promise<void> {
    await Promise.all(this.#members.map((member) => member.close()));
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
