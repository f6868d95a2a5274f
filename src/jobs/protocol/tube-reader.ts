import type { Connection, StoredJob } from '../../beanstalk/connection.js';
import type { Server } from './server.js';

/** A reader that listens waits this long for a job, and then reads again. */
export const READ_WAIT_SECONDS = 5;

/**
 * Reads a hidden tube. A tube can be read only by reserving its jobs, so this has a connection of its own. Hanging up
 * puts back every job that was not deleted.
 */
export class TubeReader {
  readonly connection: Connection;
  /** Resolves once it watches the tube. */
  readonly ready: Promise<unknown>;
  #size: number;

  /** Each read asks for `least` jobs or more. */
  constructor(
    server: Server,
    tube: string,
    readonly least = 2,
  ) {
    this.connection = server.separateConnection();
    this.ready = this.connection.watchOnly([tube]);
    this.#size = least;
  }

  /**
   * Waits up to `seconds` for one job, and takes more if they are there, all in one write. It asks for twice as many as
   * came last time, up to `most`. `onJob` gets each as it comes.
   */
  async read(seconds: number, most: number, onJob: (job: StoredJob) => void): Promise<void> {
    let taken = 0;
    const take = (job: StoredJob | undefined): void => {
      if (!job) return;
      taken++;
      onJob(job);
    };
    const reserve = (_: unknown, index: number): Promise<void> =>
      this.connection.reserve(index === 0 ? seconds : 0).then(take);
    await Promise.all(Array.from({ length: Math.min(most, this.#size) }, reserve));
    this.#size = Math.max(this.least, 2 * taken);
  }
}
