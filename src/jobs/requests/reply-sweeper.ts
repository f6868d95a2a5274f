import type { Address } from '../../beanstalk/address.js';
import { Connection } from '../../beanstalk/connection.js';
import { clearTimeout, setTimeout, sleep } from '../../common/real-time.js';
import { connectionTimings, requestTimings } from '../../common/timings.js';
import { jobsIn, REPLY_PREFIX, watchersIn } from '../format/internal-tubes.js';

const ignore = (): void => undefined;

/** Deletes every report in a tube. It does not reserve them, since a watcher would pass for their producer. */
export async function emptyReplyTube(connection: Connection, tube: string): Promise<void> {
  let report = await connection.peekReady(tube);
  while (report) [, report] = await Promise.all([connection.delete(report.id), connection.peekReady(tube)]);
  connection.leaveTube();
}

/** Empties those of `tubes` whose producers are dead, and resolves to them. */
async function sweep(connection: Connection, tubes: readonly string[]): Promise<string[]> {
  const unwatched = async (among: readonly string[]): Promise<string[]> => {
    const stats = await Promise.all(among.map((tube) => connection.statsTube(tube)));
    return among.filter((_tube, index) => watchersIn(stats[index]) === 0);
  };
  let abandoned = await unwatched(tubes);
  for (
    let waitedMs = 0;
    waitedMs < requestTimings.abandonedMs && abandoned.length > 0;
    waitedMs += requestTimings.abandonedLookMs
  ) {
    await sleep(requestTimings.abandonedLookMs);
    abandoned = await unwatched(abandoned);
  }
  for (const tube of abandoned) await emptyReplyTube(connection, tube);
  return abandoned;
}

async function withReports(connection: Connection, tubes: readonly string[]): Promise<string[]> {
  const stats = await Promise.all(tubes.map((tube) => connection.statsTube(tube)));
  return tubes.filter((_tube, index) => jobsIn(stats[index]) > 0);
}

/** Empties every reply tube of the server whose producer is dead. */
export async function sweepServer(connection: Connection): Promise<void> {
  const tubes = (await connection.listTubes()).filter((tube) => tube.startsWith(REPLY_PREFIX));
  await sweep(connection, await withReports(connection, tubes));
}

/** Sees to it that no report of a worker stays on one server for good. It connects only when there is work to do. */
export class ReplySweeper {
  readonly #server: Address;
  /** The tubes that may still hold reports of this worker. */
  readonly #written = new Set<string>();
  /** The sweep that each tube had last, while that is under way. */
  readonly #sweeps = new Map<string, Promise<boolean>>();
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(server: Address) {
    this.#server = server;
  }

  /** A report was put in `tube`, whose producer may yet die before it has read the report. */
  wrote(tube: string): void {
    this.#written.add(tube);
    if (!this.#stopped) this.#timer ??= setTimeout(() => void this.#checkWritten(), requestTimings.sweepMs).unref();
  }

  /** For a tube that was seen unwatched. Resolves to whether its producer is dead, and then once the tube is empty. */
  sweep(tube: string): Promise<boolean> {
    const afterEarlier = async (dead: boolean): Promise<boolean> => {
      // The earlier sweep may have ended just before this caller's report came.
      if (dead) await this.#connected((connection) => emptyReplyTube(connection, tube));
      return dead;
    };
    const first = async (connection: Connection): Promise<boolean> => (await sweep(connection, [tube])).length > 0;
    const swept = (this.#sweeps.get(tube)?.then(afterEarlier) ?? this.#connected(first)).catch(() => false);
    this.#sweeps.set(tube, swept);
    void swept.then(() => this.#sweeps.get(tube) === swept && this.#sweeps.delete(tube));
    return swept;
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  async #checkWritten(): Promise<void> {
    const tubes = [...this.#written];
    this.#written.clear();
    let unread = tubes;
    await this.#connected(async (connection) => {
      unread = await withReports(connection, tubes);
      await sweep(connection, unread);
    }).catch(ignore);
    this.#timer = undefined;
    for (const tube of [...unread, ...this.#written]) this.wrote(tube);
  }

  async #connected<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    const connection = new Connection(this.#server, { timeoutMs: connectionTimings.silenceMs });
    try {
      return await work(connection);
    } finally {
      await connection.close();
    }
  }
}
