import type { Connection } from '../../beanstalk/connection.js';
import { setImmediate } from '../../common/real-time.js';
import type { ReplyAddress } from '../format/headers.js';
import { putEnding } from './put-ending.js';

const MAX_JOBS = 64;

/**
 * Gathers the outbox jobs that complete with no result in one turn of the event loop, and puts one report for them all.
 * Their deletes follow it in the same write, so a worker that dies first leaves the jobs to run again.
 */
export class CompletionBatch {
  readonly #connection: Connection;
  #first: { readonly reply: ReplyAddress; readonly onLoss: (error: unknown) => void } | undefined;
  #also: number[] = [];
  #followers: (() => void)[] = [];

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** `onLoss` is called for one job of a report that the server does not take. */
  add(reply: ReplyAddress, onLoss: (error: unknown) => void): void {
    if (this.#first?.reply.tube === reply.tube && this.#also.length < MAX_JOBS) {
      this.#also.push(reply.request);
      return;
    }
    this.flush();
    this.#first = { reply, onLoss };
    setImmediate(() => this.flush());
  }

  /** Deletes a job, behind the report that is being gathered if there is one. */
  delete(id: number): Promise<boolean> {
    if (!this.#first) return this.#connection.delete(id);
    return new Promise((resolve) => this.#followers.push(() => resolve(this.#connection.delete(id))));
  }

  /** Puts the report now. */
  flush(): void {
    const [first, also, followers] = [this.#first, this.#also, this.#followers];
    if (!first) return;
    [this.#first, this.#also, this.#followers] = [undefined, [], []];
    const put = async (): Promise<number> => putEnding(this.#connection, first.reply, { kind: 'end', also });
    put().catch(first.onLoss);
    for (const follow of followers) follow();
    this.#connection.flush();
  }
}
