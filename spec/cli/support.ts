import { type ChildProcessWithoutNullStreams, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, vi } from 'vitest';
import { freePort } from '../support/ports.js';
import { clientsOf } from '../support/queues.js';
import { serverProcess } from '../support/servers.js';
import { Wire } from '../support/wire.js';
import { callInProcess, type Ended } from './in-process.js';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const bin = join(root, 'dist/cli/bin.js');

/** The address of a server that is down. */
export const downAddress = async () => `127.0.0.1:${await freePort()}`;

/** A running program, which ends with the current spec at the latest. */
export class Running {
  stdout = '';
  stderr = '';
  readonly ended: Promise<Ended>;

  constructor(readonly child: ChildProcessWithoutNullStreams) {
    child.stdout.setEncoding('utf8').on('data', (text: string) => (this.stdout += text));
    child.stderr.setEncoding('utf8').on('data', (text: string) => (this.stderr += text));
    child.stdin.on('error', () => undefined);
    this.ended = once(child, 'close').then(([code, signal]) => {
      return { code: (code ?? signal) as number | string, stdout: this.stdout, stderr: this.stderr };
    });
    onTestFinished(() => void child.kill('SIGKILL'));
  }

  /** Waits until it has printed this, on either stream. */
  async says(text: string | RegExp) {
    await expect.poll(() => this.stdout + this.stderr).toMatch(text);
  }

  /** Waits for its first line of JSON. What it says on the other stream tells nothing of how far this one has come. */
  async firstJson() {
    await expect.poll(() => this.stdout).toContain('\n');
    return JSON.parse(this.stdout.slice(0, this.stdout.indexOf('\n'))) as Record<string, string>;
  }

  signal(name: NodeJS.Signals) {
    this.child.kill(name);
    return this.ended;
  }
}

/** A user's project that has the built package installed, and whose BEANSTALK_URL is `servers`. */
export function project(servers: string, files: Record<string, string | Uint8Array> = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'signalstalk-project-'));
  // The children of a killed command may still be writing there.
  onTestFinished(() => vi.waitFor(() => rmSync(folder, { recursive: true, force: true }), 10_000));
  const path = (name: string) => join(folder, name);
  const write = (name: string, content: string | Uint8Array) => {
    mkdirSync(dirname(path(name)), { recursive: true });
    writeFileSync(path(name), content);
  };
  for (const name of ['node_modules', 'tmp']) mkdirSync(path(name));
  symlinkSync(root, path('node_modules/signalstalk'));
  for (const [name, content] of Object.entries({ 'package.json': '{"type":"module"}', ...files })) write(name, content);

  const env: NodeJS.ProcessEnv = { PATH: process.env.PATH, TERM: 'xterm', TMPDIR: path('tmp'), BEANSTALK_URL: servers };
  const launch = (command: string, ...args: string[]) => new Running(spawn(command, args, { cwd: folder, env }));
  const start = (...args: string[]) => launch(process.execPath, bin, ...args);
  const run = (...args: string[]) => start(...args).ended;
  /** `run` with no process, for a spec whose subject is not the process. */
  const call = (...args: string[]) => callInProcess(args, folder, env);
  return { path, write, env, launch, start, run, call };
}

/** A project with a server of its own. */
export async function projectWithServer(files?: Parameters<typeof project>[1], options?: { maxJobSize?: number }) {
  const server = await serverProcess(options);
  return { ...project(server.address, files), server, address: server.address, wire: await Wire.open(server.address) };
}

/** util-linux's `script` runs a command on a terminal of its own. */
export const noScript = spawnSync('script', ['--version']).status !== 0;

/** A project with a server, whose commands can also run on a terminal. */
export async function terminal() {
  const context = await projectWithServer();
  Object.assign(context.env, { NODE: process.execPath, BIN: bin });
  const onTerminal = (line: string) => context.launch('script', '-qec', `exec "$NODE" "$BIN" ${line}`, '/dev/null');
  return { ...context, onTerminal };
}

/** Makes a job of `task` fail for each of these arguments. */
export async function fail(server: { address: string }, ...all: { why: string; id?: bigint }[]) {
  const clients = clientsOf(server);
  await clients.producer().enqueueAll(all.map((args) => ({ name: 'task', args })));
  await clients
    .consumer<{ task: { why: string } }>({ attempts: 1 })
    .job('task', ({ why }) => Promise.reject(new RangeError(why)))
    .drain();
}

export const jsonLines = (text: string) =>
  text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line) as Record<string, unknown>);

export const jsonOf = ({ stdout }: { stdout: string }) => JSON.parse(stdout) as Record<string, unknown>;

/** The bodies of a server's jobs, in the order that they were stored. */
export async function bodiesOn(wire: Wire) {
  const length = Number((await wire.stats())!['total-jobs']);
  const replies = await Promise.all(Array.from({ length }, (_, index) => wire.send(`peek ${index + 1}`)));
  return replies.map(({ body }) => body.toString());
}

/** The source of a worker with one job, `task`. */
export const worker = (handler = '() => {}', options = '') => `
import { Consumer, Producer } from 'signalstalk/jobs';
export default new Consumer({ ${options} }).job('task', ${handler});
`;

/** Text that would steer a terminal, and what it must never show of it. */
export const HOSTILE = 'a\x1b[2Jb\x9bc\rd\u202ee\x07';
export const CONTROL = /[^\P{Cc}\n]|\u202e/u;
