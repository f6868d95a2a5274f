import { checkInteger, checkMs, invalid } from '../../common/checks.js';
import { MAX_UINT32 } from '../../common/limits.js';
import { checkOptionNames } from '../../common/option-names.js';
import { workerTimings } from '../../common/timings.js';
import type { Group } from '../events/index.js';
import type { Codec, RateLimit, ReserveOptions, SharedLimits } from '../model/index.js';
import { checkClientOptions, checkJobTube, type ClientSettings, isCount } from '../protocol/index.js';

/** The limits of a job name that has its own. */
export interface NameLimits {
  readonly concurrency: number;
  readonly rateLimit: RateLimit | undefined;
  readonly shared: SharedLimits | undefined;
}

/** `ReserveOptions`, checked and with the defaults filled in. */
export interface ReserveSettings extends ClientSettings {
  readonly tubes: readonly string[];
  /** The limits of those of `tubes` that have their own. */
  readonly limitsByTube?: ReadonlyMap<string, NameLimits>;
  /** The groups of those of `tubes` that hold copies of events. */
  readonly groupsByTube?: ReadonlyMap<string, Group>;
  /** Whether a `RateLimitedError` makes nobody wait, as in a test queue. */
  readonly ignoresRateLimits?: boolean;
  readonly concurrency: number;
  /** It is 'auto' only where that may prefetch anything. */
  readonly prefetch: number | 'auto';
  readonly rateLimit: RateLimit | undefined;
  readonly maxStalls: number;
  readonly heartbeatMs: number;
}

function checkRateLimit(rateLimit: RateLimit | undefined): RateLimit | undefined {
  if (!rateLimit) return undefined;
  checkOptionNames('rateLimit', rateLimit);
  return { max: checkInteger('rateLimit.max', rateLimit.max, 1), perMs: checkMs('rateLimit.perMs', rateLimit.perMs) };
}

/** A server keeps a small job for each start within the period. */
const MAX_SHARED_STARTS = 1_000_000;

function checkShared(shared: SharedLimits): SharedLimits {
  if (typeof shared !== 'object' || (shared as unknown) === null)
    throw invalid('shared', 'an object of limits', shared);
  checkOptionNames('shared', shared);
  const rateLimit = checkRateLimit(shared.rateLimit);
  const { concurrency } = shared;
  if (!rateLimit && concurrency === undefined) throw invalid('shared', 'a rateLimit, a concurrency or both', shared);
  if (concurrency !== undefined) checkInteger('shared.concurrency', concurrency, 1);
  if (rateLimit) checkInteger('shared.rateLimit.max', rateLimit.max, 1, MAX_SHARED_STARTS);
  if (rateLimit && rateLimit.perMs % 1000 !== 0) {
    throw invalid('shared.rateLimit.perMs', 'a whole number of seconds, such as 1000 or 60000', rateLimit.perMs);
  }
  return { rateLimit, concurrency };
}

/** Undefined if the options of a name set no limit. */
export function checkNameLimits(
  options: ReserveOptions & { shared?: SharedLimits | undefined },
): NameLimits | undefined {
  const { concurrency, rateLimit } = options;
  const shared = options.shared === undefined ? undefined : checkShared(options.shared);
  if (concurrency === undefined && !rateLimit && !shared) return undefined;
  const own = concurrency === undefined ? Infinity : checkInteger('concurrency', concurrency, 1);
  return { concurrency: Math.min(own, shared?.concurrency ?? Infinity), rateLimit: checkRateLimit(rateLimit), shared };
}

function checkPrefetch({ prefetch = 'auto', maxStalls, rateLimit }: ReserveOptions, codec: Codec): number | 'auto' {
  // Under a rate limit, jobs would only wait.
  if (prefetch === 'auto') return maxStalls === 1 || rateLimit || codec.defaults?.prefetch === false ? 0 : prefetch;
  if (!isCount(prefetch) || prefetch > MAX_UINT32)
    throw invalid('prefetch', `"auto" or an integer from 0 to ${MAX_UINT32}`, prefetch);
  if (prefetch > 0 && maxStalls === 1) {
    throw invalid('maxStalls', 'at least 2 with prefetch, or a crash would bury the jobs that only waited', maxStalls);
  }
  return prefetch;
}

export function checkReserveOptions(options: ReserveOptions): Omit<ReserveSettings, 'tubes'> {
  const { concurrency = 1, rateLimit, maxStalls = 5, heartbeatMs = workerTimings.heartbeatMs } = options;
  const client = checkClientOptions(options);
  return {
    ...client,
    concurrency: checkInteger('concurrency', concurrency, 1),
    prefetch: checkPrefetch(options, client.codec),
    rateLimit: checkRateLimit(rateLimit),
    maxStalls: checkInteger('maxStalls', maxStalls, 1),
    heartbeatMs: checkMs('heartbeatMs', heartbeatMs),
  };
}

export function checkTubes(tubes: unknown): string[] {
  if (!Array.isArray(tubes) || tubes.length === 0) throw invalid('tubes', 'an array of at least one tube name', tubes);
  return [...new Set(tubes.map((tube) => checkJobTube('tubes', tube)))];
}
