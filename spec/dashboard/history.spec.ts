import { describe, expect, it } from 'vitest';
// The page's arithmetic, which a browser would show only as pixels.
import { History } from '../../src/dashboard/page/history.js';
import type { ServerView } from '../../src/dashboard/views.js';

const down = (server: string): ServerView => ({ server, up: false, error: 'refused' });

function up(server: string, uptimeSeconds: number, ...counters: [added: number, deleted: number][]): ServerView {
  const idle = { ready: 3, running: 0, delayed: 0, failed: 0, watchers: 0, pausedSeconds: 0 };
  const tubes = counters.map(([added, deleted], index) => ({ ...idle, name: `tube${index}`, added, deleted }));
  return { server, up: true, version: '1.12', uptimeSeconds, connections: 1, draining: false, tubes };
}

function pointsOf(...looks: [seconds: number, ...servers: ServerView[]][]) {
  const history = new History();
  for (const [seconds, ...servers] of looks) {
    const tubes = servers.flatMap((server) => (server.up ? server.tubes : []));
    history.add({ time: seconds * 1000, readOnly: false, servers, tubes });
  }
  return history.points;
}

const ratesOf = (...looks: Parameters<typeof pointsOf>) =>
  pointsOf(...looks)
    .map(({ added, done }) => `${added}/${done}`)
    .join(' ');

describe('throughput', () => {
  it("is the counters' growth per second, over all servers and tubes", () => {
    expect(
      ratesOf(
        [0, up('a', 9, [900, 800], [5, 5]), up('b', 9, [70, 70])],
        [2, up('a', 11, [910, 802], [7, 5]), up('b', 11, [78, 74])],
      ),
    ).toBe('null/null 10/3');
  });

  it('leaves out a server while it is down, and what it did meanwhile', () => {
    const a = (second: number) => up('a', second, [second, second]);
    expect(
      ratesOf(
        [0, a(0), up('b', 50, [5000, 5000])],
        [2, a(2), down('b')],
        [4, a(4), up('b', 54, [9000, 9000])],
        [6, a(6), up('b', 56, [9002, 9000])],
      ),
    ).toBe('null/null 1/1 1/1 2/1');
  });

  it('starts over when a server restarts, even with higher counters', () => {
    expect(ratesOf([0, up('a', 500, [10, 10])], [2, up('a', 1, [9000, 10])], [4, up('a', 3, [9004, 12])])).toBe(
      'null/null null/null 2/1',
    );
  });

  it('does not dip when a tube is forgotten, and counts a tube from its birth', () => {
    expect(
      ratesOf([0, up('a', 0, [900, 900])], [2, up('a', 2)], [4, up('a', 4, [8, 6])], [6, up('a', 6, [2, 2])]),
    ).toBe('null/null 0/0 4/3 1/1');
  });

  it('ignores the old deletions of a default tube that comes back into view', () => {
    expect(ratesOf([0, up('a', 0)], [2, up('a', 2, [2, 9000])])).toBe('null/null 1/1');
  });

  it('is not measured over the moment between two quick looks', () => {
    expect(ratesOf([0, up('a', 0, [0, 0])], [0.01, up('a', 0, [2, 2])], [2, up('a', 2, [2, 2])])).toBe('null/null 1/1');
  });
});

describe('the charts', () => {
  it('have a gap while no server answers, and while nobody looked', () => {
    const a = (second: number) => up('a', second, [second, 0]);
    const points = pointsOf([0, a(0)], [2, down('a')], [4, a(4)], [300, a(300)]);
    expect(points.map(({ ready }) => ready)).toEqual([3, null, 3, null, 3]);
    expect(points.every(({ added }) => added === null)).toBe(true);
  });

  it('keep a quarter of an hour, in order of time even when the clock is set back', () => {
    const looks = Array.from({ length: 200 }, (_, step): [number, ServerView] => [step * 10, up('a', step)]);
    const times = pointsOf(...looks, [1500, up('a', 200)]).map(({ time }) => time / 1000);
    expect([times[0], times.at(-1)]).toEqual([1090, 1500]);
    expect(times).toEqual(times.toSorted((a, b) => a - b));
  });
});
