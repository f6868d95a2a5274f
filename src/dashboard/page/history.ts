import type { ServerState, StatsView, UpServerView } from '../views.js';

const KEPT_MS = 15 * 60_000;
/** Over less time than this, a single job would look like a burst. */
const SHORTEST_STEP_MS = 1000;
/** After a longer silence, as when the tab was hidden, the chart has a gap. */
const LONGEST_STEP_MS = 15_000;

/** One moment of the charts. `added` and `done` are jobs per second. What is not known is null. */
export interface Point extends Readonly<Record<'added' | 'done' | 'ready' | 'delayed', number | null>> {
  readonly time: number;
}

export const upServers = ({ servers }: StatsView): UpServerView[] => servers.filter((server) => server.up);

export const totalOf = ({ tubes }: StatsView, state: ServerState): number =>
  tubes.reduce((sum, tube) => sum + tube[state], 0);

/**
 * Rates from the counters' growth, by server and tube. The pool's sums would not do: they leap when a server comes
 * back, and fall when one restarts or forgets a tube.
 */
function ratesBetween(before: StatsView, now: StatsView): Pick<Point, 'added' | 'done'> {
  let [added, done, comparable] = [0, 0, false];
  for (const server of upServers(now)) {
    const earlier = upServers(before).find((other) => other.server === server.server);
    if (!earlier || server.uptimeSeconds < earlier.uptimeSeconds) continue;
    comparable = true;
    const tubes = new Map(earlier.tubes.map((tube) => [tube.name, tube]));
    for (const tube of server.tubes) {
      const old = tubes.get(tube.name);
      const isSame = old !== undefined && old.added <= tube.added && old.deleted <= tube.deleted;
      // Any other has had its jobs since the last look. Deletions beyond those are older: of jobs from a binlog.
      added += isSame ? tube.added - old.added : tube.added;
      done += isSame ? tube.deleted - old.deleted : Math.min(tube.added, tube.deleted);
    }
  }
  const seconds = (now.time - before.time) / 1000;
  return comparable ? { added: added / seconds, done: done / seconds } : { added: null, done: null };
}

/** The last quarter of an hour, as far as this page has seen it. */
export class History {
  points: Point[] = [];
  #last: StatsView | undefined;

  add(stats: StatsView): void {
    const { time } = stats;
    const last = this.#last;
    if (last && Math.abs(time - last.time) < SHORTEST_STEP_MS) return;
    this.#last = stats;
    // The server's clock may have been set back.
    this.points = this.points.filter((point) => point.time < time && point.time >= time - KEPT_MS);

    const blank = { time, added: null, done: null, ready: null, delayed: null };
    const follows = last && time > last.time && time - last.time <= LONGEST_STEP_MS;
    if (!follows && this.points.length > 0) this.points.push({ ...blank, time: time - 1 });
    this.points.push({
      ...blank,
      ...(follows && ratesBetween(last, stats)),
      ...(upServers(stats).length > 0 && { ready: totalOf(stats, 'ready'), delayed: totalOf(stats, 'delayed') }),
    });
  }
}
