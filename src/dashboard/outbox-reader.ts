import type { OutboxBacklog, OutboxStats } from '../common/outbox-interface.js';
import { clearTimeout, performance, setTimeout } from '../common/real-time.js';
import { cut } from '../common/text.js';
import { dashboardTimings } from '../common/timings.js';
import { InvalidInputError } from '../jobs/index.js';
import { argsText, messageOf } from '../jobs/internal/index.js';
import { pagingOf, ROW_TEXT } from './api.js';
import { HttpError } from './http-reply.js';
import type { BlockedView } from './views.js';

const MAX_BLOCKERS = 20;

/** What `query` gives, or a 503 if it fails or has not ended `limitMs` after `startedAt`. */
async function within<T>(limitMs: number, query: Promise<T>, startedAt = performance.now()): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_resolve, reject) => {
    const giveUp = (): void => reject(new Error(`its database did not answer in ${limitMs / 1000} s.`));
    timer = setTimeout(giveUp, Math.max(0, startedAt + limitMs - performance.now()));
  });
  try {
    return await Promise.race([query, late]);
  } catch (error) {
    if (error instanceof InvalidInputError) throw error;
    throw new HttpError(503, `The outbox cannot be read: ${messageOf(error)}`);
  } finally {
    clearTimeout(timer);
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
