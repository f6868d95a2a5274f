// Every process that the benchmark starts. None outlives it.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { createCluster, postgresProgram } from './postgres.js';
import { ask, HOST } from './wire.js';

const START_MS = 10_000;

/**
 * Sets up a server that keeps its jobs in memory only or, if it is `persistent`, in a scratch folder too. Its process
 * id shows that no other server took the port meanwhile.
 */
const queueServer = (args, storageArgs, askPid) => (persistent) => {
  const folder = persistent ? mkdtempSync(join(tmpdir(), 'signalstalk-bench-')) : undefined;
  function tearDown(child) {
    child.kill('SIGKILL');
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  }
  return {
    args: (port) => [...args(port), ...storageArgs(folder)],
    options: { cwd: tmpdir() },
    isReady: async (port, pid) =>
      new RegExp(`^(pid: |process_id:)${pid}$`, 'm').test(await ask(port, askPid).catch(() => '')),
    tearDown: folder && tearDown,
  };
};

const PROGRAMS = {
  beanstalkd: {
    setUp: queueServer(
      (port) => ['-l', HOST, '-p', port],
      (folder) => (folder ? ['-b', folder, '-f', '1000'] : []),
      'stats',
    ),
    install: '"apt-get install beanstalkd" or "brew install beanstalkd"',
  },
  'redis-server': {
    setUp: queueServer(
      (port) => ['--bind', HOST, '--port', port, '--save', ''],
      (folder) =>
        folder ? ['--dir', folder, '--appendonly', 'yes', '--appendfsync', 'everysec'] : ['--appendonly', 'no'],
      'info server',
    ),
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

/** Starts a server on loopback, by default on a free port, and resolves to its port. */
export async function startServer(program, { persistent = false, port } = {}) {
  const { command = program, setUp } = PROGRAMS[program];
  port ??= await freePort();
  const { args, options, isReady, tearDown } = setUp(persistent);
  const child = start(command, args(String(port)), { ...options, stdio: ['ignore', 'ignore', 'inherit'] });
  if (tearDown) tearDowns.set(child, tearDown);
  for (const deadline = Date.now() + START_MS; running.has(child) && Date.now() < deadline; await pause(5)) {
    if (await isReady(port, child.pid)) return port;
  }
  throw new Error(`${program} did not start on port ${port}.`);
}

/** Starts a link that adds 2 ms to each round trip to the server on `serverPort`, and resolves to its port. */
export function startLink(serverPort) {
  const relay = fileURLToPath(new URL('link/relay.js', import.meta.url));
  const child = start(process.execPath, [relay, String(serverPort)], { stdio: ['ignore', 'ignore', 'inherit', 'ipc'] });
  return new Promise((resolve, reject) => {
    child.on('message', resolve).on('exit', () => reject(new Error('The link did not start.')));
  });
}
