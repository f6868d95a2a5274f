// What the work on browsing has in common. Every job has a number, `n`, that no other job of its server has.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { performance } from 'node:perf_hooks';
import { Producer } from '../../dist/jobs/index.js';
import { producer as openProducer } from '../queues/signalstalk.js';
import { HOST } from '../wire.js';
import { numbered } from './jobs.js';

const FILL_BATCH = 50_000;

/** Text that is in no job. */
export const NOTHING = 'nobody@example.org';

/** The options of a client of the trial's server. */
export const optionsFor = ({ ports }) => ({ servers: `${HOST}:${ports[0]}` });

/** Stores `count` jobs with this name, numbered from `first`. */
export async function add(params, name, first, count, options) {
  const producer = new Producer({ ...optionsFor(params), ...options });
  await producer.enqueueAll(numbered(first, count).map((args) => ({ name, args })));
  await producer.close();
}

/** Stores the jobs from `first` up to `end` in the tube "bench". */
export async function addBacklog({ ports }, first, end) {
  const producer = await openProducer(ports);
  for (let n = first; n < end; n += FILL_BATCH) await producer.addAll(numbered(n, Math.min(FILL_BATCH, end - n)));
  await producer.close();
}

/**
 * Goes through all pages that `list` gives, and resolves to the milliseconds of them all and of the slowest. It throws
 * unless the `count` jobs from `first` came exactly once each. Other jobs may come once if `others` says so.
 */
export async function passThrough(list, { first = 0, count, others = false }) {
  const [times, strangers] = [new Uint8Array(count), new Set()];
  const start = performance.now();
  let [after, slowest] = [undefined, 0];
  do {
    const askedAt = performance.now();
    const { jobs, next, unreachable } = await list(after);
    slowest = Math.max(slowest, performance.now() - askedAt);
    if (unreachable.length > 0) throw unreachable[0];
    for (const { args } of jobs) {
      if (args.n >= first && args.n < first + count) times[args.n - first]++;
      else if (others && !strangers.has(args.n)) strangers.add(args.n);
      else throw new Error(`Job ${args.n} was listed ${others ? 'twice' : 'unasked'}.`);
    }
    after = next;
  } while (after !== undefined);
  const ms = performance.now() - start;

  const wrong = times.findIndex((each) => each !== 1);
  if (wrong >= 0) throw new Error(`Job ${first + wrong} was listed ${times[wrong]} times.`);
  return { ms, slowest };
}

/**
 * A `list` over `admin.jobs`. It throws if progress goes back, or if a page has no cursor before the search is done.
 */
export function jobPages(admin, query) {
  let before = 0;
  return async (after) => {
    const page = await admin.jobs({ ...query, after });
    const { progress, next } = page;
    if (!(progress >= before && progress <= 1)) throw new Error(`Progress went from ${before} to ${progress}.`);
    if (next === undefined && progress < 1) throw new Error(`A page at ${progress} has no cursor.`);
    before = progress;
    return page;
  };
}

/**
 * Resolves to what `work` does, while a role of browse-others.js runs in a process of its own. It throws unless that
 * process got something done meanwhile. The process never outlives this one.
 */
export async function beside(role, params, work) {
  const child = fork(new URL('browse-others.js', import.meta.url), [role, JSON.stringify(params)], { execArgv: [] });
  const exited = once(child, 'exit');
  const died = exited.then(() => Promise.reject(new Error(`The process for "${role}" has ended.`)));
  const answer = async () => (await Promise.race([once(child, 'message'), died]))[0];
  const before = await answer();
  const result = await Promise.race([work(), died]);
  child.send('count');
  if (!((await answer()) > before)) throw new Error(`The process for "${role}" did nothing.`);
  child.disconnect();
  await exited;
  return result;
}
