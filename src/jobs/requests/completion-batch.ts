import type { Connection } from '../../beanstalk/connection.js';
import { setImmediate } from '../../common/real-time.js';
import type { ReplyAddress } from '../format/headers.js';
import { putEnding } from './put-ending.js';

const MAX_JOBS = 64;

/**
 * Gathers the outbox jobs that complete with no result in one turn of the event loop, and puts one report for them all.
 * That report follows their deletes. Losing it does no harm, since a job that is gone with no report counts as completed.
 */
export class CompletionBatch {
  readonly #connection: Connection;
  #first: ReplyAddress | undefined;
  #also: number[] = [];

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  add(reply: ReplyAddress): void {
    if (this.#first?.tube === reply.tube && this.#also.length < MAX_JOBS) {
      this.#also.push(reply.request);
      return;
    }
    this.flush();
    this.#first = reply;
    setImmediate(() => this.flush());
  }

  /** Puts the report now. */
  flush(): void {
    const [first, also] = [this.#first, this.#also];
    if (!first) return;
    [this.#first, this.#also] = [undefined, []];
    const put = async (): Promise<number> => putEnding(this.#connection, first, { kind: 'end', also });
    put().catch(() => undefined);
  }
}
