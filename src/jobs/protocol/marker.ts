import type { Connection, Put } from '../../beanstalk/connection.js';
import { ServerReplyError } from '../../beanstalk/errors.js';
import { MAX_UINT32 } from '../../common/limits.js';
import { performance } from '../../common/real-time.js';
import { type Marker, MARKER_TTR, readMarker, writeMarker } from '../schedules/index.js';
import { jobsIn } from './hidden-tubes.js';

/** The markers that a client has reserved on one server. */
interface Share {
  readonly connection: Connection;
  readonly ids: number[];
  readonly markers: Marker[];
}

/**
 * The state that some markers of one schedule add up to. The highest revision counts, and a marker that was put again
 * after a wipe has revision 0. But a server that was away has missed revisions, so the latest tick of any counts too.
 */
export function currentMarker(markers: readonly Marker[]): Marker | undefined {
  const [newest] = markers.toSorted((a, b) => b.revision - a.revision || b.next - a.next);
  if (!newest) return undefined;
  const alike = markers.filter(({ cron, timeZone }) => cron === newest.cron && timeZone === newest.timeZone);
  const furthest = alike.reduce((best, each) => (each.next > best.next ? each : best), newest);
  return furthest === newest ? newest : { ...newest, next: furthest.next, last: furthest.last };
}

/** Reserves what it can of a tube's markers. Resolves to how many there are. */
async function take(share: Share, tube: string): Promise<number> {
  const { connection } = share;
  // By id, since a plain reserve would take from every tube that the connection watches.
  for (let job; (job = await connection.peekReady(tube)) && (await connection.reserveJob(job.id));) {
    share.ids.push(job.id);
    const marker = readMarker(job.body);
    if (marker) share.markers.push(marker);
  }
  return jobsIn(await connection.statsTube(tube));
}

/** Each server once, however it is spelt, and in an order on which all clients agree. */
const inLockOrder = (connections: readonly Connection[]): Connection[] =>
  [...new Map(connections.map((each) => [each.instance, each]))]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, connection]) => connection);

/**
 * The right to fire or change a schedule. Each server has a copy of its marker, and the right belongs to whoever has
 * reserved every marker on every server that it reaches. So two clients exclude each other if they reach one server in
 * common. A server has more than one marker while one replaces another, after a worker died at that point, and when two
 * workers put the first. It frees the markers of a client that dies.
 */
export class MarkerLock {
  /** The marker that counts. Undefined if none can be read. */
  readonly marker: Marker | undefined;
  readonly #shares: readonly Share[];
  readonly #takenAt: number;

  private constructor(shares: readonly Share[], takenAt: number) {
    this.#shares = shares;
    this.#takenAt = takenAt;
    this.marker = currentMarker(shares.flatMap(({ markers }) => markers));
  }

  /**
   * Runs `work` with the lock. Resolves to 'taken' if another client has it, and to 'no marker' if no server has one.
   * `first` is put on each server that has none.
   */
  static async with<T>(
    connections: readonly Connection[],
    tube: string,
    work: (lock: MarkerLock) => Promise<T>,
    first?: Put,
  ): Promise<T | 'taken' | 'no marker'> {
    const takenAt = performance.now();
    const shares = inLockOrder(connections).map((connection): Share => ({ connection, ids: [], markers: [] }));
    let refusal: Error | undefined;
    try {
      for (const share of shares) {
        let count = await take(share, tube);
        if (count === 0 && first) {
          // A server that is draining does without.
          await share.connection.put(first).catch((error: unknown) => {
            if (!(error instanceof ServerReplyError)) throw error;
            refusal = error;
          });
          count = await take(share, tube);
        }
        if (count !== share.ids.length) return 'taken';
      }
      const held = shares.filter(({ ids }) => ids.length > 0);
      if (held.length === 0 && refusal) throw refusal;
      return held.length === 0 ? 'no marker' : await work(new MarkerLock(held, takenAt));
    } finally {
      const releases = shares.flatMap(({ connection, ids }) => ids.map((id) => connection.release(id, MAX_UINT32, 0)));
      await Promise.allSettled(releases);
    }
  }

  /** Whether it is sure to last a good while yet. A handler that blocks the event loop can use up the markers' ttr. */
  get fresh(): boolean {
    return performance.now() - this.#takenAt < (MARKER_TTR * 1000) / 2;
  }

  /** Whether each server has one marker, which says what the others do. */
  get tidy(): boolean {
    const { fingerprint, next } = this.marker ?? {};
    return this.#shares.every(
      ({ ids, markers: [own] }) => ids.length === 1 && own?.fingerprint === fingerprint && own?.next === next,
    );
  }

  /**
   * Stores the schedule's new state, on one server at least. Old markers go only after that, so no tube is ever empty.
   */
  async replace(marker: Omit<Marker, 'revision'>): Promise<void> {
    const put = writeMarker({ ...marker, revision: (this.marker?.revision ?? 0) + 1 });
    const results = await Promise.allSettled(
      this.#shares.map(async (share) => {
        await share.connection.put(put);
        await removeFrom(share);
      }),
    );
    if (results.every((result) => result.status === 'rejected')) throw results[0]?.reason;
  }

  async remove(): Promise<void> {
    await Promise.all(this.#shares.map(removeFrom));
  }
}

async function removeFrom(share: Share): Promise<void> {
  await Promise.all(share.ids.splice(0).map((id) => share.connection.delete(id)));
}
