import type { OutboxStats } from '../common/outbox-interface.js';
import { performance } from '../common/real-time.js';
import { dashboardTimings } from '../common/timings.js';
import { orElse } from '../common/waiting.js';
import { InvalidInputError } from '../jobs/index.js';
import { messageOf } from '../jobs/internal/index.js';
import type { Outbox } from '../outbox/index.js';
import { HttpError } from './http-reply.js';

interface Query<T = unknown> {
  readonly answer: Promise<T>;
  /** By `performance.now()`. */
  readonly startedAt: number;
}

const ageOf = ({ startedAt }: Query): number => performance.now() - startedAt;

/** What a query gives, or a 503 if it fails or has not ended `limitMs` after its start. */
async function within<T>(limitMs: number, query: Query<T>): Promise<T> {
  const giveUp = (): never => {
    throw new Error(`its database did not answer in ${limitMs / 1000} s.`);
  };
  try {
    return await orElse(query.answer, Math.max(0, limitMs - ageOf(query)), giveUp);
  } catch (error) {
    if (error instanceof InvalidInputError) throw error;
    throw new HttpError(503, `The outbox cannot be read: ${messageOf(error)}`);
  }
}

/** Reads an outbox whose database may be down or hang, and does not use up the application's connections for that. */
export class OutboxAccess {
  readonly #underWay = new Set<Query>();
  #counting: Query<OutboxStats> | undefined;

  constructor(readonly outbox: Outbox) {}

  /** While an earlier query is overdue, it starts no other. */
  read<T>(work: (outbox: Outbox) => Promise<T>, limitMs = dashboardTimings.pageMs): Promise<T> {
    const overdue = [...this.#underWay].find((query) => this.#counts(query) && ageOf(query) > limitMs);
    const never = { answer: new Promise<T>(() => undefined), startedAt: -Infinity };
    return within(limitMs, overdue ? never : this.#start(work));
  }

  /** Requests share the count that is under way. */
  stats(limitMs = dashboardTimings.pageMs): Promise<OutboxStats> {
    if (!this.#counting || !this.#counts(this.#counting)) this.#counting = this.#start((outbox) => outbox.stats());
    return within(limitMs, this.#counting);
  }

  /** The backlog for a scrape, which succeeds without it. */
  scrape(): Promise<OutboxStats | 'down'> {
    return this.stats(dashboardTimings.scrapeMs).catch(() => 'down');
  }

  /** Whether it is under way, and has not been given up. */
  #counts(query: Query): boolean {
    if (ageOf(query) > dashboardTimings.abandonMs) this.#underWay.delete(query);
    return this.#underWay.has(query);
  }

  #start<T>(work: (outbox: Outbox) => Promise<T>): Query<T> {
    const query: Query<T> = {
      startedAt: performance.now(),
      answer: work(this.outbox).finally(() => this.#underWay.delete(query)),
    };
    this.#underWay.add(query);
    return query;
  }
}

export function required(outbox: OutboxAccess | undefined): OutboxAccess {
  if (outbox) return outbox;
  throw new HttpError(404, 'This dashboard has no outbox. Give createDashboard one as its outbox option.');
}
