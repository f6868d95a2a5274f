import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { jsonLines, projectWithServer, type Running } from '../support.js';

/** A worker that says which process has loaded it. Its job `task` runs the function that its argument `do` names. */
export const jobsFile = (options = '', more = '') => `
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, writeFileSync, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Consumer } from 'signalstalk/jobs';
const say = (text) => writeSync(2, text + ' ' + process.pid + '\\n');
const until = async (file) => { while (!existsSync(file)) await sleep(10); };
const compute = (ms) => { for (const end = Date.now() + ms; Date.now() < end; ); };
const kept = [];
const actions = {
  nothing: () => {},
  wait: () => until('go'),
  loop: ({ writes }) => { if (writes) writeFileSync(writes, ''); for (;;); },
  loopLater: async () => { await until('loop'); for (;;); },
  letLoop: () => writeFileSync('loop', ''),
  loopInTimer: () => new Promise(() => setTimeout(() => { for (;;); }, 10)),
  loopOnAbort: (_args, job) => new Promise(() => job.signal.addEventListener('abort', actions.loop)),
  loopOverPromises: async () => { for (;;) await null; },
  regex: () => /^(a+)+$/.test('a'.repeat(60) + '!'),
  waitForProgram: () => execFileSync('sh', ['-c', 'while kill -0 $PPID; do sleep 0.1; done'], { stdio: 'ignore' }),
  compute: ({ ms }) => compute(ms),
  computeAndTouch: ({ ms }, job) => { for (let done = 0; done < ms; done += 100) { compute(100); job.touch(); } },
  meet: ({ count }) => { writeFileSync('met-' + process.pid, ''); while (readdirSync('.').filter((name) => name.startsWith('met-')).length < count); },
  grow: () => { kept.push(Buffer.alloc(300 * 2 ** 20, 1)); },
  growAndWait: () => { actions.grow(); return until('go'); },
  exit: ({ code }) => process.exit(code),
  crash: () => new Promise(() => setImmediate(() => { throw new Error('boom'); })),
  stop: () => void consumer.stop(),
  print: ({ letter }) => { for (let line = 0; line < 40; line++) console.log(letter.repeat(100_000)); },
};
const consumer = new Consumer({ ${options} }).job('task', (args, job) => (say('running ' + args.do), actions[args.do](args, job)));
${more}
say('loaded');
export default consumer;
`;

/** The processes that have said this, in order. */
export const pidsThatSaid = (work: { stderr: string }, text: string) =>
  [...work.stderr.matchAll(new RegExp(`^${text} (\\d+)$`, 'gm'))].map(([, pid]) => Number(pid));

/** Waits until processes have said this `count` times. */
export async function said(work: Running, text: string, count = 1) {
  await expect.poll(() => pidsThatSaid(work, text).length).toBeGreaterThanOrEqual(count);
  return pidsThatSaid(work, text);
}

/** Waits for `count` outcomes of a worker that prints JSON. */
export async function outcomes(work: Running, count: number) {
  await expect.poll(() => work.stdout.match(/"attempt":.*\n/g)?.length ?? 0).toBeGreaterThanOrEqual(count);
  return jsonLines(work.stdout).filter((line) => 'attempt' in line);
}

/** What `/health` says, for a worker that prints JSON. */
export async function health(work: Running) {
  const { url } = await work.firstJson();
  return ((await (await fetch(`${url}health`)).json()) as { status: string }).status;
}

/** A process that has ended but has not been reaped does not count. */
export function isAlive(pid: number) {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** A project with `jobsFile` as its worker. */
export async function setUp(...file: Parameters<typeof jobsFile>) {
  const context = await projectWithServer({ 'jobs.js': jobsFile(...file) });
  return {
    ...context,
    work: (...flags: string[]) => context.start('work', 'jobs.js', '--json', ...flags),
    put: (action: string, { ttr = 120, ...args }: { ttr?: number; [key: string]: unknown } = {}) =>
      context.wire.put('task', JSON.stringify(['task', { do: action, ...args }]), { ttr }),
  };
}
