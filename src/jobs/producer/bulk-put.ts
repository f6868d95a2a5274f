import { type EncodedJob, optionsOf } from '../encode-job.js';
import { EnqueueError } from '../errors.js';
import type { Receipt } from '../types.js';

type Put = (job: EncodedJob, how: 'put' | 'keepPutting') => Promise<Receipt>;

/**
 * The jobs of one `enqueueAll`. Once one has given up, the rest try only one at a time, and fail meanwhile. Otherwise
 * an outage would be waited out for each thousand.
 */
export class BulkPut {
  readonly #put: Put;
  #outage: EnqueueError | undefined;
  #isProbing = false;

  constructor(put: Put) {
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
