import { Fifo } from '../../common/fifo.js';
import { performance, sleep } from '../../common/real-time.js';
import { failoverTimings } from '../../common/timings.js';
import { type EncodedJob, optionsOf } from '../encode-job.js';
import { EnqueueError } from '../errors.js';
import type { Receipt } from '../types.js';

/** The wait after a job has failed on every server for the `count`th time. It doubles from about 20 ms. */
export const retryPause = (count: number): Promise<void> =>
  sleep(Math.min(failoverTimings.retryMs, 10 * 2 ** count) * (0.5 + Math.random() / 2));

interface WaitingJob {
  readonly job: EncodedJob;
  /** By `performance.now()`. */
  readonly giveUpAt: number;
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

  /** Tries to store a job until `giveUpAt`. It rejects or throws as `putOnce` does. */
  put(job: EncodedJob, giveUpAt: number): Promise<Receipt> {
    if (this.#waiting.size > 0) return this.#wait(job, giveUpAt);
    return this.#putOnce(job).catch((error: unknown) => {
      if (error instanceof EnqueueError && performance.now() < giveUpAt) return this.#wait(job, giveUpAt);
      throw error;
    });
  }

  #wait(job: EncodedJob, giveUpAt: number): Promise<Receipt> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ job, giveUpAt, resolve, reject });
      if (this.#waiting.size === 1) void this.#retry();
    });
  }

  async #retry(): Promise<void> {
    for (let count = 1; this.#waiting.size > 0; count++) {
      await retryPause(count);
      const oldest = this.#waiting.peek() as WaitingJob;
      try {
        oldest.resolve(await this.#putOnce(oldest.job));
      } catch (error) {
        if (error instanceof EnqueueError) {
          this.#failOverdue(error);
          continue;
        }
        oldest.reject(error);
      }
      for (const { job, giveUpAt, resolve } of this.#waiting.takeAll().slice(1)) resolve(this.#putAgain(job, giveUpAt));
      return;
    }
  }

  /** It is async, so that a job which is too big rejects. */
  async #putAgain(job: EncodedJob, giveUpAt: number): Promise<Receipt> {
    return this.put(job, giveUpAt);
  }

  #failOverdue({ errors }: EnqueueError): void {
    while ((this.#waiting.peek()?.giveUpAt ?? Infinity) <= performance.now()) {
      const { job, reject } = this.#waiting.shift() as WaitingJob;
      reject(new EnqueueError(optionsOf(job), errors));
    }
  }
}
