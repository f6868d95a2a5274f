import { createContext } from 'preact';
import { useContext, useEffect, useLayoutEffect, useState } from 'preact/hooks';
import type { StatsView } from '../views.js';
import { changes, get } from './client.js';
import { type Query, queryOf } from './links.js';

export const Stats = createContext<StatsView | undefined>(undefined);

/** The latest counts, with the server's time. A page is shown only once there are some. */
export const useStats = (): StatsView => useContext(Stats) as StatsView;

/** The last answer, and the error if the last request has failed. */
export interface Polled<View> {
  readonly view?: View | undefined;
  readonly error?: unknown;
}

/**
 * Reads a route now, after each change, and again after each answer, except while the tab is hidden. `pauseMs` gives the
 * time until then, or Infinity for no more.
 */
export function usePoll<View>(route: string, query: Query, pauseMs: (polled: Polled<View>) => number): Polled<View> {
  const [polled, setPolled] = useState<Polled<View>>({});
  useLayoutEffect(() => {
    const leaving = new AbortController();
    const { signal } = leaving;
    let [asked, timer] = [0, 0];
    async function ask(): Promise<void> {
      clearTimeout(timer);
      if (document.hidden) return;
      const turn = ++asked;
      const result: Polled<View> = await get<View>(route, query, signal).then(
        (view) => ({ view }),
        (error: unknown) => ({ error }),
      );
      if (signal.aborted || turn !== asked) return;
      setPolled(({ view }) => ({ view, ...result }));
      if (pauseMs(result) < Infinity) timer = setTimeout(() => void ask(), pauseMs(result));
    }
    changes.addEventListener('change', () => void ask(), { signal });
    document.addEventListener('visibilitychange', () => void ask(), { signal });
    void ask();
    return () => {
      leaving.abort();
      clearTimeout(timer);
    };
  }, [route + queryOf(query)]);
  return polled;
}

const titleParts = { trouble: '', page: '' };

/** Sets one part of the tab's title. Trouble comes first, so that it shows in a narrow tab. */
export function useTitle(part: keyof typeof titleParts, text: string): void {
  useEffect(() => {
    titleParts[part] = text;
    document.title = [titleParts.trouble, titleParts.page, 'signalstalk'].filter(Boolean).join(' · ');
  }, [text]);
}
