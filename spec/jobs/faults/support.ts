import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import type { Job } from 'signalstalk/jobs';
import { expect, onTestFinished } from 'vitest';
import type { Beanstalkd } from '../../support/beanstalkd.js';
import { freePort } from '../../support/ports.js';
import { Proxy } from '../../support/proxy.js';
import { serverProcess } from '../../support/servers.js';
import { Wire } from '../../support/wire.js';

interface Addressed {
  address: string;
}

/** Long enough that a busy machine is not taken for a silent server, in a spec that must also sit through it. */
export const SILENCE_MS = 500;

export const range = (length: number) => Array.from({ length }, (_item, index) => index);

/** An address at which nothing listens. */
export const deadServer = async () => ({ address: `127.0.0.1:${await freePort()}` });

/** A real server with a proxy in front of it. */
export async function proxiedServer() {
  const server = await serverProcess();
  return { server, proxy: await Proxy.before(server) };
}

/** Keeps the event loop from turning, as a long computation does. */
export function blockLoop(ms: number) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

/**
 * Keeps the event loop from turning until the server has taken a job back, as another process sees. The server sleeps
 * through the deadline, since it overlooks one that it checks in that very microsecond.
 */
export function blockLoopUntilTimeout(server: Beanstalkd, ttr: number) {
  server.signal('SIGSTOP');
  blockLoop(ttr * 1000 + 10);
  server.signal('SIGCONT');
  const watcher = `
    const socket = require('node:net').connect(${server.port}, '127.0.0.1');
    socket.on('data', (stats) => /job-timeouts: [1-9]/.test(stats) && process.exit());
    setInterval(() => socket.write('stats\\r\\n'), 10);`;
  execFileSync(process.execPath, ['--eval', watcher], { timeout: 30_000 });
}

/** A handler's work that ends only when its job aborts. */
export const untilAborted = (job: Job) => once(job.signal, 'abort');

/** What a promise rejects with. */
export const rejectionOf = (promise: Promise<unknown>) =>
  promise.then(
    () => expect.unreachable('It did not reject.'),
    (error: unknown) => error,
  );

export const countsOn = async ({ address }: Addressed, tube: string) => (await Wire.open(address)).counts(tube);

/** Resolves once `count` connections wait for a job on this server. */
export async function waitersOn({ address }: Addressed, count = 1) {
  const wire = await Wire.open(address);
  await expect.poll(async () => Number((await wire.stats())?.['current-waiting'])).toBe(count);
}

/** Reserves every ready job of a tube, and gives their arguments in the server's order. */
export async function argsOn({ address }: Addressed, tube: string) {
  const wire = await Wire.open(address);
  await wire.send(`watch ${tube}`);
  const replies = await Promise.all(range((await wire.counts(tube)).ready).map(() => wire.send('reserve')));
  return replies.map(({ body }) => (JSON.parse(body.toString()) as unknown[])[1]);
}

/** Runs `source` in a process of its own, with the built package's exports and `servers` in scope. */
export function program(addressed: Addressed[], source: string, env?: NodeJS.ProcessEnv) {
  const prelude = `
    import { Admin, Consumer, Producer, reserves } from 'signalstalk/jobs';
    const servers = ${JSON.stringify(addressed.map(({ address }) => address))};`;
  const child = spawn(process.execPath, ['--input-type=module', '--eval', prelude + source], {
    cwd: fileURLToPath(new URL('../../..', import.meta.url)),
    env: { PATH: process.env.PATH, ...env },
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const lines: string[] = [];
  let stderr = '';
  createInterface(child.stdout).on('line', (line) => lines.push(line));
  child.stderr.on('data', (chunk: Buffer) => (stderr += chunk.toString()));
  return {
    child,
    lines,
    printed: (line: string) => expect.poll(() => lines).toContain(line),
    ended: once(child, 'close').then(() => ({ exit: child.exitCode ?? child.signalCode, lines, stderr })),
  };
}
