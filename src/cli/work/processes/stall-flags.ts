import { setTimeout } from 'node:timers/promises';
import { parseAddress } from '../../../beanstalk/address.js';
import { Connection } from '../../../beanstalk/connection.js';
import { TlsSettings } from '../../../beanstalk/tls-settings.js';
import { connectionTimings, processTimings } from '../../../common/timings.js';
import type { TlsOptions } from '../../../jobs/index.js';
import { blockedFlag, type Delivery, viewJob } from '../../../jobs/internal/index.js';
import type { BlockReport } from './messages.js';

/**
 * Keeps the flag up for the delivery that follows `lost` stalls of a job, until that delivery is over or cannot come.
 * The server drops the flag if the connection breaks.
 */
async function keepUp(connection: Connection, { id, reserves, stalls }: Delivery, lost: number): Promise<void> {
  const flag = blockedFlag({ id, reserves: reserves + lost, stalls: stalls + lost });
  connection.watch(flag);
  for (;;) {
    await setTimeout(processTimings.flagPollMs, undefined, { ref: false });
    const job = await viewJob(connection, id);
    if (!job || job.state === 'failed') break;
    // A worker that has only just reserved the job has yet to look for the flag.
    const next = job.reserves + Number(job.state !== 'running');
    if (next > reserves + lost || (next === reserves + lost && job.stalls !== stalls + lost)) break;
  }
  connection.unwatch(flag);
}

/** Tells the next worker of a job, on any machine, that the job has blocked a process. */
export class StallFlags {
  readonly #connections = new Map<string, Connection>();
  #tls: TlsSettings | undefined;

  /** Takes the `tls` option of the newest child for new connections, since a certificate may have been renewed. */
  useTls(options: TlsOptions | undefined): void {
    this.#tls = options && new TlsSettings(options);
  }

  /** Call it before the process is ended, since a waiting worker gets its jobs at once. It never rejects. */
  async raise({ blocker }: BlockReport): Promise<void> {
    // With nobody to blame, the stalls in the end bury the job at fault.
    if (!blocker) return;
    const connection = this.#connectionTo(blocker.server);
    // A reserve that the process has left waiting can get the job as it dies, which is a second stall.
    void Promise.allSettled([1, 2].map((lost) => keepUp(connection, blocker, lost)));
    await Promise.race([connection.ping(), setTimeout(processTimings.raiseFlagsMs, undefined, { ref: false })]);
  }

  async close(): Promise<void> {
    const connections = [...this.#connections.values()];
    for (const connection of connections) connection.destroy();
    await Promise.all(connections.map(({ closed }) => closed));
  }

  #connectionTo(label: string): Connection {
    const known = this.#connections.get(label);
    if (known?.open) return known;
    const address = { ...parseAddress('server', label), tls: this.#tls };
    const connection = new Connection(address, { timeoutMs: connectionTimings.silenceMs, unrefWhenIdle: true });
    this.#connections.set(label, connection);
    return connection;
  }
}
