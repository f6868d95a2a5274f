import type { Connection } from '../../beanstalk/connection.js';
import { MAX_UINT32 } from '../../common/limits.js';
import { performance } from '../../common/real-time.js';
import { jobsIn } from '../format/internal-tubes.js';
import { type Marker, MARKER_TTR, readMarker, writeMarker } from '../format/schedule-marker.js';

/** A marker that was put again after a wipe has revision 0. Of two such, the later tick cannot repeat one. */
const newestFirst = (a: Marker, b: Marker): number => b.revision - a.revision || b.next - a.next;

/**
 * The right to fire or change a schedule, which belongs to whoever has reserved every marker in its tube. There is more
 * than one marker while one replaces another, after a worker died at that point, and when two workers put the first.
 * The server frees the markers of a client that dies.
 */
export class MarkerLock {
  /** The marker that counts. Undefined if none can be read. */
  readonly marker: Marker | undefined;
  readonly #connection: Connection;
  readonly #takenAt: number;
  #held: readonly number[];

  private constructor(connection: Connection, held: readonly number[], markers: Marker[], takenAt: number) {
    this.#connection = connection;
    this.#held = held;
    this.#takenAt = takenAt;
    this.marker = markers.sort(newestFirst)[0];
  }

  /** Runs `work` with the lock. Resolves to 'taken' if another client has it, and to 'no marker' for an empty tube. */
  static async with<T>(
    connection: Connection,
    tube: string,
    work: (lock: MarkerLock) => Promise<T>,
  ): Promise<T | 'taken' | 'no marker'> {
    const takenAt = performance.now();
    const [held, markers]: [number[], Marker[]] = [[], []];
    // By id, since a plain reserve would take from every tube that the connection watches.
    for (let job; (job = await connection.peekReady(tube)) && (await connection.reserveJob(job.id));) {
      held.push(job.id);
      const marker = readMarker(job.body);
      if (marker) markers.push(marker);
    }
    const lock = new MarkerLock(connection, held, markers, takenAt);
    try {
      const count = jobsIn(await connection.statsTube(tube));
      if (count === 0) return 'no marker';
      return count === held.length ? await work(lock) : 'taken';
    } finally {
      await lock.#release();
    }
  }

  /** Whether it is sure to last a good while yet. A handler that blocks the event loop can use up the markers' ttr. */
  get fresh(): boolean {
    return performance.now() - this.#takenAt < (MARKER_TTR * 1000) / 2;
  }

  /** Whether the tube has nothing but the marker that counts. */
  get tidy(): boolean {
    return this.#held.length === 1;
  }

  /** Stores the schedule's new state. The old markers go only after that, so the tube is never empty. */
  async replace(marker: Omit<Marker, 'revision'>): Promise<void> {
    await this.#connection.put(writeMarker({ ...marker, revision: (this.marker?.revision ?? 0) + 1 }));
    await this.remove();
  }

  async remove(): Promise<void> {
    const held = this.#held;
    this.#held = [];
    await Promise.all(held.map((id) => this.#connection.delete(id)));
  }

  async #release(): Promise<void> {
    await Promise.all(this.#held.map((id) => this.#connection.release(id, MAX_UINT32, 0)));
  }
}
