import { readFileSync } from 'node:fs';
import { Admin, type ClientOptions, Consumer } from 'signalstalk/jobs';
import { Tally } from './tally.js';

/** One delivery of a job to a worker. */
interface Run {
  /** `id@server`. A job that was put twice has two. */
  copy: string;
  pid: string;
  worked: boolean;
  /** Undefined if the worker was killed first. */
  outcome?: string;
}

function whyAgain(earlier: Run | undefined) {
  if (!earlier) return 'put again, as a server died before it answered';
  if (earlier.outcome === undefined) return 'worker killed between the work and the delete';
  return earlier.outcome === 'completed'
    ? 'back after a confirmed delete'
    : 'server killed or worker stopped before the delete';
}

/** What the workers' ledger says: the jobs whose handler reached its end, why some did so twice, and which failed. */
export function readLedger(path: string) {
  const runsOf = new Map<number, Run[]>();
  const failed = new Set<number>();
  const lines = readFileSync(path, 'utf8').split('\n');
  for (const line of lines) {
    const [step = '', n, copy = '', pid = '', end] = line.split(' ');
    if (end !== '.') continue;
    // A worker can be killed between burying a job and its outcome, so the last attempt is noted before it fails.
    if (step === 'doomed' || step === 'failed') failed.add(Number(n));
    if (step === 'doomed') continue;
    const runs = runsOf.get(Number(n)) ?? [];
    runsOf.set(Number(n), runs);
    const run = runs.findLast((each) => each.copy === copy && each.pid === pid && each.outcome === undefined);
    if (step === 'began') runs.push({ copy, pid, worked: false });
    else if (run && step === 'worked') run.worked = true;
    else if (run) run.outcome = step;
  }

  const completed = new Set<number>();
  const duplicates = new Tally();
  const cutShort = new Tally();
  for (const [n, runs] of runsOf) {
    cutShort.add('with their worker', runs.filter(({ outcome }) => outcome === undefined).length);
    cutShort.add('by a stop or with their server', runs.filter(({ outcome }) => outcome === 'interrupted').length);
    const lastOfCopy = new Map<string, Run>();
    for (const run of runs.filter(({ worked }) => worked)) {
      if (completed.has(n)) duplicates.add(whyAgain(lastOfCopy.get(run.copy)));
      completed.add(n);
      lastOfCopy.set(run.copy, run);
    }
  }
  return { completed, failed, duplicates, cutShort, stops: lines.filter((line) => line === 'stopped').length };
}

/** Takes the buried jobs off servers that hold no others, and gives the reason for each. */
export async function takeBuried(options: ClientOptions) {
  const admin = new Admin({ ...options, timeoutMs: 30_000 });
  const recorded = new Map<string, string>();
  let after: string | undefined;
  do {
    const page = await admin.failed({ limit: 1000, after });
    for (const { id, server, error } of page.jobs) recorded.set(`${id}@${server}`, error.code ?? 'out of attempts');
    after = page.next;
  } while (after);

  // A job that has no record shows its body only once it is ready again.
  await admin.retry({ all: true });
  await admin.close();
  const reasons = new Map<number, string>();
  await new Consumer<{ soak: { n: number } }>({ ...options, concurrency: 100, maxStalls: 1000 })
    .job('soak', ({ n }, { id, server }) => reasons.set(n, recorded.get(`${id}@${server}`) ?? 'no reason recorded'))
    .drain();
  return reasons;
}
