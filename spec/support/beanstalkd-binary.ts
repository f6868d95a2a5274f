import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const cache = fileURLToPath(new URL('../../.cache', import.meta.url));
const unpacked = join(cache, 'beanstalkd');

const runs = (binary: string) => spawnSync(binary, ['-v']).status === 0;

/** Takes the binary out of the distribution's package, with no root and no service. */
function unpack() {
  mkdirSync(cache, { recursive: true });
  const folder = mkdtempSync(join(cache, 'apt-'));
  const run = (command: string, ...args: string[]) =>
    execFileSync(command, args, { cwd: folder, stdio: 'ignore', timeout: 120_000 });
  try {
    try {
      run('apt-get', 'download', 'beanstalkd');
    } catch {
      // The system's package lists are missing or stale, and only root may refresh those.
      mkdirSync(join(folder, 'lists/partial'), { recursive: true });
      const ownLists = ['-o', `Dir::State::Lists=${folder}/lists`, '-o', `Dir::Cache=${folder}`];
      run('apt-get', ...ownLists, 'update');
      run('apt-get', ...ownLists, 'download', 'beanstalkd');
    }
    run('dpkg', '-x', ...readdirSync(folder).filter((name) => name.endsWith('.deb')), 'root');
    renameSync(join(folder, 'root/usr/bin/beanstalkd'), unpacked);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** The beanstalkd on PATH, else one unpacked into `.cache` on Debian or Ubuntu, else undefined. */
export function findBeanstalkd(): string | undefined {
  if (runs('beanstalkd')) return 'beanstalkd';
  try {
    if (!existsSync(unpacked)) unpack();
  } catch {
    return undefined;
  }
  return runs(unpacked) ? unpacked : undefined;
}
