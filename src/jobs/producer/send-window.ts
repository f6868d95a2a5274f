import type { AsyncResource } from 'node:async_hooks';
import type { Subscriber } from 'rxjs';
import { captureContext, isolate, isolated } from '../../common/async-context.js';
import { EnqueueError } from '../model/index.js';
import { MAX_IN_FLIGHT } from './enqueue-all.js';
import type { Target } from './enqueue-to.js';
import type { Pipeline } from './ordered-puts.js';
import type { Draft } from './producer.js';

/** A job whose receipt has not been emitted. They form a list, since `shift` on a long array would copy it. */
class Entry {
  /** It may start when another caller's job ends, but its receipt or error is that of the caller who emitted it. */
  readonly context: AsyncResource = captureContext();
  next: Entry | undefined;
  /** Its try in a pipeline, while that is in flight or has failed. */
  attempt: Promise<unknown> | undefined;
  receipt: unknown;

  constructor(readonly draft: Draft<unknown>) {}
}

/**
 * Sends the jobs of one subscription in order, and emits their receipts in order. The window starts at one job and
 * grows by one with each that is stored. After any trouble it empties, and starts at one again. Only a job that is
 * alone in it is retried, so no other can overtake that job.
 */
export class SendWindow {
  readonly #target: Target;
  readonly #subscriber: Subscriber<unknown>;
  #first: Entry | undefined;
  #last: Entry | undefined;
  #unsent: Entry | undefined;
  /** How many entries there are. */
  #count = 0;
  #size = 1;
  #inFlight = 0;
  #pipeline: Pipeline | undefined;
  #full = false;
  #troubled = false;
  #emitting = false;
  #end: (() => void) | undefined;

  constructor(target: Target, subscriber: Subscriber<unknown>) {
    this.#target = target;
    this.#subscriber = subscriber;
  }

  add(draft: Draft<unknown>): void {
    if (this.#subscriber.closed) {
      draft.done();
      return;
    }
    const entry = new Entry(draft);
    if (this.#first && this.#last) this.#last.next = entry;
    else this.#first = entry;
    this.#last = entry;
    this.#count++;
    this.#unsent ??= entry;
    this.#advance();
  }

  /** No more jobs will come. `end` waits its turn, behind those that have. */
  end(end: () => void): void {
    const context = captureContext();
    this.#end = () => context.runInAsyncScope(end);
    this.#advance();
  }

  /** Drops the jobs that wait. The producer stays open for those in a pipeline. */
  stop(): void {
    for (let entry = this.#first; entry; entry = entry.next) {
      const { draft, attempt } = entry;
      const done = (): void => draft.done();
      if (attempt) attempt.then(done, done);
      else done();
    }
    this.#first = this.#last = this.#unsent = undefined;
  }

  #advance(): void {
    // The subscriber may make the source emit, and then unsubscribe.
    if (this.#emitting) return;
    this.#emitting = true;
    while (this.#first?.receipt !== undefined) this.#emit(this.#first);
    this.#emitting = false;
    if (this.#first) this.#fill();
    else this.#end?.();
  }

  #emit(entry: Entry): void {
    this.#remove(entry);
    entry.context.runInAsyncScope(() => isolate(() => this.#subscriber.next(entry.receipt)));
    entry.draft.done();
  }

  #remove(first: Entry): void {
    this.#first = first.next;
    this.#count--;
    if (this.#unsent === first) this.#unsent = first.next;
    if (this.#last === first) this.#last = undefined;
  }

  #fill(): void {
    // Refilling by halves lets many jobs share one write.
    if (this.#full && this.#inFlight > MAX_IN_FLIGHT / 2) return;
    if (this.#inFlight === 0 && this.#first) {
      if (this.#troubled) this.#size = 1;
      this.#troubled = false;
      this.#unsent = this.#first;
      // A job that failed in one pipeline has its retries to come.
      this.#pipeline = this.#size > 1 && !this.#first.attempt ? this.#target.pipeline(this.#size) : undefined;
      if (!this.#pipeline?.open) this.#sendAlone(this.#first);
    }
    while (this.#unsent && this.#inFlight < this.#size && this.#pipeline?.open) {
      const entry = this.#unsent;
      this.#unsent = entry.next;
      if (entry.receipt === undefined) entry.context.runInAsyncScope(this.#sendOn, this, entry, this.#pipeline);
    }
    this.#full = this.#inFlight === MAX_IN_FLIGHT;
  }

  #sendOn(entry: Entry, pipeline: Pipeline): void {
    this.#inFlight++;
    entry.attempt = entry.draft.send(pipeline);
    entry.attempt.then(
      (receipt) => this.#onSettled(entry, receipt),
      (error: unknown) => {
        if (pipeline.hasPutOff(error)) entry.attempt = undefined;
        this.#troubled = true;
        this.#inFlight--;
        this.#advance();
      },
    );
  }

  #sendAlone(entry: Entry): void {
    this.#pipeline = undefined;
    this.#inFlight++;
    const send = (): Promise<unknown> => {
      const failed = entry.attempt;
      entry.attempt = undefined;
      return failed ?? entry.draft.send();
    };
    const tries = this.#target.withRetries(send, () => this.#count);
    let stored: unknown;
    const subscription = isolated(tries, entry.context).subscribe({
      next: (receipt) => (stored = receipt),
      error: (error: unknown) => this.#fail(error),
      complete: () => this.#onSettled(entry, stored),
    });
    this.#subscriber.add(subscription);
  }

  #fail(error: unknown): void {
    const values: unknown[] = [];
    for (let entry = this.#first; entry; entry = entry.next) if (!entry.receipt) values.push(entry.draft.args);
    this.#subscriber.error(error instanceof EnqueueError ? Object.assign(error, { values }) : error);
  }

  /** There is no receipt if the notifier of a `retry` has completed, which skips the job. */
  #onSettled(entry: Entry, receipt: unknown): void {
    if (this.#subscriber.closed) return;
    this.#inFlight--;
    entry.attempt = undefined;
    entry.receipt = receipt;
    if (receipt === undefined) {
      this.#size = 1;
      this.#remove(entry);
      entry.draft.done();
    } else if (this.#size < MAX_IN_FLIGHT) {
      this.#size++;
    }
    this.#advance();
  }
}
