// What a child's main thread and its watchdog thread share: three cells, and a table of the running jobs.
import type { Delivery } from '../../../jobs/internal/index.js';

// The cells.
/** A count of the event loop's ticks. */
export const TURNS = 0;
/** The number of the work whose code ran last, or 0. */
export const RUNNING = 1;
/** 1 once the file has loaded. */
export const LOADED = 2;

/** Milliseconds, the same in every thread. */
export const clock = (): number => Number(process.hrtime.bigint() / 1000n) / 1000;

/** A process's further jobs are not watched. A row that is never used takes no memory. */
const ROWS = 65_536;
/** A row is a work's number, which is 0 in a free row, its deadline, and its delivery with the server as an index. */
const WIDTH = 6;
const DEADLINE = 1;

/** A job that is running. `deadline` is by `clock`. */
export interface WorkRow {
  readonly number: number;
  readonly deadline: number;
  readonly delivery: Delivery;
}

export const newWorkTable = (): Float64Array =>
  new Float64Array(new SharedArrayBuffer(ROWS * WIDTH * Float64Array.BYTES_PER_ELEMENT));

/** The watchdog's side. It reads only while the main thread is blocked, so the two need no lock. */
export function readWorkTable(table: Float64Array, servers: readonly string[]): WorkRow[] {
  const rows: WorkRow[] = [];
  for (let at = 0; at < table.length; at += WIDTH) {
    if (table[at] === 0) continue;
    const [number = 0, deadline = 0, id = 0, reserves = 0, stalls = 0, server = 0] = table.subarray(at, at + WIDTH);
    rows.push({ number, deadline, delivery: { id, reserves, stalls, server: servers[server] ?? '' } });
  }
  return rows;
}

/** Keeps the running jobs in shared memory, since a message for each would wake the other thread every time. */
export class WorkTableWriter {
  readonly #table: Float64Array;
  readonly #onServer: (server: string) => void;
  readonly #servers: string[] = [];
  /** Where the row of each work starts, and where the rows start that were used and are free again. */
  readonly #starts = new Map<object, number>();
  readonly #free: number[] = [];

  /** `onServer` hears of each server once, in the order of their indexes. */
  constructor(table: Float64Array, onServer: (server: string) => void) {
    this.#table = table;
    this.#onServer = onServer;
  }

  get size(): number {
    return this.#starts.size;
  }

  add(work: object, { number, deadline, delivery: { id, reserves, stalls, server } }: WorkRow): void {
    if (this.size === ROWS) return;
    if (!this.#servers.includes(server)) {
      this.#servers.push(server);
      this.#onServer(server);
    }
    const at = this.#free.pop() ?? this.size * WIDTH;
    this.#starts.set(work, at);
    this.#table.set([number, deadline, id, reserves, stalls, this.#servers.indexOf(server)], at);
  }

  extend(work: object, deadline: number): void {
    const at = this.#starts.get(work);
    if (at !== undefined) this.#table[at + DEADLINE] = deadline;
  }

  remove(work: object): void {
    const at = this.#starts.get(work);
    if (at === undefined) return;
    this.#table[at] = 0;
    this.#starts.delete(work);
    this.#free.push(at);
  }
}
