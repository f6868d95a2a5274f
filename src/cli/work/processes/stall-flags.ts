import { setTimeout } from 'node:timers/promises';
import { parseAddress } from '../../../beanstalk/address.js';
import type { Connection } from '../../../beanstalk/connection.js';
import { Connector } from '../../../beanstalk/connector.js';
import { connectionTimings, processTimings } from '../../../common/timings.js';
import { stallFlag } from '../../../jobs/format/internal-tubes.js';
import type { StallCause } from '../../../jobs/reserving/stall-cause.js';
import type { Delivery } from '../../../jobs/running/work-channel.js';
import type { BlockReport } from './messages.js';

/** Each flag is a tube, and many tubes slow a server down. Further jobs count a stall. */
const MAX_EXCUSED = 1000;

/**
 * Keeps flags up for a job that is about to stall `lost` times, until the deliveries that they name are over or cannot
 * come. Each stall takes one hand-back to make up for. The server drops the flags if the connection breaks.
 */
async function keepUp(connection: Connection, job: Delivery, lost: number, ...then: StallCause[]): Promise<void> {
  const causes = [...Array<StallCause>(lost).fill('excused'), ...then];
  const [id, first, stalls] = [job.id, job.reserves + lost, job.stalls + lost];
  const flags = causes.map((cause, index) => stallFlag(cause, { id, reserves: first + index, stalls }));
  for (const flag of flags) connection.watch(flag);
  for (;;) {
    await setTimeout(processTimings.flagPollMs, undefined, { ref: false });
    const stats = await connection.statsJob(id);
    if (!stats || stats.text('state') === 'buried') break;
    // A worker that has only just reserved the job has yet to look for the flag.
    const over = stats.number('reserves') - Number(stats.text('state') === 'reserved');
    const stalled = over - stats.number('releases') - stats.number('buries');
    if (over + 1 >= first + causes.length || (over + 1 >= first && stalled !== stalls)) break;
  }
  for (const flag of flags) connection.unwatch(flag);
}

/** Tells the next workers of a blocked process's jobs, on any machine, which job was at fault and which were not. */
export class StallFlags {
  readonly #connectors = new Map<string, Connector>();

  /** Call it before the process is ended, since a waiting worker gets its jobs at once. It never rejects. */
  async raise({ blocker, others }: BlockReport): Promise<void> {
    // With nobody to blame, every job counts a stall, which in the end buries the one at fault.
    if (!blocker) return;
    const connections = [blocker, ...others.slice(0, MAX_EXCUSED)].map((job) => {
      const connection = this.#connectionTo(job.server);
      // A reserve that the process has left waiting can get the job as it dies, which is a second stall.
      const kept =
        job === blocker ? [1, 2].map((lost) => keepUp(connection, job, lost, 'blocked')) : [keepUp(connection, job, 1)];
      void Promise.allSettled(kept);
      return connection;
    });
    const raised = Promise.all([...new Set(connections)].map((connection) => connection.ping()));
    await Promise.race([raised, setTimeout(processTimings.raiseFlagsMs, undefined, { ref: false })]);
  }

  async close(): Promise<void> {
    await Promise.all([...this.#connectors.values()].map((connector) => connector.close()));
  }

  #connectionTo(server: string): Connection {
    const connector =
      this.#connectors.get(server) ?? new Connector(parseAddress('server', server), connectionTimings.silenceMs);
    this.#connectors.set(server, connector);
    return connector.connection();
  }
}
