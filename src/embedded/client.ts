import { DEFAULT_TUBE } from '../beanstalk/limits.js';
import { Alarm, dueSooner } from './clock.js';
import { Heap } from './heap.js';
import type { ReplyWriter } from './reply-writer.js';
import type { ClientStatus, ServerData } from './server-data.js';
import { moreUrgent, type ReservingClient, type ServerJob } from './server-job.js';
import type { Tube } from './tube.js';

/** In this last stretch of a held job's ttr, its client is not left waiting for another. */
const SAFETY_MARGIN_MS = 1000;

/** The server's view of one connection: its tubes, the jobs it holds, and the reserve it may be blocked in. */
export class Client implements ClientStatus, ReservingClient {
  used: Tube;
  readonly watched = new Set<Tube>();
  isProducer = false;
  isWorker = false;
  isWaiting = false;
  readonly #held = new Heap<ServerJob>(dueSooner);
  readonly #ttrEnd = new Alarm(() => this.#expire());
  readonly #waitEnd = new Alarm(() => this.interrupt(this.#waitEndReply));
  #waitEndReply = '';
  readonly #data: ServerData;
  readonly #writer: ReplyWriter;
  readonly #onWake: () => void;

  /** `onWake` is called when a blocked reserve ends, perhaps in the middle of another client's command. */
  constructor(data: ServerData, writer: ReplyWriter, onWake: () => void) {
    this.#data = data;
    this.#writer = writer;
    this.#onWake = onWake;
    data.clients.add(this);
    data.totalConnections++;
    this.used = data.openTube(DEFAULT_TUBE);
    this.used.using++;
    this.watch(DEFAULT_TUBE);
  }

  use(name: string): void {
    const previous = this.used;
    this.used = this.#data.openTube(name);
    this.used.using++;
    previous.using--;
    this.#data.sweep(previous);
  }

  watch(name: string): void {
    const tube = this.#data.openTube(name);
    if (!this.watched.has(tube)) tube.watching++;
    this.watched.add(tube);
  }

  ignore(tube: Tube): void {
    if (this.watched.delete(tube)) tube.watching--;
    this.#data.sweep(tube);
  }

  /** Answers now if it can, and otherwise blocks for at most `timeout` seconds. */
  reserve(timeout: number): void {
    this.isWorker = true;
    if (this.#data.delaySkippers > 0) this.#data.skipDelay(this.watched);
    let best: ServerJob | undefined;
    for (const { next } of this.watched) if (next && (!best || moreUrgent(next, best))) best = next;
    if (best) this.#data.tubeOf(best).reserve(best, this);
    else this.#wait(timeout);
  }

  /** Ends a blocked reserve with this reply. */
  interrupt(reply: string): void {
    this.#stopWaiting();
    this.#writer.line(reply);
  }

  receive(job: ServerJob): void {
    this.#stopWaiting();
    this.isWorker = true;
    job.reservedBy = this;
    this.#startTtr(job);
    this.#writer.job('RESERVED', job);
  }

  touch(job: ServerJob): void {
    this.#held.remove(job);
    this.#startTtr(job);
  }

  surrender(job: ServerJob): void {
    job.reservedBy = undefined;
    this.#held.remove(job);
    this.#scheduleTtrEnd();
  }

  /** Hands back its jobs, in the order it reserved them, and leaves its tubes. Only the first call counts. */
  disconnect(): void {
    if (!this.#data.clients.delete(this)) return;
    this.#stopWaiting();
    for (const job of this.#held.toArray().sort((a, b) => a.turn - b.turn)) this.#data.tubeOf(job).requeue(job);
    for (const tube of this.watched) this.ignore(tube);
    this.used.using--;
    this.#data.sweep(this.used);
  }

  #wait(timeout: number): void {
    const { clock } = this.#data;
    const marginAt = (this.#held.first?.dueAt ?? Infinity) - SAFETY_MARGIN_MS;
    const timeoutAt = clock.after(timeout);
    const endAt = Math.min(marginAt, timeoutAt);
    this.#waitEndReply = marginAt <= timeoutAt ? 'DEADLINE_SOON' : 'TIMED_OUT';
    if (endAt <= clock.now) {
      this.#writer.line(this.#waitEndReply);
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
    this.#data.clock.set(this.#waitEnd, Infinity);
    this.#onWake();
  }

  #startTtr(job: ServerJob): void {
    job.dueAt = this.#data.clock.after(job.ttr);
    this.#held.add(job);
    this.#scheduleTtrEnd();
  }

  #scheduleTtrEnd(): void {
    const { first } = this.#held;
    this.#data.clock.set(this.#ttrEnd, first?.dueAt ?? Infinity, first?.turn);
  }

  #expire(): void {
    const job = this.#held.first;
    if (!job) return;
    job.timeouts++;
    this.#data.jobTimeouts++;
    this.#data.tubeOf(job).requeue(job);
  }
}
