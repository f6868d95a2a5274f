import { checkOptionNames } from '../common/unknown-options.js';

const CLIENT = ['servers', 'codec', 'logger', 'log'];
const TIMING = ['pri', 'delay', 'ttr'];
const JOB = [...TIMING, 'tube', 'at', 'attempts', 'backoff'];
const OUTBOX_JOB = [...JOB, 'transaction', 'id', 'key', 'replace', 'after', 'always', 'keep', 'reports'];
const POLICY = ['attempts', 'backoff', 'onFailure'];
const RESERVE = [...CLIENT, 'concurrency', 'prefetch', 'rateLimit', 'maxStalls', 'heartbeatMs'];

/** The options of each class, function and method, under the name that an error gives it. */
const OPTIONS = {
  Producer: [...CLIENT, ...TIMING, 'tries', 'timeoutMs'],
  Consumer: [...RESERVE, ...POLICY],
  Admin: [...CLIENT, 'timeoutMs'],
  Outbox: [...CLIENT, ...TIMING, 'timeoutMs', 'database', 'table', 'maxJobSize', 'pollMs', 'reports'],
  SignalstalkModule: [...RESERVE, ...POLICY, ...TIMING, 'tries', 'timeoutMs', 'work', 'graceMs'],
  reserves: [...RESERVE, 'tubes'],
  runJob: POLICY,
  runBatch: POLICY,
  enqueue: JOB,
  enqueueAll: ['name', 'args', ...JOB],
  enqueueTo: [...JOB, 'retry'],
  'outbox.enqueue': OUTBOX_JOB,
  'enqueueTo(outbox)': [...OUTBOX_JOB, 'retry'],
  request: [...JOB, 'withinMs'],
  rateLimit: ['max', 'perMs'],
  'consumer.job': [...POLICY, 'schema', 'tube', 'concurrency', 'rateLimit'],
  'consumer.schedule': ['args', 'id', 'timeZone', 'missed', 'overlap', 'pri', 'ttr', 'tube', 'attempts', 'backoff'],
  'consumer.stop': ['graceMs'],
  'job.release': ['delay', 'pri'],
  'admin.failed': ['tube', 'limit', 'after'],
  'outbox.blocked': ['limit', 'after'],
  'outbox.retry': ['name'],
  'outbox.migrationSql': ['from'],
  'admin.jobs': ['tube', 'state', 'search', 'limit', 'after'],
};

type OptionsOwner = keyof typeof OPTIONS;

/** One object of settings may serve all of these, so each lets the options of the others through. */
const SHARING: readonly OptionsOwner[] = [
  'Producer',
  'Consumer',
  'Admin',
  'Outbox',
  'SignalstalkModule',
  'reserves',
  'runJob',
  'runBatch',
];
const SHARED = SHARING.flatMap((owner) => OPTIONS[owner]);

/** Refuses an option that `owner` does not have. */
export function checkNames(owner: OptionsOwner, options: unknown): void {
  checkOptionNames(owner, options, OPTIONS[owner], SHARING.includes(owner) ? SHARED : undefined);
}
