import { lstatSync, mkdirSync, rmdirSync } from 'node:fs';
import { performance, sleep } from '../common/real-time.js';
import { embeddedTimings } from '../common/timings.js';

const POLL_MS = 10;

/** Whether `change` worked. It is false for an error with the code `expected`. */
function attempt(change: () => void, expected: string): boolean {
  try {
    change();
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== expected) throw error;
    return false;
  }
}

/** Does `work` in one process at a time. The lock is an empty folder at `path`, since only one process can make it. */
export async function withFolderLock<T>(path: string, work: () => Promise<T>): Promise<T> {
  const unlock = (): boolean => attempt(() => rmdirSync(path), 'ENOENT');
  let holder: { madeAt: number | undefined; seenAt: number } | undefined;
  while (!attempt(() => mkdirSync(path), 'EEXIST')) {
    const madeAt = lstatSync(path, { throwIfNoEntry: false })?.ctimeMs;
    if (!holder || holder.madeAt !== madeAt) holder = { madeAt, seenAt: performance.now() };
    if (performance.now() - holder.seenAt > embeddedTimings.abandonedLockMs) unlock();
    else await sleep(POLL_MS);
  }
  try {
    return await work();
  } finally {
    unlock();
  }
}
