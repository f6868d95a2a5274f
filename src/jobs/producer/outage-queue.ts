import { Fifo } from '../../common/fifo.js';
import { performance, sleep } from '../../common/real-time.js';
import { failoverTimings } from '../../common/timings.js';
import { type EncodedJob, optionsOf } from '../encode-job.js';
import { EnqueueError, JobCancelledError } from '../errors.js';
import type { Receipt } from '../types.js';

/** The wait after a job has failed on every server for the `count`th time. It doubles from about 20 ms. */
export const retryPause = (count: number): Promise<void> =>
  sleep(Math.min(failoverTimings.retryMs, 10 * 2 ** count) * (0.5 + Math.random() / 2));

/** For how long a job is tried. */
export interface Patience {
  /** By `performance.now()`. */
  readonly giveUpAt: number;
  /** Whether its caller has lost interest. */
  readonly isAbandoned?: (() => boolean) | undefined;
}

interface WaitingJob {
  readonly job: EncodedJob;
  readonly patience: Patience;
  readonly resolve: (receipt: Receipt | Promise<Receipt>) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Keeps the jobs that no server took, until one does or their time is up. Only the oldest is tried again, and new jobs
 * wait behind it. So they keep their order, and a long queue costs no more than a short one.
 */
export class OutageQueue {
  readonly #putOnce: (job: EncodedJob) => Promise<Receipt>;
  readonly #waiting = new Fifo<WaitingJob>();

  /** `putOnce` tries each server once. */
  constructor(putOnce: (job: EncodedJob) => Promise<Receipt>) {
    this.#putOnce = putOnce;
  }

  /** Tries to store a job while `patience` lasts. It rejects or throws as `putOnce` does. */
  put(job: EncodedJob, patience: Patience): Promise<Receipt> {
    if (this.#waiting.size > 0) return this.#wait(job, patience);
    return this.#putOnce(job).catch((error: unknown) => {
      if (error instanceof EnqueueError && performance.now() < patience.giveUpAt) return this.#wait(job, patience);
      throw error;
    });
  }

  #wait(job: EncodedJob, patience: Patience): Promise<Receipt> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ job, patience, resolve, reject });
      if (this.#waiting.size === 1) void this.#retry();
    });
  }

  async #retry(): Promise<void> {
    for (let count = 1; this.#waiting.size > 0; count++) {
      await retryPause(count);
      const oldest = this.#waiting.peek() as WaitingJob;
      try {
        if (oldest.patience.isAbandoned?.()) throw new JobCancelledError();
        oldest.resolve(await this.#putOnce(oldest.job));
      } catch (error) {
        if (error instanceof EnqueueError) {
          this.#failOverdue(error);
          continue;
        }
        oldest.reject(error);
      }
      for (const { job, patience, resolve } of this.#waiting.takeAll().slice(1)) resolve(this.#putAgain(job, patience));
      return;
    }
  }

  /** It is async, so that a job which is too big rejects. */
  async #putAgain(job: EncodedJob, patience: Patience): Promise<Receipt> {
    if (patience.isAbandoned?.()) throw new JobCancelledError();
    return this.put(job, patience);
  }

  #failOverdue({ errors }: EnqueueError): void {
    while ((this.#waiting.peek()?.patience.giveUpAt ?? Infinity) <= performance.now()) {
      const { job, reject } = this.#waiting.shift() as WaitingJob;
      reject(new EnqueueError(optionsOf(job), errors));
    }
  }
}
