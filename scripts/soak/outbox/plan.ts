import type { Draw } from '../draw.js';

export const WRITERS = 2;
/** A lane commits one transaction after another. Each writer has several, so rows commit out of their order. */
export const LANES = 8;
export const JOBS_PER_TRANSACTION = 5;
const KEYS_PER_LANE = 25;
const PARENTS_WITHIN = 200;
const TENANTS = 12;

interface Tenancy {
  tenant?: string;
  tenantConcurrency?: number;
}

/** One job in 4 has a tenant, which has 1, 2 or 3 places. */
export function tenancyOf(n: number): Tenancy {
  const tenant = (n / 4) % TENANTS;
  return n % 4 === 0 ? { tenant: String(tenant), tenantConcurrency: 1 + (tenant % 3) } : {};
}

export interface PlannedJob {
  tenancy: Tenancy;
  n: number;
  ms: number;
  failures: number;
  key?: string;
  after?: number[];
  /** A job whose id is enqueued once more after this one, which must have no effect. */
  repeats?: number;
}

export interface PlannedTransaction {
  jobs: PlannedJob[];
  /** The key of its event, which has the number of its first job. */
  eventKey: string;
  /** Whether its first try rolls back. */
  rollsBack: boolean;
  /** How long it stays open once its jobs are written. */
  holdMs: number;
}

/**
 * One job in 3 has a key, one in 10 has parents, one in 25 fails at first, and one in 20 repeats an id. A job waits
 * only for lower numbers, so there is no circle. A parent may be of another lane, and so commit after its child.
 */
function planJob(draw: Draw, n: number, lane: number) {
  const luck = draw('failures', n);
  const job: PlannedJob = {
    n,
    tenancy: tenancyOf(n),
    ms: Math.floor(draw('ms', n) * 10),
    failures: [0.04, 0.005].filter((odds) => luck < odds).length,
  };
  // The lower keys of a lane are the busier ones, so that some lines are long.
  if (draw('keyed', n) < 1 / 3) job.key = `${lane}-${Math.floor(draw('key', n) ** 1.5 * KEYS_PER_LANE)}`;
  if (n > 0 && draw('child', n) < 0.1) {
    const parent = (index: number) => n - 1 - Math.floor(draw(`parent ${index}`, n) * Math.min(n, PARENTS_WITHIN));
    job.after = [...new Set(Array.from({ length: 1 + Math.floor(draw('parents', n) * 3) }, (_, at) => parent(at)))];
  }
  if (draw('repeats', n) < 0.05) {
    // Itself, or an earlier job of its lane, so that the first is certain to be there.
    const earlier = n - Math.floor(draw('repeated', n) * 10) * LANES * JOBS_PER_TRANSACTION;
    job.repeats = earlier < 0 ? n : earlier;
  }
  return job;
}

/** The transactions of one key are all in the same lane, and so commit in their order. */
export const eventKeyOf = (first: number) => String((first / JOBS_PER_TRANSACTION) % (LANES * KEYS_PER_LANE));

/** Each lane's transactions. One in 10 rolls back, and one in 20 stays open for longer than a relay's poll. */
export function planLanes(draw: Draw, jobs: number) {
  const lanes = Array.from({ length: LANES }, (): PlannedTransaction[] => []);
  for (let first = 0; first < jobs; first += JOBS_PER_TRANSACTION) {
    const lane = (first / JOBS_PER_TRANSACTION) % LANES;
    const length = Math.min(JOBS_PER_TRANSACTION, jobs - first);
    lanes[lane]?.push({
      jobs: Array.from({ length }, (_, index) => planJob(draw, first + index, lane)),
      eventKey: eventKeyOf(first),
      rollsBack: draw('rolls back', first) < 0.1,
      holdMs: draw('held', first) < 0.05 ? 60 : 0,
    });
  }
  return lanes;
}
