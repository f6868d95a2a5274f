import type { Connection } from '../../beanstalk/connection.js';
import type { Receipt } from '../model/index.js';
import { type EncodedJob, receiptFor, type Server, type ServerPool } from '../protocol/index.js';
import { Failover, putOn, withdraw } from './failover.js';

const ignore = (): undefined => undefined;

/**
 * Puts jobs on one connection, which keeps their order, without waiting for the answers. Only the first job to meet
 * trouble fails over. Those behind it would overtake it, so they are put off: their stream sends them again later.
 */
export class OrderedPuts {
  readonly #server: Server;
  readonly #connection: Connection;
  /** The servers to fail over to, in order. */
  readonly #others: Server[];
  readonly #pool: ServerPool;
  /** How many more jobs it takes. */
  #room: number;
  /** How the first job that met trouble ends. */
  #failover: Promise<Receipt> | undefined;
  #putOffError: Error | undefined;

  constructor(server: Server, connection: Connection, others: Server[], pool: ServerPool, room: number) {
    this.#server = server;
    this.#connection = connection;
    this.#others = others;
    this.#pool = pool;
    this.#room = room;
  }

  /** Whether it takes another job. In a pool, a server that has become slow gets no more. */
  get open(): boolean {
    return this.#room > 0 && !(this.#passesSlow && this.#server.resting);
  }

  /** Settles as the pool's `put` does, unless it rejects because the job was put off. */
  put(job: EncodedJob): Promise<Receipt> {
    let answer: Promise<number>;
    try {
      answer = putOn(this.#connection, job);
    } catch {
      // It is too big, which it finds out again when it is sent alone.
      this.#room = 0;
      return Promise.reject(this.#putOff());
    }
    this.#room--;
    if (!this.#passesSlow) return this.#follow(job, answer);
    return new Promise((resolve) => {
      let overdue = false;
      const onAnswer = (): void => {
        if (!overdue) resolve(this.#follow(job, answer));
      };
      answer.then(onAnswer, onAnswer);
      this.#server.watchPut(answer, () => {
        overdue = true;
        resolve(this.#onOverdue(job, answer));
      });
    });
  }

  /** Whether `put` rejected with this because it put the job off. */
  hasPutOff(error: unknown): boolean {
    return error === this.#putOff();
  }

  get #passesSlow(): boolean {
    return this.#pool.hasDefaultTimeout && this.#others.length > 0;
  }

  /** Answers come in order, so a failover that has begun is that of an earlier job. */
  #follow(job: EncodedJob, answer: Promise<number>): Promise<Receipt> {
    return answer.then(
      (id) => (this.#failover ? this.#takeBack(job, id) : this.#receipt(job, id)),
      (error: unknown) => {
        if (this.#failover) throw this.#putOff();
        return this.#failOver(job, (failover) => failover.continueAfter(this.#server, error));
      },
    );
  }

  async #onOverdue(job: EncodedJob, answer: Promise<number>): Promise<Receipt> {
    const [server, connection] = [this.#server, this.#connection];
    if (!this.#failover) return this.#failOver(job, (failover) => failover.continueBeside(server, connection, answer));
    const earlier = await this.#failover.catch(ignore);
    if (!earlier) return this.#follow(job, answer);
    if (earlier.server === connection.server) {
      // The slow server was the first to answer after all, so the order holds.
      const id = await answer.catch(ignore);
      if (id !== undefined) return this.#receipt(job, id);
    } else {
      this.#pool.keepOpenFor(answer.then((id) => withdraw(server, connection, job, id), ignore));
    }
    throw this.#putOff();
  }

  #failOver(job: EncodedJob, start: (failover: Failover) => void): Promise<Receipt> {
    this.#room = 0;
    return (this.#failover = new Promise((resolve, reject) =>
      start(new Failover(job, [...this.#others], this.#pool, resolve, reject)),
    ));
  }

  /** Deletes a job that was stored behind a refused one. If a worker was quicker, the job counts as stored. */
  async #takeBack(job: EncodedJob, id: number): Promise<Receipt> {
    // Without an answer it may be gone, and twice is better than never.
    if (await this.#connection.delete(id).catch(() => true)) throw this.#putOff();
    return receiptFor(this.#connection, id, job.tube);
  }

  #receipt(job: EncodedJob, id: number): Receipt {
    this.#server.succeeded();
    return receiptFor(this.#connection, id, job.tube);
  }

  /** The message shows in the job's span, if its stream ends before it is sent again. */
  #putOff(): Error {
    return (this.#putOffError ??= new Error('The job was put off, and its stream ended before it was sent again.'));
  }
}
