// What is measured of shared limits, tenants and an outbox's schedules, and the targets, in the form of groups.js.
import { asFast, onRows } from './targets.js';

const servers = ['postgres', 'beanstalkd'];

/** The target that each of a contender's figures keeps within `bound`. */
const bounded =
  (contender, unit, bound) =>
  (rows, { subject }) =>
    rows
      .filter(({ cells }) => contender in cells)
      .map(({ label, cells }) => {
        return { work: `${subject}, ${label}`, against: '', value: cells[contender].median, unit, ...bound };
      });

function flatHeap(rows) {
  const [early, late] = ['early', 'late'].map((figure) => rows.find(({ id }) => id === figure)?.cells.turns?.median);
  const work = "Relay's heap after 50,000 tenants";
  return early ? [{ work, against: 'after 10,000', value: late / early, unit: '×', atMost: 1.1 }] : [];
}

function asQuietAsWithNone(rows) {
  const { none, many } = rows.find(({ id }) => id === 'queries')?.cells ?? {};
  const work = 'Queries of an idle relay, 100,000 schedules';
  return none && many ? [{ work, against: 'none', value: many.median / none.median, unit: '×', atMost: 1.05 }] : [];
}

const rate = (max) => ({ of: 'rate', shared: { rateLimit: { max, perMs: 1000 } }, warmUp: max, timed: 5 * max });
const places = (concurrency, waitMs) => {
  const perSecond = (concurrency * 1000) / waitMs;
  return { of: 'places', shared: { concurrency }, waitMs, warmUp: perSecond, timed: 4 * perSecond };
};
/** The first limit is the one that holds the jobs back. */
const both = (first, second) => ({ ...second, ...first, shared: { ...first.shared, ...second.shared } });

export const limitSuites = [
  {
    deployed: true,
    id: 'limits-reached',
    title: 'How much of a shared limit three workers reach, 2 ms away',
    subject: 'Shared limit',
    unit: '%',
    work: 'shared-limit',
    servers: ['beanstalkd'],
    contenders: { signalstalk: 'signalstalk' },
    cases: [
      { id: 'rate-10', label: '10 a second', params: rate(10) },
      { id: 'rate-1000', label: '1,000 a second', params: rate(1000) },
      { id: 'places-short', label: '4 at once, jobs of 5 ms', params: places(4, 5) },
      { id: 'places-long', label: '4 at once, jobs of 80 ms', params: places(4, 80) },
      { id: 'places-32', label: '32 at once, jobs of 20 ms', params: places(32, 20) },
      { id: 'both-rate', label: '100 a second and 4 at once, jobs of 20 ms', params: both(rate(100), places(4, 20)) },
      {
        id: 'both-places',
        label: '4 at once and 1,000 a second, jobs of 20 ms',
        params: both(places(4, 20), rate(1000)),
      },
    ],
    targets: [bounded('signalstalk', '%', { atLeast: 90 })],
  },
  {
    id: 'limits-outage',
    title: 'The longest time without a start, when a server fails',
    subject: 'Pause under a shared limit',
    unit: 's',
    lowerIsBetter: true,
    work: 'shared-outage',
    contenders: { signalstalk: 'signalstalk' },
    cases: [
      { id: 'restart', label: 'the only server restarts', params: { members: 1, signal: 'SIGKILL', restart: true } },
      { id: 'killed', label: 'one of two is killed', params: { members: 2, signal: 'SIGKILL' } },
      { id: 'frozen', label: 'one of two freezes', params: { members: 2, signal: 'SIGSTOP' } },
    ],
    targets: [bounded('signalstalk', ' s', { atMost: 10 })],
  },
  {
    id: 'tenants-many',
    title: 'Working 30,000 jobs of 10,000 tenants',
    caption: 'At concurrency 16. For jobs/s higher is better, and for the rest lower is.',
    subject: '10,000 tenants',
    work: 'tenants-many',
    servers,
    once: true,
    contenders: { plain: 'no tenants', turns: 'tenants in turn', runs: 'tenant after tenant' },
    cases: [{ id: '16', params: { concurrency: 16, tenants: 10_000, jobsOfEach: 3, passes: 5 } }],
    figures: { rate: 'jobs/s', early: 'heap after the first pass, MB', late: 'heap after the fifth, MB' },
    targets: [
      onRows(['rate'], (rows, suite) =>
        ['turns', 'runs'].flatMap((id) =>
          asFast(0.5, id, 'plain')([{ ...rows[0], label: suite.contenders[id] }], suite),
        ),
      ),
      flatHeap,
    ],
  },
  {
    id: 'tenants-crowd',
    title: "From commit to handler start, beside 1,000,000 of another tenant's jobs",
    subject: 'Slowest start beside 1,000,000',
    unit: 'ms',
    lowerIsBetter: true,
    work: 'tenants-crowd',
    servers,
    once: true,
    contenders: { signalstalk: 'signalstalk' },
    cases: [{ id: 'million', params: { concurrency: 16, others: 1_000_000, timed: 100 } }],
    figures: { arriving: 'while the relay takes them in', queued: 'once they are queued' },
    targets: [bounded('signalstalk', ' ms', { atMost: 1000 })],
  },
  {
    id: 'schedules',
    title: 'An outbox with many schedules',
    caption: 'Lower is better.',
    subject: '100,000 schedules',
    work: 'schedules',
    servers,
    once: true,
    contenders: { none: 'no schedules', many: '100,000 schedules' },
    cases: [{ id: 'many', params: { concurrency: 16, schedules: 100_000, due: 10_000, timedMs: 10_000 } }],
    figures: {
      queries: 'idle, queries/s',
      busy: 'idle, ms in queries each second',
      last: 'last job of 10,000 due at once, s',
    },
    targets: [asQuietAsWithNone, onRows(['last'], bounded('many', ' s', { atMost: 60 }))],
  },
];
