import type { Stats } from '../../beanstalk/stats-reader.js';
import { performance } from '../../common/real-time.js';
import { adminTimings } from '../../common/timings.js';
import type { Codec } from '../types.js';
import { contains, MAX_PAGE_BYTES } from './body.js';
import { describeJobs, type PeekedJob, peekJob } from './job-info.js';
import type { JobScan } from './job-scan.js';
import type { JobInfo } from './types.js';

/** About how many bytes of bodies are asked for at a time. */
const PEEK_BYTES = 16 * 2 ** 20;
/** How many are asked for where the server allows huge ones: at first, and once they have proved small. */
const PEEKS = { first: 4, most: 64 };

/** The newest first. Times are rough, so they only decide between servers, and each server's jobs keep their order. */
function inOrder(jobs: readonly JobInfo[]): JobInfo[] {
  const times = new Map<string, number>();
  const timed = [...jobs]
    .sort((a, b) => b.id - a.id)
    .map((job) => {
      const time = Math.min(times.get(job.server) ?? Infinity, job.enqueuedAt.getTime());
      times.set(job.server, time);
      return { job, time };
    });
  return timed.sort((a, b) => b.time - a.time).map(({ job }) => job);
}

/** One page, as the servers fill it. */
export class JobPageBuilder {
  readonly #jobs: JobInfo[] = [];
  readonly #deadline = performance.now() + adminTimings.pageBudgetMs;
  #bytes = 0;
  #largestBody: number | undefined;

  constructor(
    readonly limit: number,
    /** In lower case. */
    readonly search: string,
    readonly codec: Codec,
  ) {}

  get jobs(): JobInfo[] {
    return inOrder(this.#jobs);
  }

  /** How many more jobs it takes. */
  get room(): number {
    return this.#isTooBig || this.#isLate ? 0 : this.limit - this.#jobs.length;
  }

  get #isLate(): boolean {
    return performance.now() > this.#deadline;
  }

  get #isTooBig(): boolean {
    return this.#bytes > MAX_PAGE_BYTES;
  }

  /** Adds up to `share` of these jobs, or none if it rejects. Resolves to how many it has dealt with. */
  async take({ connector, connection, filter }: JobScan, jobs: readonly Stats[], share: number): Promise<number> {
    const matches: PeekedJob[] = [];
    let dealtWith = 0;
    const isFull = (): boolean => matches.length === share || this.#isTooBig;
    while (dealtWith < jobs.length && !isFull() && !(dealtWith > 0 && this.#isLate)) {
      const count = Math.min(this.#peeksAtOnce(connection.maxJobSize), this.search ? Infinity : share - matches.length);
      const peeks = jobs.slice(dealtWith, dealtWith + count).map((stats) => peekJob(connection, stats));
      for (const job of await Promise.all(peeks)) {
        this.#largestBody = Math.max(this.#largestBody ?? 1, job?.cut ? Infinity : (job?.body.length ?? 0));
        if (job && (!this.search || contains(job, this.search))) {
          if (!isFull()) this.#bytes += job.body.length;
          if (isFull()) break;
          matches.push(job);
        }
        dealtWith++;
      }
    }
    const described = await describeJobs(connector, connection, matches, this.codec);
    this.#jobs.push(...described.filter(({ state }) => filter.states.includes(state)));
    return dealtWith;
  }

  #peeksAtOnce(maxJobSize: number): number {
    const bySeen = Math.min(PEEKS.most, PEEK_BYTES / (this.#largestBody ?? Infinity));
    return Math.floor(Math.max(PEEKS.first, bySeen, PEEK_BYTES / maxJobSize));
  }
}
