import { Alarm, type Clock, dueSooner } from './clock.js';
import { Heap } from './heap.js';
import { moreUrgent, type ReservingClient, type ServerJob } from './server-job.js';

/** A ready job with a lower pri counts as urgent in the stats. */
const URGENT_BELOW = 1024;

const buriedEarlier = (a: ServerJob, b: ServerJob): boolean => a.turn < b.turn;

/** A named queue. It moves its jobs between their states, and hands ready ones to the clients that wait. */
export class Tube {
  readonly ready = new Heap(moreUrgent);
  readonly delayed = new Heap<ServerJob>(dueSooner);
  readonly buried = new Heap(buriedEarlier);
  /** The clients blocked in a reserve, longest first. */
  readonly waiting = new Set<ReservingClient>();
  reserved = 0;
  urgent = 0;
  using = 0;
  watching = 0;
  puts = 0;
  deletes = 0;
  pauses = 0;
  /** The length of the current pause, or 0. */
  pauseSeconds = 0;
  readonly pauseEnd = new Alarm(() => this.#resume());
  readonly #delayEnd = new Alarm(() => {
    if (this.delayed.first) this.requeue(this.delayed.first);
  });
  readonly #clock: Clock;

  constructor(
    readonly name: string,
    clock: Clock,
  ) {
    this.#clock = clock;
  }

  /** Whether it has no job and no client. */
  get abandoned(): boolean {
    return this.using + this.watching + this.puts - this.deletes === 0;
  }

  /** The job that a reserve would get. */
  get next(): ServerJob | undefined {
    return this.pauseSeconds > 0 ? undefined : this.ready.first;
  }

  put(job: ServerJob): void {
    this.puts++;
    this.#enqueue(job, job.delay);
  }

  /** Makes a job of any state ready, now or after `delay` seconds. */
  requeue(job: ServerJob, delay = 0): void {
    this.#take(job);
    this.#enqueue(job, delay);
  }

  reserve(job: ServerJob, client: ReservingClient): void {
    this.#take(job);
    job.state = 'reserved';
    job.turn = this.#clock.nextTurn();
    job.reserves++;
    this.reserved++;
    client.receive(job);
  }

  release(job: ServerJob, pri: number, delay: number): void {
    job.pri = pri;
    job.delay = delay;
    job.releases++;
    this.requeue(job, delay);
  }

  bury(job: ServerJob, pri: number): void {
    this.#take(job);
    job.state = 'buried';
    job.pri = pri;
    job.turn = this.#clock.nextTurn();
    job.buries++;
    this.buried.add(job);
  }

  kickJob(job: ServerJob): void {
    job.kicks++;
    this.requeue(job);
  }

  /** Kicks up to `bound` buried jobs, or delayed ones if none is buried, and returns how many. */
  kick(bound: number): number {
    const jobs = this.buried.size > 0 ? this.buried : this.delayed;
    let count = 0;
    for (; count < bound && jobs.first; count++) this.kickJob(jobs.first);
    return count;
  }

  delete(job: ServerJob): void {
    this.#take(job);
    this.deletes++;
  }

  /** Replaces any earlier pause, so 0 seconds resumes the tube. */
  pause(seconds: number): void {
    this.pauses++;
    this.pauseSeconds = seconds;
    if (seconds > 0) this.#clock.set(this.pauseEnd, this.#clock.after(seconds));
    else this.#resume();
  }

  /** Takes an abandoned tube off the clock, which would keep it in memory until its pause ends. */
  discard(): void {
    this.#clock.set(this.pauseEnd, Infinity);
  }

  #resume(): void {
    this.#clock.set(this.pauseEnd, Infinity);
    this.pauseSeconds = 0;
    this.#serveWaiting();
  }

  #enqueue(job: ServerJob, delay: number): void {
    if (delay > 0) {
      job.state = 'delayed';
      job.dueAt = this.#clock.after(delay);
      job.turn = this.#clock.nextTurn();
      this.delayed.add(job);
      this.#scheduleDelayEnd();
    } else {
      job.state = 'ready';
      if (job.pri < URGENT_BELOW) this.urgent++;
      this.ready.add(job);
      this.#serveWaiting();
    }
  }

  /** Takes a job out of the heap of its state. */
  #take(job: ServerJob): void {
    switch (job.state) {
      case 'ready':
        if (job.pri < URGENT_BELOW) this.urgent--;
        this.ready.remove(job);
        break;
      case 'delayed':
        this.delayed.remove(job);
        this.#scheduleDelayEnd();
        break;
      case 'buried':
        this.buried.remove(job);
        break;
      case 'reserved':
        this.reserved--;
        job.reservedBy?.surrender(job);
    }
  }

  #scheduleDelayEnd(): void {
    const { first } = this.delayed;
    this.#clock.set(this.#delayEnd, first?.dueAt ?? Infinity, first?.turn);
  }

  // A client waits only while none of its tubes has a job for it, so no other tube can hold a more urgent one.
  #serveWaiting(): void {
    for (const client of this.waiting) {
      const job = this.next;
      if (!job) return;
      this.reserve(job, client);
    }
  }
}
