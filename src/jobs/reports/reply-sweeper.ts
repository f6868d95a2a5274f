import type { Address } from '../../beanstalk/address.js';
import { Connection } from '../../beanstalk/connection.js';
import { clearTimeout, setTimeout, sleep } from '../../common/real-time.js';
import { connectionTimings, requestTimings } from '../../common/timings.js';
import { jobsIn, REPLY_PREFIX, tubesUnder, type TubeView, viewTubes } from '../protocol/index.js';

/** Deletes every report in a tube. It does not reserve them, since a watcher would pass for their producer. */
export async function emptyReplyTube(connection: Connection, tube: string): Promise<void> {
  let report = await connection.peekReady(tube);
  while (report) [, report] = await Promise.all([connection.delete(report.id), connection.peekReady(tube)]);
  connection.leaveTube();
}

async function tubesWhere(
  connection: Connection,
  tubes: readonly string[],
  test: (tube: TubeView) => boolean,
): Promise<string[]> {
  return (await viewTubes(connection, tubes)).filter(test).map(({ name }) => name);
}

/** Empties those of `tubes` whose producers are dead. */
async function sweep(connection: Connection, tubes: readonly string[]): Promise<void> {
  const unwatched = (among: readonly string[]): Promise<string[]> =>
    tubesWhere(connection, among, ({ watchers }) => watchers === 0);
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
}

const withReports = (connection: Connection, tubes: readonly string[]): Promise<string[]> =>
  tubesWhere(connection, tubes, (tube) => jobsIn(tube) > 0);

/** Empties every reply tube of the server whose producer is dead. */
export async function sweepServer(connection: Connection): Promise<void> {
  const tubes = await tubesUnder(connection, REPLY_PREFIX);
  await sweep(connection, await withReports(connection, tubes));
}

/** Sees to it that no report of a worker stays on one server for good. It has one connection, while it has work. */
export class ReplySweeper {
  readonly #server: Address;
  /** The tubes that may still hold reports of this worker. */
  readonly #written = new Set<string>();
  #checking: Promise<void> | undefined;
  /** Whether one of them has been seen with no producer since the last check began. */
  #hasUnwatched = false;
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(server: Address) {
    this.#server = server;
  }

  /** A report was put in `tube`, whose producer may yet die before it has read the report. */
  wrote(tube: string): void {
    this.#written.add(tube);
    if (this.#stopped) return;
    this.#timer ??= setTimeout(() => void (this.#checking = this.#checkWritten()), requestTimings.sweepMs).unref();
  }

  noteUnwatched(): void {
    this.#hasUnwatched = true;
  }

  /** It sweeps a last time if it knows of a producer that may be dead, which takes seconds. */
  async stop(): Promise<void> {
    this.#stopped = true;
    clearTimeout(this.#timer);
    await Promise.all([this.#checking, this.#hasUnwatched && this.#checkWritten()]);
  }

  async #checkWritten(): Promise<void> {
    let unread = [...this.#written];
    this.#written.clear();
    this.#hasUnwatched = false;
    const connection = new Connection(this.#server, { timeoutMs: connectionTimings.silenceMs });
    try {
      unread = await withReports(connection, unread);
      await sweep(connection, unread);
    } catch {
      // The next check has these tubes again.
    }
    await connection.close();
    this.#timer = undefined;
    for (const tube of [...unread, ...this.#written]) this.wrote(tube);
  }
}
