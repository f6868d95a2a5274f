import { Connection, type StoredJob } from '../../beanstalk/connection.js';
import { sleep } from '../../common/real-time.js';
import { requestTimings } from '../../common/timings.js';
import type { Connector } from '../protocol/index.js';
import { readReport, type Report } from './report.js';

const WAIT_SECONDS = 5;
const MAX_BATCH = 256;

const ignore = (): void => undefined;

/** Reads a producer's reply tube on one server. Its connection does not keep the process alive. */
export class ReplyListener {
  readonly #server: Connector;
  readonly #tube: string;
  readonly #onReport: (report: Report) => void;
  readonly #isNeeded: () => boolean;
  #connection: Connection | undefined;
  #listening = false;

  /** It reconnects only while it `isNeeded`. */
  constructor(server: Connector, tube: string, onReport: (report: Report) => void, isNeeded: () => boolean) {
    this.#server = server;
    this.#tube = tube;
    this.#onReport = onReport;
    this.#isNeeded = isNeeded;
  }

  /** Does nothing if it is listening already. */
  start(): void {
    if (!this.#listening) void this.#listen();
  }

  /** Once it is no longer needed: hangs up, and resolves to whether it had a working connection. */
  async close(): Promise<boolean> {
    const connection = this.#connection;
    const working = connection?.open === true && connection.established;
    if (working) connection.hangUp();
    else connection?.destroy();
    await connection?.closed;
    return working;
  }

  async #listen(): Promise<void> {
    for (this.#listening = true; this.#isNeeded();) {
      const connection = (this.#connection = new Connection(this.#server.address, {
        timeoutMs: this.#server.timeoutMs,
      }));
      connection.keepProcess(false);
      await this.#read(connection).catch(ignore);
      await connection.close();
      if (this.#isNeeded()) await sleep(requestTimings.reconnectMs);
    }
    this.#listening = false;
  }

  /**
   * Each round waits for one report, and takes more if they are there: the more came last time, the more it asks for.
   */
  async #read(connection: Connection): Promise<never> {
    await connection.watchOnly([this.#tube]);
    const take = (job: StoredJob | undefined): boolean => {
      if (!job) return false;
      connection.delete(job.id).catch(ignore);
      const report = readReport(job.body);
      if (report) this.#onReport(report);
      return true;
    };
    for (let size = 2; ;) {
      const reserves = Array.from({ length: size }, (_, index) => connection.reserve(index === 0 ? WAIT_SECONDS : 0));
      const taken = (await Promise.all(reserves.map((reserve) => reserve.then(take)))).filter(Boolean).length;
      size = Math.min(MAX_BATCH, 2 * Math.max(1, taken));
    }
  }
}
