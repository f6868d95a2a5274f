import type { Timed } from './clock.js';

/** A job's bytes, in memory of their own: a latin1 string when small, since a Buffer costs hundreds of bytes. */
export type Body = string | Buffer;

/** What a `put` says about its job. Times are in seconds. */
export interface PutFields {
  id: number;
  pri: number;
  delay: number;
  ttr: number;
}

/** A client, as a tube sees it. */
export interface ReservingClient {
  /** Takes a job that its tube has just reserved for this client. */
  receive(job: ServerJob): void;
  /** Lets go of a job that its tube is moving to another state. */
  surrender(job: ServerJob): void;
}

/** A stored job. It sits in one heap: its client's while it is reserved, and otherwise its tube's for that state. */
export class ServerJob implements Timed {
  readonly id: number;
  readonly ttr: number;
  pri: number;
  delay: number;
  state: 'ready' | 'delayed' | 'reserved' | 'buried' = 'ready';
  reservedBy: ReservingClient | undefined;
  heapIndex = -1;
  /** When its delay or its reservation ends. */
  dueAt = 0;
  turn = 0;
  reserves = 0;
  timeouts = 0;
  releases = 0;
  buries = 0;
  kicks = 0;

  constructor(
    { id, pri, delay, ttr }: PutFields,
    readonly body: Body,
    readonly tubeName: string,
    readonly createdAt: number,
  ) {
    this.id = id;
    this.pri = pri;
    this.delay = delay;
    this.ttr = Math.max(ttr, 1);
  }
}

/** The order of reserving: the lowest pri, then the oldest. */
export function moreUrgent(a: ServerJob, b: ServerJob): boolean {
  return a.pri === b.pri ? a.id < b.id : a.pri < b.pri;
}
