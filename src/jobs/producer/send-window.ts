import type { AsyncResource } from 'node:async_hooks';
import type { Observable, Subscriber } from 'rxjs';
import { captureContext, isolate, isolated } from '../../common/async-context.js';
import { EnqueueError } from '../model/index.js';
import { MAX_IN_FLIGHT } from './enqueue-all.js';
import type { OrderedPuts } from './ordered-puts.js';
import type { Draft } from './producer.js';

/** For drafts that keep their order by themselves, so that any number may be under way. */
export const IN_ORDER = 'in order';

/** Where the jobs of `enqueueTo`, or the events of `publishTo`, go. */
export interface Target {
  draft(args: unknown): Draft<unknown>;
  /** A way to send several jobs at once and in order, if there is one just now. */
  orderedPuts(window: number): OrderedPuts | typeof IN_ORDER | undefined;
  /** Calls `send`, and again as the `retry` option says. `waiting` counts the values that are not stored yet. */
  withRetries(send: () => Promise<unknown>, waiting: () => number): Observable<unknown>;
}

/** A job whose receipt has not been emitted. They form a list, since `shift` on a long array would copy it. */
class WindowEntry {
  /** It may start when another caller's job ends, but its receipt or error is that of the caller who emitted it. */
  readonly context: AsyncResource = captureContext();
  next: WindowEntry | undefined;
  /** Its try among ordered puts, while that is in flight or has failed. */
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
  #first: WindowEntry | undefined;
  #last: WindowEntry | undefined;
  #unsent: WindowEntry | undefined;
  /** How many entries there are. */
  #count = 0;
  #size = 1;
  #inFlight = 0;
  #puts: ReturnType<Target['orderedPuts']>;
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
    const entry = new WindowEntry(draft);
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

  /** Drops the jobs that wait. The producer stays open for those that are in flight. */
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

  #emit(entry: WindowEntry): void {
    this.#remove(entry);
    entry.context.runInAsyncScope(() => isolate(() => this.#subscriber.next(entry.receipt)));
    entry.draft.done();
  }

  #remove(first: WindowEntry): void {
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
      // A job that failed among ordered puts has its retries to come.
      this.#puts = this.#size > 1 && !this.#first.attempt ? this.#target.orderedPuts(this.#size) : undefined;
      if (!this.#takesMore) this.#sendAlone(this.#first);
    }
    while (this.#unsent && this.#inFlight < this.#size && this.#takesMore) {
      const entry = this.#unsent;
      this.#unsent = entry.next;
      if (entry.receipt === undefined) entry.context.runInAsyncScope(this.#sendOn, this, entry);
    }
    this.#full = this.#inFlight === MAX_IN_FLIGHT;
  }

  get #takesMore(): boolean {
    return this.#puts === IN_ORDER || this.#puts?.open === true;
  }

  #sendOn(entry: WindowEntry): void {
    const puts = this.#puts === IN_ORDER ? undefined : this.#puts;
    this.#inFlight++;
    entry.attempt = entry.draft.send(puts);
    entry.attempt.then(
      (receipt) => this.#onSettled(entry, receipt),
      (error: unknown) => {
        if (puts?.hasPutOff(error)) entry.attempt = undefined;
        this.#troubled = true;
        this.#inFlight--;
        this.#advance();
      },
    );
  }

  #sendAlone(entry: WindowEntry): void {
    this.#puts = undefined;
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
  #onSettled(entry: WindowEntry, receipt: unknown): void {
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
