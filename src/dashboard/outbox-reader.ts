import type { OutboxBacklog, OutboxStats } from '../common/outbox-interface.js';
import { performance } from '../common/real-time.js';
import { cut } from '../common/text.js';
import { dashboardTimings } from '../common/timings.js';
import { orElse } from '../common/waiting.js';
import { InvalidInputError } from '../jobs/index.js';
import { argsText, messageOf } from '../jobs/internal/index.js';
import { pagingOf, ROW_TEXT } from './api.js';
import { HttpError } from './http-reply.js';
import type { BlockedView } from './views.js';

const MAX_BLOCKERS = 20;

/** What `query` gives, or a 503 if it fails or has not ended `limitMs` after `startedAt`. */
async function within<T>(limitMs: number, query: Promise<T>, startedAt = performance.now()): Promise<T> {
  const giveUp = (): never => {
    throw new Error(`its database did not answer in ${limitMs / 1000} s.`);
  };
  try {
    return await orElse(query, Math.max(0, startedAt + limitMs - performance.now()), giveUp);
  } catch (error) {
    if (error instanceof InvalidInputError) throw error;
    throw new HttpError(503, `The outbox cannot be read: ${messageOf(error)}`);
  }
}

/** Reads an outbox whose database may be down or hang. */
export class OutboxReader {
  #counting: { readonly query: Promise<OutboxStats>; readonly startedAt: number } | undefined;

  constructor(private readonly outbox: OutboxBacklog) {}

  /** Requests share the query that is under way, so that they do not use up the application's connections. */
  async stats(limitMs = dashboardTimings.pageMs): Promise<OutboxStats> {
    if (!this.#counting || performance.now() - this.#counting.startedAt > dashboardTimings.abandonMs) {
      const query = this.outbox.stats().finally(() => {
        if (this.#counting?.query === query) this.#counting = undefined;
      });
      this.#counting = { query, startedAt: performance.now() };
    }
    return within(limitMs, this.#counting.query, this.#counting.startedAt);
  }

  /** The backlog for a scrape, which succeeds without it. */
  scrape(): Promise<OutboxStats | 'down'> {
    return this.stats(dashboardTimings.scrapeMs).catch(() => 'down');
  }

  async blocked(query: URLSearchParams): Promise<BlockedView> {
    const page = await within(dashboardTimings.pageMs, this.outbox.blocked(pagingOf(query)));
    const jobs = page.jobs.map(({ id, name, args, key, waitsFor }) => {
      const text = argsText(args);
      return {
        ...{ id, key, name: cut(name, ROW_TEXT), preview: text && cut(text, ROW_TEXT) },
        ...{ waitsFor: waitsFor.slice(0, MAX_BLOCKERS), blockers: waitsFor.length },
      };
    });
    return { jobs, next: page.next };
  }
}
