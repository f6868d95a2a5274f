// What is measured of the outbox, and the targets, in the form of groups.js. The contenders name files in sql-queues/,
// except in the suite on scale, where they say what else the table holds.
import { asFast, onRows } from './targets.js';

const servers = ['postgres', 'beanstalkd'];
const defaults = { signalstalk: 'signalstalk', graphile: 'graphile-worker' };
const workers = { ...defaults, 'graphile-tuned': 'graphile-worker, tuned' };

const rowOf = (rows, figure) => rows.find(({ id }) => id === figure);

function quietWhenIdle([{ cells }]) {
  const value = cells.signalstalk?.median;
  return value ? [{ work: 'Queries of an idle relay', against: '', value, unit: ' a second', atMost: 10 }] : [];
}

/** The target that these figures of the only contender are at most `atMost`. */
const atMost = (limit, unit, subject, ids) => (rows) =>
  rows
    .filter(({ id }) => ids.includes(id))
    .map(({ label, cells }) => ({
      work: `${subject}, ${label}`,
      against: '',
      value: cells.signalstalk.median,
      unit,
      atMost: limit,
    }));

const PAGES = { name: 'by name', status: 'by status', key: 'by key', tenant: 'by tenant', time: 'by time' };

function asFastAsAlone(contender, subject) {
  const target = asFast(0.8, contender, 'alone');
  const labels = { plain: 'no keys', keyed: 'with keys' };
  return (rows, suite) => {
    const rates = rows.filter(({ id }) => id in labels).map((row) => ({ ...row, label: labels[row.id] }));
    return target(rates, { ...suite, subject });
  };
}

function flatHeap(rows) {
  const [early, late] = ['early', 'late'].map((figure) => rowOf(rows, figure)?.cells.held.median);
  const work = "Relay's heap after 900,000 rows";
  return early ? [{ work, against: 'after 100,000', value: late / early, unit: '×', atMost: 1.1 }] : [];
}

export const outboxSuites = [
  {
    id: 'outbox',
    title: 'From a filled table to completed',
    subject: 'Filled table to completed',
    unit: 'jobs/s',
    work: 'outbox-consume',
    servers,
    contenders: workers,
    cases: [{ id: '16', label: 'concurrency 16', params: { concurrency: 16, warmUp: 5000, timed: 20_000 } }],
    targets: [asFast(2.5, 'signalstalk', 'graphile'), asFast(1, 'signalstalk', 'graphile-tuned')],
  },
  {
    id: 'outbox-enqueue',
    title: 'Adding jobs to the table',
    subject: 'outbox.enqueue',
    unit: 'jobs/s',
    work: 'outbox-enqueue',
    servers,
    contenders: defaults,
    cases: [
      { id: '1', label: 'one at a time', params: { concurrency: 16, writers: 1, warmUp: 2000, timed: 3000 } },
      { id: '16', label: '16 writers at once', params: { concurrency: 16, writers: 16, warmUp: 4000, timed: 8000 } },
    ],
    targets: [
      onRows(['1'], asFast(1, 'signalstalk', 'graphile')),
      onRows(['16'], asFast(1.5, 'signalstalk', 'graphile')),
    ],
  },
  {
    id: 'outbox-latency',
    title: 'From commit to handler start while idle',
    subject: 'Commit to handler start',
    unit: 'ms',
    lowerIsBetter: true,
    work: 'outbox-latency',
    servers,
    contenders: workers,
    cases: [{ id: 'idle', params: { concurrency: 16, warmUp: 200, timed: 200 } }],
    figures: { p50: 'p50', p99: 'p99' },
    targets: [onRows(['p50'], asFast(0.5, 'signalstalk', 'graphile'))],
  },
  {
    id: 'outbox-idle',
    title: 'While there is nothing to do',
    unit: 'queries/s',
    lowerIsBetter: true,
    work: 'outbox-idle',
    servers,
    once: true,
    contenders: defaults,
    cases: [{ id: 'idle', params: { concurrency: 16, warmUpMs: 2000, timedMs: 10_000 } }],
    targets: [quietWhenIdle],
  },
  {
    id: 'outbox-scale',
    title: 'Working 10,000 jobs in a large table',
    caption: 'At concurrency 16. For jobs/s higher is better, and for the rest lower is.',
    work: 'outbox-scale',
    servers,
    once: true,
    contenders: {
      alone: 'no other rows',
      kept: '1,000,000 completed',
      held: '1,000,000 behind one key',
    },
    cases: [
      {
        id: 'million',
        params: { concurrency: 16, timed: 10_000, keys: 1000, others: 1_000_000, early: 100_000, late: 900_000 },
      },
    ],
    figures: {
      plain: 'no keys, jobs/s',
      keyed: 'with keys, jobs/s',
      plainCpu: 'no keys, µs of CPU per job',
      keyedCpu: 'with keys, µs of CPU per job',
      planning: 'planning the other rows, s',
      early: 'heap after 100,000 of them, MB',
      late: 'heap after 900,000 of them, MB',
    },
    targets: [
      asFastAsAlone('kept', 'Beside 1,000,000 completed'),
      asFastAsAlone('held', 'Beside 1,000,000 behind one key'),
      flatHeap,
    ],
  },
  {
    id: 'outbox-list',
    title: 'The slowest page of 50 jobs among 1,000,000',
    unit: 'ms',
    lowerIsBetter: true,
    work: 'outbox-list',
    servers,
    once: true,
    contenders: { signalstalk: 'signalstalk' },
    cases: [{ id: 'million', params: { concurrency: 16, others: 1_000_000 } }],
    figures: { ...PAGES, search: 'of a search that finds nothing', searchAll: 'all pages of that search' },
    targets: [atMost(100, ' ms', 'A page of outbox.jobs', Object.keys(PAGES))],
  },
  {
    id: 'outbox-watch',
    title: 'Watching 1,000 jobs',
    caption: 'Lower is better.',
    lowerIsBetter: true,
    work: 'outbox-watch',
    servers,
    once: true,
    contenders: { signalstalk: 'signalstalk' },
    cases: [{ id: 'thousand', params: { concurrency: 16, watches: 1000, timedMs: 8000 } }],
    figures: {
      quiet: 'queries/s while none changes',
      busy: 'queries/s while 16 yield',
      p50: 'p50 ms from yield to subscriber',
      worst: 'most ms from yield to subscriber',
    },
    targets: [atMost(10, '', 'outbox.watch', ['quiet', 'busy']), atMost(500, '', 'outbox.watch', ['worst'])],
  },
];
