// Every process that the benchmark starts. None outlives it.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { constants, tmpdir } from 'node:os';
import { setTimeout as pause } from 'node:timers/promises';
import { ask, HOST } from './wire.js';

const START_MS = 10_000;

const PROGRAMS = {
  beanstalkd: {
    args: (port) => ['-l', HOST, '-p', port],
    askPid: 'stats',
    install: '"apt-get install beanstalkd" or "brew install beanstalkd"',
  },
  'redis-server': {
    args: (port) => ['--bind', HOST, '--port', port, '--save', '', '--appendonly', 'no'],
    askPid: 'info server',
    install: '"apt-get install redis-server" or "brew install redis"',
  },
};

const running = new Set();
const killAll = () => running.forEach((child) => child.kill('SIGKILL'));

process.on('exit', killAll);
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}

/** `spawn`, for a process that `stopAll` or the end of the benchmark stops. */
export function start(command, args, options) {
  const child = spawn(command, args, options);
  running.add(child);
  return child.on('exit', () => running.delete(child));
}

/** Resolves once every process that was started has ended. */
export async function stopAll() {
  const exits = [...running].map((child) => once(child, 'exit'));
  killAll();
  await Promise.all(exits);
}

/** The version of a server program. Throws, saying how to install it, if it is missing. */
export function serverVersion(program) {
  const { error, stdout } = spawnSync(program, ['-v'], { encoding: 'utf8' });
  if (error) throw new Error(`The benchmark needs ${program} on PATH. Install it with ${PROGRAMS[program].install}.`);
  return /\d+(\.\d+)+/.exec(stdout)?.[0] ?? 'of unknown version';
}

async function freePort() {
  const probe = createServer().listen(0, HOST);
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

/** Starts a server on loopback, with no persistence, and resolves to its port. */
export async function startServer(program) {
  const { args, askPid } = PROGRAMS[program];
  const port = await freePort();
  const child = start(program, args(String(port)), { cwd: tmpdir(), stdio: ['ignore', 'ignore', 'inherit'] });
  // The process id shows that no other server took the port meanwhile.
  const ours = new RegExp(`^(pid: |process_id:)${child.pid}$`, 'm');
  for (const deadline = Date.now() + START_MS; running.has(child) && Date.now() < deadline; await pause(5)) {
    if (ours.test(await ask(port, askPid).catch(() => ''))) return port;
  }
  throw new Error(`${program} did not start on port ${port}.`);
}
