import { Subscription } from 'rxjs';
import { invalid } from '../common/checks.js';
import { isJobWriter, type WriteMethod } from '../common/outbox-interface.js';
import type { WriteEvent } from './lifecycle.js';

type WriteJob = (record: object, transaction: unknown) => Promise<unknown>;

/** The outbox checks the rest, but would not see what a spread loses or the write's transaction replaces. */
function checkOptions(method: WriteMethod, options: unknown = {}): object {
  if (typeof options !== 'object' || options === null) throw invalid('options', 'an object', options);
  if (Reflect.get(options, 'transaction') === undefined) return options;
  throw new TypeError(`${method}() has no option "transaction". A job is written in its record's transaction.`);
}

/** The jobs and the events that one kind of write brings with it, from `lifecycle.enqueue` and `publish`. */
export class RecordJobs {
  readonly #writers = new Set<WriteJob>();

  get declared(): boolean {
    return this.#writers.size > 0;
  }

  add(
    method: WriteMethod,
    outbox: unknown,
    name: string,
    toArgs: unknown,
    options: unknown = {},
  ): Subscription & Disposable {
    if (!isJobWriter(outbox))
      throw new TypeError(`${method}() needs an Outbox second. A Producer cannot join a transaction.`);
    if (typeof toArgs !== 'function')
      throw new TypeError(`${method}() needs a function from the record to the job's arguments.`);
    const forRecord = (given: unknown, record: object): unknown =>
      typeof given === 'function' ? (given as (record: object) => unknown)(record) : given;
    // So that a bad name or option fails now, and not in the middle of somebody's write.
    if (typeof options !== 'function') outbox.prepare(method, name, {}, checkOptions(method, options));

    const write: WriteJob = async (record, transaction) => {
      const [args, own] = await Promise.all([forRecord(toArgs, record), forRecord(options, record)]);
      return outbox.prepare(method, name, args, { ...checkOptions(method, own), transaction })();
    };
    this.#writers.add(write);
    const subscription = new Subscription(() => this.#writers.delete(write));
    return Object.assign(subscription, { [Symbol.dispose]: () => subscription.unsubscribe() });
  }

  async write(record: object, transaction: unknown): Promise<void> {
    for (const write of [...this.#writers]) await write(record, transaction);
  }
}

/** A write that cannot have jobs, and what to do in its place. Each way completes "To write with jobs, ...". */
export interface JoblessWrite {
  /** The call, as its caller would name it. */
  what: string;
  /** The kinds of write that it can make. */
  events: WriteEvent[];
  withJobs: string;
  without: string;
}

/** @throws TypeError if the model has jobs for a kind of write that `write` can make. */
export function refuseJobless(model: string, hasJobs: (event: WriteEvent) => boolean, write: JoblessWrite): void {
  const event = write.events.find(hasJobs);
  if (!event) return;
  throw new TypeError(
    `${model} has jobs from enqueue('${event}') or publish('${event}'), and ${write.what} would write none. ` +
      `To write with jobs, ${write.withJobs}. To write without, ${write.without}.`,
  );
}
