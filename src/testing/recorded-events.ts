import type { ServerData } from '../embedded/server-data.js';
import type { ServerJob } from '../embedded/server-job.js';
import { type Group, RECORDING_TUBE } from '../jobs/internal/index.js';

/**
 * Every event that was published to a test queue. A test publishes first and runs its consumer afterwards, so here a
 * group gets the events from before it subscribed too.
 */
export class RecordedEvents {
  readonly #data: ServerData;
  readonly #nameOf: (job: ServerJob) => string;

  constructor(data: ServerData, nameOf: (job: ServerJob) => string) {
    this.#data = data;
    this.#nameOf = nameOf;
    // As if a client watched it, so that the server keeps it.
    data.openTube(RECORDING_TUBE).watching++;
  }

  /** In the order of publishing. */
  all(): ServerJob[] {
    return [...this.#data.jobs.values()].filter(({ tubeName }) => tubeName === RECORDING_TUBE);
  }

  /** Those of `groups` that have not subscribed. */
  newcomers(groups: readonly Group[]): Group[] {
    return groups.filter(({ markerTube }) => !this.#data.tubes.has(markerTube));
  }

  /** Gives each group a copy of those `events` that are for it. */
  copy(events: readonly ServerJob[], groups: readonly Group[]): void {
    const data = this.#data;
    for (const job of events) {
      const { pri, delay, ttr, body } = job;
      const name = this.#nameOf(job);
      for (const { event, tube } of groups) {
        if (event === name) data.put(data.openTube(tube), { id: ++data.lastJobId, pri, delay, ttr }, body);
      }
    }
  }
}
