// A PostgreSQL cluster in a scratch folder, with the default settings for durability.
import { execFileSync } from 'node:child_process';
import { chownSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { HOST } from './wire.js';

const DEBIAN = '/usr/lib/postgresql';
const STOP_MS = 10_000;

/** One of PostgreSQL's programs: the newest of Debian's, which are not on PATH, or else the one on PATH. */
export function postgresProgram(name) {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => b - a) : [];
  return versions.map((version) => join(DEBIAN, version, 'bin', name)).find(existsSync) ?? name;
}

/** PostgreSQL refuses to run as root. */
function owner() {
  if (process.getuid() !== 0) return undefined;
  const id = (flag) => Number(execFileSync('id', [flag, 'postgres'], { encoding: 'utf8' }));
  return { uid: id('-u'), gid: id('-g') };
}

const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

/** Makes the cluster, and returns how to start a server on it and how to remove both. */
export function createCluster() {
  const user = owner();
  const folder = mkdtempSync(join(tmpdir(), 'signalstalk-bench-'));
  const remove = () => rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  const options = { cwd: folder, ...user };
  try {
    if (user) chownSync(folder, user.uid, user.gid);
    const settings = ['--username=postgres', '--auth=trust', '--encoding=UTF8', '--locale=C'];
    execFileSync(postgresProgram('initdb'), [`--pgdata=${folder}`, ...settings], { ...options, stdio: 'pipe' });
  } catch (error) {
    remove();
    throw error;
  }

  const pidFile = join(folder, 'postmaster.pid');
  return {
    args: (port) => ['-D', folder, '-h', HOST, '-p', port, '-k', '', '-c', 'log_min_messages=fatal'],
    options,
    // The server writes this only once it has the port.
    isReady: () => existsSync(pidFile) && /^ready/m.test(readFileSync(pidFile, 'utf8')),
    tearDown(server) {
      // Unlike a kill, this takes the server's child processes along. It removes the file once they have ended.
      const isRunning = server.kill('SIGQUIT');
      for (const deadline = Date.now() + STOP_MS; isRunning && existsSync(pidFile) && Date.now() < deadline;) block(5);
      remove();
    },
  };
}
