// Every process that the benchmark starts. None outlives it.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { constants, tmpdir } from 'node:os';
import { setTimeout as pause } from 'node:timers/promises';
import { createCluster, postgresProgram } from './postgres.js';
import { ask, HOST } from './wire.js';

const START_MS = 10_000;

/** Sets up a server that keeps no files. Its process id shows that no other server took the port meanwhile. */
const inMemory = (args, askPid) => () => ({
  args,
  options: { cwd: tmpdir() },
  isReady: async (port, pid) =>
    new RegExp(`^(pid: |process_id:)${pid}$`, 'm').test(await ask(port, askPid).catch(() => '')),
});

const PROGRAMS = {
  beanstalkd: {
    setUp: inMemory((port) => ['-l', HOST, '-p', port], 'stats'),
    install: '"apt-get install beanstalkd" or "brew install beanstalkd"',
  },
  'redis-server': {
    setUp: inMemory((port) => ['--bind', HOST, '--port', port, '--save', '', '--appendonly', 'no'], 'info server'),
    install: '"apt-get install redis-server" or "brew install redis"',
  },
  postgres: {
    command: postgresProgram('postgres'),
    versionFlag: '-V',
    setUp: createCluster,
    install: '"apt-get install postgresql" or "brew install postgresql"',
  },
};

const running = new Set();
/** For the servers that need more than a kill. These are synchronous, since they also run at exit. */
const tearDowns = new Map();

function killAll() {
  for (const child of running) if (!tearDowns.has(child)) child.kill('SIGKILL');
  for (const [child, tearDown] of tearDowns) tearDown(child);
  tearDowns.clear();
}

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
  const { command = program, versionFlag = '-v', install } = PROGRAMS[program];
  const { error, stdout } = spawnSync(command, [versionFlag], { encoding: 'utf8' });
  if (error) throw new Error(`The benchmark needs ${program} on PATH. Install it with ${install}.`);
  return /\d+(\.\d+)+/.exec(stdout)?.[0] ?? 'of unknown version';
}

async function freePort() {
  const probe = createServer().listen(0, HOST);
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

/** Starts a server on loopback, and resolves to its port. */
export async function startServer(program) {
  const { command = program, setUp } = PROGRAMS[program];
  const port = await freePort();
  const { args, options, isReady, tearDown } = setUp();
  const child = start(command, args(String(port)), { ...options, stdio: ['ignore', 'ignore', 'inherit'] });
  if (tearDown) tearDowns.set(child, tearDown);
  for (const deadline = Date.now() + START_MS; running.has(child) && Date.now() < deadline; await pause(5)) {
    if (await isReady(port, child.pid)) return port;
  }
  throw new Error(`${program} did not start on port ${port}.`);
}
