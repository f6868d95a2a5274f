import { EnqueueError, type Receipt } from '../model/index.js';
import { type EncodedJob, optionsOf } from '../protocol/index.js';

/** How many jobs of one `enqueueAll` or one stream may await their answers. */
export const MAX_IN_FLIGHT = 1024;

/** Keeps a result's place. */
const PENDING: PromiseRejectedResult = { status: 'rejected', reason: undefined };

/**
 * `Promise.allSettled` over `start(item)`, which takes the next item only while fewer than `limit` are in flight. If
 * `items` throws, that is rethrown once those in flight have settled.
 */
export async function settleAll<Item, Result>(
  items: Iterable<Item> | AsyncIterable<Item>,
  limit: number,
  start: (item: Item) => Promise<Result>,
  onSettled: (result: PromiseSettledResult<Result>) => void,
): Promise<PromiseSettledResult<Result>[]> {
  const results: PromiseSettledResult<Result>[] = [];
  let inFlight = 0;
  let waiting: { level: number; wake: () => void } | undefined;

  const downTo = (level: number): Promise<void> =>
    new Promise((wake) => {
      if (inFlight <= level) wake();
      else waiting = { level, wake };
    });

  const settle = (index: number, result: PromiseSettledResult<Result>): void => {
    onSettled((results[index] = result));
    if (--inFlight === waiting?.level) waiting.wake();
  };

  /** Returns whether the limit is reached. */
  const launch = (item: Item): boolean => {
    const index = results.push(PENDING) - 1;
    const reject = (reason: unknown): void => settle(index, { status: 'rejected', reason });
    inFlight++;
    try {
      start(item).then((value) => settle(index, { status: 'fulfilled', value }), reject);
    } catch (error) {
      reject(error);
    }
    return inFlight >= limit;
  };

  // Refilling by halves lets many items share one write.
  const half = Math.floor(limit / 2);
  try {
    if (Symbol.asyncIterator in items) {
      for await (const item of items) if (launch(item)) await downTo(half);
    } else {
      for (const item of items) if (launch(item)) await downTo(half);
    }
  } finally {
    await downTo(0);
  }
  return results;
}

type PutJob = (job: EncodedJob, how: 'put' | 'keepPutting') => Promise<Receipt>;

/**
 * The jobs of one `enqueueAll`. Once one has given up, the rest try only one at a time, and fail meanwhile. Otherwise
 * an outage would be waited out for each thousand.
 */
export class BulkPut {
  readonly #put: PutJob;
  #outage: EnqueueError | undefined;
  #isProbing = false;

  constructor(put: PutJob) {
    this.#put = put;
  }

  put(job: EncodedJob): Promise<Receipt> {
    if (!this.#outage) return this.#put(job, 'keepPutting');
    if (this.#isProbing) throw new EnqueueError(optionsOf(job), this.#outage.errors);
    const stored = this.#put(job, 'put');
    this.#isProbing = true;
    return stored.finally(() => (this.#isProbing = false));
  }

  note(result: PromiseSettledResult<Receipt>): void {
    if (result.status === 'fulfilled') this.#outage = undefined;
    else if (result.reason instanceof EnqueueError) this.#outage = result.reason;
  }
}
