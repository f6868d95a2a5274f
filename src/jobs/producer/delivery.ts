import type { Connection, Put } from '../../beanstalk/connection.js';
import { ConnectionError, isServerError, type ServerError } from '../../beanstalk/errors.js';
import { EnqueueError } from '../errors.js';
import type { Receipt } from '../types.js';
import { type Member, OVERDUE_MS, SLOW_MS } from './member.js';

/** A job that was checked, with its body. */
export type Encoded = Put & { readonly name: string; readonly args: unknown };

/** What a delivery needs of its pool. */
export interface DeliveryHost {
  /** Whether the timeout is the default one, under which a slow server is passed over but not given up on. */
  readonly patient: boolean;
  /** Keeps the pool open until `answer` settles. */
  waitFor(answer: Promise<unknown>): void;
}

/**
 * One job's way through the pool. The next server is tried when one fails or is slow. A slow one stays in the running,
 * so the job fails only once every server has.
 */
export class Delivery {
  readonly #job: Encoded;
  /** The servers left to try, in order. */
  readonly #queue: Member[];
  readonly #host: DeliveryHost;
  readonly #passesSlow: boolean;
  readonly #resolve: (receipt: Receipt) => void;
  readonly #reject: (error: unknown) => void;
  /** For each new connection that it waits for, the function that ends the wait. */
  #connecting: Set<() => void> | undefined;
  /** How many servers owe the answer to its put. */
  #written = 0;
  /** How many of those puts are overdue. */
  #overdue = 0;
  #ended = false;
  /** The servers that have had their one reconnect. */
  #reconnected: Set<Member> | undefined;
  #errors: Map<Member, ServerError> | undefined;

  constructor(
    job: Encoded,
    queue: Member[],
    host: DeliveryHost,
    resolve: (receipt: Receipt) => void,
    reject: (error: unknown) => void,
  ) {
    this.#job = job;
    this.#queue = queue;
    this.#host = host;
    this.#passesSlow = host.patient && queue.length > 1;
    this.#resolve = resolve;
    this.#reject = reject;
  }

  tryNext(): void {
    if (this.#ended || this.#expected) return;
    const member = this.#queue.shift();
    if (member) {
      const connection = member.connection();
      if (connection.established) this.#put(member, connection, true);
      else this.#connect(member, connection);
    } else if (!this.#connecting?.size && this.#written === 0) {
      const { name, args, tube, pri, delay, ttr } = this.#job;
      this.#fail(new EnqueueError({ name, args, tube, pri, delay, ttr }, [...(this.#errors?.values() ?? [])]));
    }
  }

  /** Whether a server has the job and is still expected to confirm it, so that no other may get it. */
  get #expected(): boolean {
    return this.#written > this.#overdue;
  }

  /** A new connection gets no job until it has answered, so that a frozen server is not left with a duplicate. */
  #connect(member: Member, connection: Connection): void {
    const end = (then?: () => void): void => {
      if (!this.#connecting?.delete(end)) return;
      member.countWaiting(connection, -1);
      then?.();
    };
    (this.#connecting ??= new Set()).add(end);
    member.countWaiting(connection, 1);
    connection.ready.then(
      () => end(() => (this.#expected ? this.#queue.push(member) : this.#put(member, connection, false))),
      (error: unknown) => end(() => this.#onFailure(member, error, false)),
    );

    if (this.#host.patient && this.#errors?.has(member)) {
      // It has had its time. This only finds out whether it was the old connection that had died.
      member.slow.during(connection.ready, () => end(() => this.tryNext()));
    } else if (this.#passesSlow) {
      member.slow.during(connection.ready, () => this.#passOver(member, connection.silence(SLOW_MS)));
    }
  }

  #put(member: Member, connection: Connection, reused: boolean): void {
    let answer: Promise<number>;
    try {
      answer = connection.put(this.#job);
    } catch (tooBig) {
      if (this.#written === 0) this.#fail(tooBig);
      return;
    }
    let overdue = false;
    this.#written++;
    const handled = answer.then(
      (id) => this.#onStored(member, connection, id),
      (error: unknown) => {
        this.#written--;
        if (overdue) this.#overdue--;
        this.#onFailure(member, error, reused);
      },
    );

    if (!this.#passesSlow) return;
    // With two puts out, either may be the one to withdraw.
    if (this.#written > 1) this.#host.waitFor(handled);
    member.slow.during(answer, () => {
      member.rest();
      member.overdue.during(answer, () => {
        overdue = true;
        this.#overdue++;
        this.#host.waitFor(handled);
        this.#passOver(member, connection.silence(OVERDUE_MS));
      });
    });
  }

  /** Tries the next server beside a slow one. */
  #passOver(member: Member, problem: string): void {
    if (this.#queue.length === 0) return;
    member.failed(`${member.address.label}: ${problem}`);
    this.tryNext();
  }

  #onStored(member: Member, connection: Connection, id: number): Promise<void> | undefined {
    const { server } = connection;
    member.succeeded();
    if (this.#ended) return this.#withdraw(member, connection, id);
    this.#end();
    this.#resolve({ id, server });
    return undefined;
  }

  /** Deletes the copy that a slow server stored after all. */
  async #withdraw(member: Member, connection: Connection, id: number): Promise<void> {
    if (await connection.delete(id).catch(() => false)) return;
    member.log?.(`Job ${id}@${connection.server} may run twice: that server was slow, so another one stored it too.`);
  }

  #onFailure(member: Member, error: unknown, reused: boolean): void {
    if (!isServerError(error)) {
      this.#fail(error);
      return;
    }
    const reconnects = reused && error instanceof ConnectionError && !this.#reconnected?.has(member);
    if (reconnects) (this.#reconnected ??= new Set()).add(member);
    // A connection that was closed is replaced at once. Silence may be the server's own, so the others go first.
    if (reconnects && !error.timedOut) {
      this.#queue.unshift(member);
    } else {
      if (reconnects) this.#queue.push(member);
      (this.#errors ??= new Map()).set(member, error);
      member.failed(error.message);
    }
    this.tryNext();
  }

  #fail(error: unknown): void {
    this.#end();
    this.#reject(error);
  }

  #end(): void {
    this.#ended = true;
    this.#connecting?.forEach((end) => end());
  }
}
