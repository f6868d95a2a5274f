import { type Outcome, UnknownJobError } from '../../../jobs/index.js';
import { printable } from '../../../jobs/internal/index.js';
import { shorten } from '../../text.js';

/** The upper bounds of the histogram's buckets, in seconds. */
export const BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 900, 3600, Infinity];

/** Each name costs Prometheus 24 series, and whoever can enqueue chooses the names. */
const MAX_NAMES = 500;
const OTHER = '(other)';

/** What the attempts of one job name came to. It is plain data, so it can be sent to another process and added up. */
export interface NameCounts {
  readonly outcomes: Record<Outcome['status'], number>;
  /** For each of `BUCKETS`, the attempts that it is the first to fit. */
  readonly buckets: number[];
  seconds: number;
}

const hasNoHandler = (outcome: Outcome): boolean => 'error' in outcome && outcome.error instanceof UnknownJobError;

/** As UTF-8 has it, or two names with different halves of a surrogate pair would be one series given twice. */
const shownName = (name: string): string => Buffer.from(printable(shorten(name))).toString();

/** Counts a worker's outcomes by job name, in bounded memory. */
export class OutcomeCounts {
  readonly #byName = new Map<string, NameCounts>();

  get byName(): ReadonlyMap<string, NameCounts> {
    return this.#byName;
  }

  add(outcome: Outcome): void {
    // Names with no handler must not use up the room of those that have one.
    const counts = this.#countsOf(hasNoHandler(outcome) ? OTHER : shownName(outcome.job.name));
    const seconds = outcome.durationMs / 1000;
    const bucket = BUCKETS.findIndex((bound) => seconds <= bound);
    counts.outcomes[outcome.status]++;
    counts.buckets[bucket] = (counts.buckets[bucket] ?? 0) + 1;
    counts.seconds += seconds;
  }

  /** Adds what another process has counted. */
  merge(others: Iterable<readonly [string, NameCounts]>): void {
    for (const [name, { outcomes, buckets, seconds }] of others) {
      const counts = this.#countsOf(name);
      for (const [status, count] of Object.entries(outcomes)) counts.outcomes[status as Outcome['status']] += count;
      for (const [bucket, count] of buckets.entries()) counts.buckets[bucket] = (counts.buckets[bucket] ?? 0) + count;
      counts.seconds += seconds;
    }
  }

  /** Gives what it has counted, and starts again from nothing. */
  take(): [string, NameCounts][] {
    const taken = [...this.#byName];
    this.#byName.clear();
    return taken;
  }

  #countsOf(name: string): NameCounts {
    const known = this.#byName.get(name);
    if (known) return known;
    if (name !== OTHER && this.#byName.size - Number(this.#byName.has(OTHER)) >= MAX_NAMES)
      return this.#countsOf(OTHER);
    const outcomes = { completed: 0, retrying: 0, failed: 0, interrupted: 0 };
    const counts = { outcomes, buckets: BUCKETS.map(() => 0), seconds: 0 };
    this.#byName.set(name, counts);
    return counts;
  }
}
