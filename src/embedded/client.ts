import { DEFAULT_TUBE } from '../beanstalk/limits.js';
import { Alarm, dueSooner } from './clock.js';
import { Heap } from './heap.js';
import { type Job, moreUrgent } from './job.js';
import type { Output } from './output.js';
import type { Store } from './store.js';
import type { Tube } from './tube.js';

/** In this last stretch of a held job's ttr, its client is not left waiting for another. */
const SAFETY_MARGIN_MS = 1000;

/** The server's view of one connection: its tubes, the jobs it holds, and the reserve it may be blocked in. */
export class Client {
  used: Tube;
  readonly watched = new Set<Tube>();
  isProducer = false;
  isWorker = false;
  isWaiting = false;
  readonly #held = new Heap<Job>(dueSooner);
  readonly #ttrEnd = new Alarm(() => this.#expire());
  readonly #waitEnd = new Alarm(() => this.interrupt(this.#waitEndReply));
  #waitEndReply = '';
  readonly #store: Store;
  readonly #output: Output;
  readonly #onWake: () => void;

  /** `onWake` is called when a blocked reserve ends, perhaps in the middle of another client's command. */
  constructor(store: Store, output: Output, onWake: () => void) {
    this.#store = store;
    this.#output = output;
    this.#onWake = onWake;
    store.clients.add(this);
    store.totalConnections++;
    this.used = store.openTube(DEFAULT_TUBE);
    this.used.using++;
    this.watch(DEFAULT_TUBE);
  }

  use(name: string): void {
    const previous = this.used;
    this.used = this.#store.openTube(name);
    this.used.using++;
    previous.using--;
    this.#store.sweep(previous);
  }

  watch(name: string): void {
    const tube = this.#store.openTube(name);
    if (!this.watched.has(tube)) tube.watching++;
    this.watched.add(tube);
  }

  ignore(tube: Tube): void {
    if (this.watched.delete(tube)) tube.watching--;
    this.#store.sweep(tube);
  }

  /** Answers now if it can, and otherwise blocks for at most `timeout` seconds. */
  reserve(timeout: number): void {
    this.isWorker = true;
    if (this.#store.delaySkippers > 0) this.#store.skipDelay(this.watched);
    let best: Job | undefined;
    for (const { next } of this.watched) if (next && (!best || moreUrgent(next, best))) best = next;
    if (best) best.tube.reserve(best, this);
    else this.#wait(timeout);
  }

  /** Ends a blocked reserve with this reply. */
  interrupt(reply: string): void {
    this.#stopWaiting();
    this.#output.line(reply);
  }

  /** Takes a job that its tube has just reserved for this client. */
  receive(job: Job): void {
    this.#stopWaiting();
    this.isWorker = true;
    job.holder = this;
    this.#startTtr(job);
    this.#output.job('RESERVED', job);
  }

  touch(job: Job): void {
    this.#held.remove(job);
    this.#startTtr(job);
  }

  /** Lets go of a job that its tube is moving to another state. */
  surrender(job: Job): void {
    job.holder = undefined;
    this.#held.remove(job);
    this.#scheduleTtrEnd();
  }

  /** Hands back its jobs, in the order it reserved them, and leaves its tubes. Only the first call counts. */
  disconnect(): void {
    if (!this.#store.clients.delete(this)) return;
    this.#stopWaiting();
    for (const job of this.#held.toArray().sort((a, b) => a.turn - b.turn)) job.tube.requeue(job);
    for (const tube of this.watched) this.ignore(tube);
    this.used.using--;
    this.#store.sweep(this.used);
  }

  #wait(timeout: number): void {
    const { clock } = this.#store;
    const marginAt = (this.#held.first?.dueAt ?? Infinity) - SAFETY_MARGIN_MS;
    const timeoutAt = clock.after(timeout);
    const endAt = Math.min(marginAt, timeoutAt);
    this.#waitEndReply = marginAt <= timeoutAt ? 'DEADLINE_SOON' : 'TIMED_OUT';
    if (endAt <= clock.now) {
      this.#output.line(this.#waitEndReply);
      return;
    }
    this.isWaiting = true;
    for (const tube of this.watched) tube.waiting.add(this);
    clock.set(this.#waitEnd, endAt);
  }

  #stopWaiting(): void {
    if (!this.isWaiting) return;
    this.isWaiting = false;
    for (const tube of this.watched) tube.waiting.delete(this);
    this.#store.clock.set(this.#waitEnd, Infinity);
    this.#onWake();
  }

  #startTtr(job: Job): void {
    job.dueAt = this.#store.clock.after(job.ttr);
    this.#held.add(job);
    this.#scheduleTtrEnd();
  }

  #scheduleTtrEnd(): void {
    const { first } = this.#held;
    this.#store.clock.set(this.#ttrEnd, first?.dueAt ?? Infinity, first?.turn);
  }

  #expire(): void {
    const job = this.#held.first;
    if (!job) return;
    job.timeouts++;
    this.#store.jobTimeouts++;
    job.tube.requeue(job);
  }
}
