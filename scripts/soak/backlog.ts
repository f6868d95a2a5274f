import { Admin, type ClientOptions } from 'signalstalk/jobs';
import { MAIN, PLACES } from './plan.js';

const ALL_PLACES = Object.values(PLACES).reduce((sum, places) => sum + places);

/** What the servers hold, as of the last `look`. */
export class Backlog {
  /** The main tube's ready jobs, on the servers that are up. */
  ready = 0;
  /** Whether every server is up, and has only buried jobs. */
  empty = false;
  /** The most jobs that the workers held beyond their places. Only prefetching allows more than a few. */
  mostAhead = 0;
  readonly #admin: Admin;

  constructor(options: ClientOptions) {
    this.#admin = new Admin({ ...options, timeoutMs: 30_000 });
  }

  async look() {
    const { servers, tubes } = await this.#admin.stats();
    const { ready = 0, running = 0 } = tubes.find(({ name }) => name === MAIN) ?? {};
    this.ready = ready;
    this.empty = servers.every(({ up }) => up) && tubes.every((tube) => tube.ready + tube.running + tube.delayed === 0);
    this.mostAhead = Math.max(this.mostAhead, running - ALL_PLACES);
    return this;
  }
}
