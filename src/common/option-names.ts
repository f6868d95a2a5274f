import { invalid, show } from './checks.js';
import { InvalidInputError } from './errors.js';

const CLIENT = ['servers', 'tls', 'codec', 'logger', 'log'];
const TIMING = ['pri', 'delay', 'ttr'];
const EVENT = [...TIMING, 'at', 'attempts', 'backoff'];
const OUTBOX_EVENT = [...EVENT, 'transaction', 'id', 'key', 'keep', 'reports'];
const JOB = [...TIMING, 'tube', 'at', 'attempts', 'backoff'];
const TENANT = ['tenant', 'tenantConcurrency'];
const OUTBOX_JOB = [
  ...JOB,
  'transaction',
  'id',
  'key',
  'replace',
  'after',
  'always',
  'within',
  'keep',
  'reports',
  ...TENANT,
];
const SCHEDULE = ['args', 'id', 'timeZone', 'missed', 'overlap', 'pri', 'ttr', 'tube', 'attempts', 'backoff'];
const POLICY = ['attempts', 'backoff', 'onFailure'];
const RESERVE = [...CLIENT, 'concurrency', 'prefetch', 'rateLimit', 'maxStalls', 'heartbeatMs'];

/**
 * The options of each class, function and method, under the name that an error gives it. Where one name has two
 * sets, the brackets say which is for what.
 */
const OPTIONS = {
  Producer: [...CLIENT, ...TIMING, 'tries', 'timeoutMs'],
  Consumer: [...RESERVE, ...POLICY, 'group'],
  Admin: [...CLIENT, 'timeoutMs'],
  Outbox: [...CLIENT, ...TIMING, 'timeoutMs', 'database', 'table', 'maxJobSize', 'pollMs', 'keep', 'reports'],
  SignalstalkModule: [...RESERVE, ...POLICY, ...TIMING, 'tries', 'timeoutMs', 'group', 'work', 'graceMs'],
  reserves: [...RESERVE, 'tubes'],
  runJob: POLICY,
  runBatch: POLICY,
  enqueue: JOB,
  enqueueAll: ['name', 'args', ...JOB],
  enqueueTo: [...JOB, 'retry'],
  'outbox.enqueue': OUTBOX_JOB,
  'enqueueTo(outbox)': [...OUTBOX_JOB, 'retry'],
  publish: EVENT,
  publishTo: [...EVENT, 'retry'],
  'outbox.publish': OUTBOX_EVENT,
  'publishTo(outbox)': [...OUTBOX_EVENT, 'retry'],
  listen: [...CLIENT, 'schema'],
  request: [...JOB, 'withinMs'],
  tls: ['ca', 'cert', 'key', 'servername'],
  rateLimit: ['max', 'perMs'],
  shared: ['rateLimit', 'concurrency'],
  'consumer.job': [...POLICY, 'schema', 'tube', 'concurrency', 'rateLimit', 'shared'],
  'consumer.on': [...POLICY, 'schema', 'group', 'concurrency', 'rateLimit', 'shared'],
  'consumer.schedule': SCHEDULE,
  'outbox.schedule': [...SCHEDULE, 'transaction', ...TENANT],
  'outbox.unschedule': ['transaction'],
  'outbox.schedules': ['limit', 'after'],
  'consumer.stop': ['graceMs'],
  'job.release': ['delay', 'pri'],
  'admin.failed': ['tube', 'limit', 'after'],
  'outbox.blocked': ['limit', 'after'],
  'outbox.jobs': ['name', 'tube', 'status', 'key', 'tenant', 'since', 'until', 'search', 'limit', 'after'],
  'outbox.retry': ['name'],
  'outbox.migrationSql': ['from'],
  'admin.jobs': ['tube', 'state', 'search', 'limit', 'after'],
  'lifecycle(model)': ['onError'],
  'lifecycle(dataSource)': ['validate', 'onError'],
  instrument: ['propagation'],
  startServer: ['port', 'host', 'path', 'maxJobSize'],
  forRootAsync: ['imports', 'inject', 'useFactory'],
  '@OnEvent': ['phase', 'once', 'signal', 'onError'],
  testQueue: ['codec', 'maxJobSize', 'database', 'table'],
  run: ['allowFailures', 'limit'],
  createDashboard: ['token', 'open', 'readOnly', 'basePath', 'publicHosts', 'outbox'],
};

type OptionsTaker = keyof typeof OPTIONS;

/** One object of settings may serve all of these, so each lets the options of the others through. */
const SHARING: readonly OptionsTaker[] = [
  'Producer',
  'Consumer',
  'Admin',
  'Outbox',
  'SignalstalkModule',
  'reserves',
  'runJob',
  'runBatch',
  'listen',
];
/** A schema belongs to one name, and a client that ignored it would leave its events unchecked. */
const SHARED = SHARING.flatMap((taker) => OPTIONS[taker]).filter((name) => name !== 'schema');

/** What other libraries call some of the options. */
const OTHER_NAMES: Readonly<Record<string, readonly string[]>> = {
  servers: ['server', 'address', 'host', 'port', 'url', 'connection'],
  tls: ['ssl'],
  timeoutMs: ['timeout'],
  withinMs: ['timeout', 'timeoutMs'],
  graceMs: ['grace', 'timeout'],
  pri: ['priority'],
  attempts: ['retries', 'maxAttempts'],
  rateLimit: ['limiter'],
  timeZone: ['tz'],
  state: ['status'],
  status: ['state'],
  after: ['cursor', 'next'],
  transaction: ['tx', 'trx', 'client', 'connection', 'manager'],
};

/** From this likeness on, a name is taken for a slip of the pen. */
const NEAR = 0.72;
const MAX_COMPARED = 60;

/** How alike two names are, from 0 to 1: the share of their letters that are common to both, in the same order. */
function likeness(a: string, b: string): number {
  let row: number[] = [];
  for (const letter of a) {
    const above = row;
    row = [];
    for (let at = 0; at < b.length; at++) {
      row[at] = letter === b[at] ? (above[at - 1] ?? 0) + 1 : Math.max(above[at] ?? 0, row[at - 1] ?? 0);
    }
  }
  return (2 * (row.at(-1) ?? 0)) / (a.length + b.length);
}

function adviceFor(key: string, names: readonly string[]): string {
  const score = (name: string): number =>
    OTHER_NAMES[name]?.includes(key) ? 1 : likeness(key.slice(0, MAX_COMPARED).toLowerCase(), name.toLowerCase());
  const nearest = names.reduce((best, name) => (score(name) > score(best) ? name : best));
  if (score(nearest) < NEAR) return `It takes ${names.join(', ')}.`;
  return `Use ${nearest}${key === `${nearest}Ms` ? ', in seconds' : ''}.`;
}

/**
 * Refuses `options` unless it is an object with only the names that `taker` has, and suggests a near one if there is
 * one. A key whose value is undefined is let through.
 */
export function checkOptionNames(taker: OptionsTaker, options: unknown): void {
  // It may be an address, with a password.
  if (typeof options === 'string') throw new InvalidInputError('options', 'options must be an object, not a string.');
  if (typeof options !== 'object' || options === null) throw invalid('options', 'an object', options);
  const names = OPTIONS[taker];
  for (const key in options) {
    if (names.includes(key) || (SHARING.includes(taker) && SHARED.includes(key))) continue;
    if (!Object.hasOwn(options, key) || Reflect.get(options, key) === undefined) continue;
    throw new InvalidInputError(
      key,
      `${taker.replace(/\(.*/, '')} has no option ${show(key)}. ${adviceFor(key, names)}`,
    );
  }
}
