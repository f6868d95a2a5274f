import { createHash } from 'node:crypto';
import type { Address } from '../../beanstalk/address.js';
import type { ClientSettings } from '../client-options.js';
import type { Schedule } from './schedule.js';
import { ServerScheduler } from './server-scheduler.js';

/**
 * The server that keeps a schedule's marker and gets its jobs. Workers agree on it whatever the order of their lists,
 * and a change of the pool moves only the schedules that it must.
 */
function homeOf(id: string, servers: readonly Address[]): Address {
  const score = ({ label }: Address): string => createHash('sha256').update(`${label}\n${id}`).digest('hex');
  return servers.reduce((best, server) => (score(server) > score(best) ? server : best));
}

/** Fires a worker's schedules, from when it is made until `stop`. */
export class Scheduler {
  readonly #byServer: readonly ServerScheduler[];

  constructor(schedules: readonly Schedule[], { servers, log }: ClientSettings) {
    this.#byServer = servers.flatMap((server) => {
      const own = schedules.filter(({ id }) => homeOf(id, servers) === server);
      return own.length > 0 ? [new ServerScheduler(server, own, log)] : [];
    });
  }

  /** Resolves once each schedule has been tried once. */
  async tried(): Promise<void> {
    await Promise.all(this.#byServer.map(({ tried }) => tried));
  }

  async stop(): Promise<void> {
    await Promise.all(this.#byServer.map((scheduler) => scheduler.stop()));
  }
}
