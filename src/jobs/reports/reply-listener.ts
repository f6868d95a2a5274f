import type { Connection, StoredJob } from '../../beanstalk/connection.js';
import { sleep } from '../../common/real-time.js';
import { requestTimings } from '../../common/timings.js';
import { Signal } from '../../signal/index.js';
import { READ_WAIT_SECONDS, type Server, TubeReader } from '../protocol/index.js';
import { readReport, type Report } from './report.js';

const MAX_BATCH = 256;

const ignore = (): void => undefined;

/** Reads a producer's reply tube on one server. Its connection does not keep the process alive. */
export class ReplyListener {
  readonly reports = new Signal<[report: Report]>();
  readonly #server: Server;
  readonly #tube: string;
  readonly #isNeeded: () => boolean;
  #connection: Connection | undefined;
  #listening = false;

  /** It reconnects only while it `isNeeded`. */
  constructor(server: Server, tube: string, isNeeded: () => boolean) {
    this.#server = server;
    this.#tube = tube;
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
      const reader = new TubeReader(this.#server, this.#tube);
      const connection = (this.#connection = reader.connection);
      connection.keepProcess(false);
      await this.#read(reader).catch(ignore);
      await connection.close();
      if (this.#isNeeded()) await sleep(requestTimings.reconnectMs);
    }
    this.#listening = false;
  }

  async #read(reader: TubeReader): Promise<never> {
    const take = ({ id, body }: StoredJob): void => {
      reader.connection.delete(id).catch(ignore);
      const report = readReport(body);
      if (report) this.reports.emit(report);
    };
    await reader.ready;
    for (;;) await reader.read(READ_WAIT_SECONDS, MAX_BATCH, take);
  }
}
