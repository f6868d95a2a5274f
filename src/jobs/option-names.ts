import { warnOfUnknown, warnOnce } from '../common/unknown-options.js';
import type { Log } from './log.js';

const CLIENT = ['servers', 'codec', 'logger', 'log'];
const TIMING = ['pri', 'delay', 'ttr'];
const JOB = [...TIMING, 'tube', 'at', 'attempts', 'backoff'];
const POLICY = ['attempts', 'backoff', 'onFailure'];
const RESERVE = [...CLIENT, 'concurrency', 'prefetch', 'rateLimit', 'maxStalls', 'heartbeatMs'];

/** The options of each class, function and method, under the name that a warning gives it. */
const OPTIONS = {
  Producer: [...CLIENT, ...TIMING, 'tries', 'timeoutMs'],
  Consumer: [...RESERVE, ...POLICY],
  Admin: [...CLIENT, 'timeoutMs'],
  Outbox: [...CLIENT, ...TIMING, 'timeoutMs', 'database', 'table', 'maxJobSize', 'pollMs'],
  reserves: [...RESERVE, 'tubes'],
  runJob: POLICY,
  runBatch: POLICY,
  enqueue: JOB,
  enqueueAll: ['name', 'args', ...JOB],
  enqueueTo: [...JOB, 'retry'],
  'outbox.enqueue': [...JOB, 'transaction', 'id', 'key', 'replace', 'after', 'always', 'keep'],
  request: [...JOB, 'withinMs'],
  rateLimit: ['max', 'perMs'],
  'consumer.job': [...POLICY, 'schema', 'tube', 'concurrency', 'rateLimit'],
  'consumer.schedule': ['args', 'id', 'timeZone', 'missed', 'overlap', 'pri', 'ttr', 'tube', 'attempts', 'backoff'],
  'consumer.stop': ['graceMs'],
  'job.release': ['delay', 'pri'],
  'admin.failed': ['tube', 'limit', 'after'],
  'admin.jobs': ['tube', 'state', 'search', 'limit', 'after'],
};

type OptionsOwner = keyof typeof OPTIONS;

/** One object of settings may serve all of these, so each lets the options of the others through. */
const SHARING: readonly OptionsOwner[] = ['Producer', 'Consumer', 'Admin', 'Outbox', 'reserves', 'runJob', 'runBatch'];
const SHARED = SHARING.flatMap((owner) => OPTIONS[owner]);

/** Logs each option that `owner` does not have, once. */
export function checkNames(owner: OptionsOwner, options: object | undefined, log: Log): void {
  if (!options) return;
  const isSharing = SHARING.includes(owner);
  warnOfUnknown(owner, options, OPTIONS[owner], log, isSharing ? SHARED : undefined);
  // Shared settings may have a `log` that is meant for something else, so this is no error.
  if (isSharing && !['function', 'undefined'].includes(typeof Reflect.get(options, 'log'))) {
    warnOnce(log, `${owner} log`, () => `${owner} ignores its option "log", which is not a function.`);
  }
}
