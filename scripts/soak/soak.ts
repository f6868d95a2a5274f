// Runs jobs through two servers and two workers while it kills them at random, then accounts for every job. Meanwhile
// workers are also stopped gracefully, some handlers block, and two operators retry and remove the jobs that fail.
// The seed fixes the jobs and the kills. What is in flight at each kill is up to the machine.
//
//   npm run soak -- [--jobs 100000] [--kills 60] [--seed 1] [--minutes 10] [--no-binlog]
//
// With --no-binlog a killed server forgets its jobs, so the soak must fail: that checks the soak itself.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { Admin, Producer } from 'signalstalk/jobs';
import { Beanstalkd } from '../../spec/support/beanstalkd.js';
import { readLedger, takeBuried } from './audit.js';
import { drawWith } from './draw.js';
import { Operator } from './operator.js';
import { checkSetup, watchForFailure } from './setup.js';
import { print, Tally } from './tally.js';
import { WorkerProcess } from './worker-process.js';

const PUTS_IN_FLIGHT = 64;
const MAX_DOWN_MS = 300;

const { values } = parseArgs({
  options: {
    jobs: { type: 'string', default: '100000' },
    kills: { type: 'string', default: '60' },
    seed: { type: 'string', default: '1' },
    minutes: { type: 'string', default: '10' },
    'no-binlog': { type: 'boolean', default: false },
  },
});

const { jobs, rounds, minutes, binary } = checkSetup(values);
const draw = drawWith(values.seed);

/** One job in 20 fails at first, and one in 500 on each of its three attempts. One in 200 blocks for 100 ms. */
function plan(n: number) {
  const luck = draw('failures', n);
  const failures = [0.05, 0.01, 0.002].filter((odds) => luck < odds).length;
  return { n, ms: Math.floor(draw('ms', n) * 10), blockMs: draw('blocks', n) < 0.005 ? 100 : 0, failures };
}

const startedAt = performance.now();
const folder = mkdtempSync(join(tmpdir(), 'signalstalk-soak-'));
const ledger = join(folder, 'ledger');
const { signal, fail, deadline } = watchForFailure(minutes);

const binlog = !values['no-binlog'];
const servers = [await Beanstalkd.start(binary, { binlog }), await Beanstalkd.start(binary, { binlog })];
const options = { servers: servers.map(({ address }) => address), logger: { error: () => undefined } };
const script = new URL('worker.js', import.meta.url);
const workers = servers.map(() => new WorkerProcess(script, [options.servers.join(), ledger], fail));
const producer = new Producer({ ...options, timeoutMs: 5000 });
const admin = new Admin({ ...options, timeoutMs: 30_000 });
const operators = (['retry', 'remove'] as const).map((action) => new Operator(action, options, fail));
const accepted = new Set<number>();
const kills = new Tally();

async function until(condition: () => boolean | Promise<boolean>) {
  while (!(await condition())) {
    signal.throwIfAborted();
    await pause(10);
  }
}

/** The jobs that are ready, and those that are anything but buried. Unknown, so Infinity, while a server is down. */
async function backlog() {
  const stats = await admin.stats();
  if (stats.servers.some(({ up }) => !up)) return { ready: Infinity, all: Infinity };
  const { ready = 0, running = 0, delayed = 0 } = stats.tubes[0] ?? {};
  return { ready, all: ready + running + delayed };
}

/** Kills a server or a worker, and one time in five its twin too. Resolves once they are back. */
async function strike(round: number) {
  const [kind, pair] = draw('kind', round) < 0.5 ? ['servers', servers] : ['workers', workers];
  const first = Math.floor(draw('victim', round) * 2);
  const victims = pair.filter((_victim, index) => index === first || draw('both', round) < 0.2);
  await Promise.all(victims.map((victim) => victim.kill()));
  kills.add(kind, victims.length);
  await pause(draw('down', round) * MAX_DOWN_MS);
  await Promise.all(victims.map((victim) => victim.restart()));
}

/** Replaces a worker gracefully. */
async function deploy(round: number) {
  const worker = workers[Math.floor(draw('deployed', round) * 2)];
  await worker?.stop();
  await worker?.restart();
}

/** Enqueues this round's share of the jobs, with a strike somewhere in the middle of it and a deploy after. */
async function play(round: number) {
  const [from, to] = [Math.floor((jobs * round) / rounds), Math.floor((jobs * (round + 1)) / rounds)];
  const strikeAt = from + Math.floor(draw('moment', round) * (to - from));
  let next = from;
  let struck: Promise<void> | undefined;
  const lane = async () => {
    while (next < to) {
      const n = next++;
      if (n === strikeAt) struck = strike(round).catch(fail);
      await until(() => producer.tryEnqueue('soak', plan(n)));
      accepted.add(n);
    }
  };
  await Promise.all(Array.from({ length: PUTS_IN_FLIGHT }, () => lane().catch(fail)));
  await struck;
  signal.throwIfAborted();
  await deploy(round);
  // The workers keep up, yet have jobs left when the next strike comes.
  await until(async () => (await backlog()).ready <= to - from);
}

try {
  await Promise.all(workers.map((worker) => worker.restart()));
  for (let round = 0; round < rounds; round++) await play(round);
  await Promise.all(operators.map((operator) => operator.stop()));
  await until(async () => (await backlog()).all === 0);
  await Promise.all(workers.map((worker) => worker.kill()));

  const { completed, failed, duplicates, cutShort, stops } = readLedger(ledger);
  const reasons = await takeBuried(options);
  const buried = new Tally();
  const [lost, removed]: [number[], number[]] = [[], []];
  for (const n of accepted) {
    if (completed.has(n)) continue;
    const reason = reasons.get(n);
    if (reason !== undefined) buried.add(reason);
    // Only a job that failed for good is the operator's to remove.
    else if (failed.has(n)) removed.push(n);
    else lost.push(n);
  }

  print('seed', values.seed);
  print('kills', kills.total, kills);
  print('stops', stops);
  print('runs cut off', cutShort.total, cutShort);
  print('accepted', accepted.size);
  print('completed', completed.size);
  print('buried', buried.total, buried);
  print('removed', removed.length);
  for (const { action, count } of operators) print(`${action} said`, count);
  print('duplicates', duplicates.total, duplicates);
  print('lost', lost.length);
  print('seconds', ((performance.now() - startedAt) / 1000).toFixed(1));
  if (lost.length > 0) {
    console.error(`Jobs were lost, among them ${lost.slice(0, 10).join(', ')}.`);
    process.exitCode = 1;
  }
} finally {
  clearTimeout(deadline);
  await Promise.all([...workers.map((worker) => worker.kill()), ...servers.map((server) => server.close())]);
  await Promise.all([producer.close(), admin.close(), ...operators.map((operator) => operator.stop())]);
  rmSync(folder, { recursive: true });
}
