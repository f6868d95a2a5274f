import type { Client } from './client.js';
import type { Timed } from './clock.js';
import type { Tube } from './tube.js';

/** A job's bytes, in memory of their own: a latin1 string when small, since a Buffer costs hundreds of bytes. */
export type Body = string | Buffer;

/** What a `put` says about its job. Times are in seconds. */
export interface Put {
  id: number;
  pri: number;
  delay: number;
  ttr: number;
}

/** A stored job. It sits in the one heap that goes with its state: its tube's, or that of its holder. */
export class Job implements Timed {
  readonly id: number;
  readonly ttr: number;
  pri: number;
  delay: number;
  state: 'ready' | 'delayed' | 'reserved' | 'buried' = 'ready';
  holder: Client | undefined;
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
    { id, pri, delay, ttr }: Put,
    readonly body: Body,
    readonly tube: Tube,
    readonly createdAt: number,
  ) {
    this.id = id;
    this.pri = pri;
    this.delay = delay;
    this.ttr = Math.max(ttr, 1);
  }
}

/** The order of reserving: the lowest pri, then the oldest. */
export function moreUrgent(a: Job, b: Job): boolean {
  return a.pri === b.pri ? a.id < b.id : a.pri < b.pri;
}
