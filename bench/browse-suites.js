// What is measured of browsing, and the targets, in the form of groups.js. The contenders say how many jobs the server
// has, except in the suite on a worker, where they say whether anyone is browsing.
const servers = ['beanstalkd'];
const MILLION = 1_000_000;

const sizes = (what, ...counts) =>
  Object.fromEntries(counts.map((count) => [count, `${count.toLocaleString('en-US')} ${what}`]));

const medianOf = (rows, figure, contender) => rows.find(({ id }) => id === figure)?.cells[contender]?.median;

/** The target that a figure is at most this many milliseconds with 1,000,000 jobs. */
const within = (atMost, figure, work) => (rows) => {
  const value = medianOf(rows, figure, MILLION);
  return value === undefined ? [] : [{ work, against: '', value, unit: ' ms', atMost }];
};

/** The target that a figure grows at most this many times from the smaller contender to the larger. */
const growsBy =
  (atMost, figure, work) =>
  (rows, { contenders }) => {
    const [small, large] = Object.keys(contenders);
    const value = medianOf(rows, figure, large) / medianOf(rows, figure, small);
    return value
      ? [{ work: `${work}, ${contenders[large]}`, against: contenders[small], value, unit: '×', atMost }]
      : [];
  };

const passes = {
  all: 'every job',
  search: 'a search that matches nothing',
  rare: 'a tube of the oldest 100 jobs',
  old: 'a tube of the next 5,000',
  running: 'the running jobs',
};

export const browseSuites = [
  {
    id: 'browse-first',
    title: 'The first page of a busy tube',
    unit: 'ms',
    lowerIsBetter: true,
    work: 'browse-first',
    servers,
    once: true,
    contenders: sizes('jobs', MILLION / 10, MILLION),
    cases: [{ id: 'busy', params: { timed: 50 } }],
    figures: { p50: 'p50', slowest: 'slowest of 50' },
    targets: [within(200, 'slowest', 'Slowest first page of a busy tube')],
  },
  {
    id: 'browse-all',
    title: 'Going through all pages',
    caption: 'Lower is better.',
    work: 'browse-all',
    servers,
    once: true,
    contenders: sizes('jobs', MILLION / 10, MILLION),
    cases: [{ id: 'passes', params: { rare: 100, old: 5000, held: 8 } }],
    figures: {
      ...Object.fromEntries(
        Object.entries(passes).flatMap(([id, label]) => [
          [`${id}Seconds`, `${label}: all pages, s`],
          [`${id}Slowest`, `${label}: slowest call, ms`],
        ]),
      ),
      heap: 'heap after listing every job, MB',
    },
    targets: [
      ...Object.entries(passes).map(([id, label]) => within(2000, `${id}Slowest`, `Slowest call, ${label}`)),
      growsBy(1.1, 'heap', 'Heap after all pages'),
    ],
  },
  {
    id: 'browse-worker',
    title: 'A worker beside 1,000,000 other jobs',
    caption: 'At concurrency 16. For jobs/s higher is better, and for the rest lower is.',
    work: 'browse-worker',
    servers,
    contenders: { alone: 'nobody browsing', browsed: 'during a search' },
    cases: [{ id: '16', params: { others: MILLION, concurrency: 16, warmUp: 5000, timed: 20_000, singles: 1000 } }],
    figures: { rate: 'jobs/s', p50: 'put to handler start, p50 in µs', p99: 'put to handler start, p99 in µs' },
    targets: [],
  },
  {
    id: 'browse-failed',
    title: 'All pages of failed jobs',
    unit: 'ms',
    lowerIsBetter: true,
    work: 'browse-failed',
    servers,
    contenders: sizes('failed jobs', 2000, 20_000),
    cases: [{ id: '50', params: { limit: 50, warmUp: 100 } }],
    figures: { failed: '`admin.failed`', jobs: "`admin.jobs({ state: 'failed' })`" },
    targets: [growsBy(15, 'failed', 'Time for `admin.failed`'), growsBy(15, 'jobs', 'Time for `admin.jobs`')],
  },
];
