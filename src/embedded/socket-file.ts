import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { type BigIntStats, lstatSync, renameSync, rmSync } from 'node:fs';
import { connect, type Server } from 'node:net';
import { socketLabel } from '../common/socket-label.js';
import { withFolderLock } from './folder-lock.js';
import { cannotListen, type Listening } from './listen.js';

const REASONS = {
  ENOENT: 'its folder does not exist',
  ENOTDIR: 'a part of the path is not a folder',
  EACCES: 'no permission to write to its folder',
};

const fileAt = (path: string): BigIntStats | undefined => lstatSync(path, { bigint: true, throwIfNoEntry: false });

/** Only a refusal proves that a socket's server is gone. A busy server, or another user's, gives other errors. */
async function refuses(path: string): Promise<boolean> {
  const probe = connect({ path });
  try {
    await once(probe, 'connect');
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ECONNREFUSED';
  } finally {
    probe.destroy();
  }
}

/** Moves the file at `path` away unless it is `own`, and returns its new path. */
function moveStrangerAside(path: string, own: BigIntStats | undefined): string | undefined {
  try {
    const file = fileAt(path);
    if (!file || (file.ino === own?.ino && file.dev === own.dev)) return undefined;
    const aside = `${path}.${randomUUID()}`;
    renameSync(path, aside);
    return aside;
  } catch {
    // Then the file cannot be deleted either.
    return undefined;
  }
}

/** Node's `close` deletes whatever is at the path by then, which may be the socket of a later server. */
function closeSparingOthers(server: Server, path: string, own: BigIntStats | undefined): void {
  const aside = moveStrangerAside(path, own);
  server.close();
  if (aside !== undefined) renameSync(aside, path);
}

/** Listens on the Unix socket at an absolute path. It replaces a socket that a dead server left, and nothing else. */
export async function listenOnSocket(server: Server, path: string): Promise<Listening> {
  const address = socketLabel(path);
  let found: BigIntStats | undefined;
  try {
    // Of two servers that both found a dead socket, the slower one would otherwise delete the other's live one.
    return await withFolderLock(`${path}.starting`, async () => {
      found = fileAt(path);
      if (found?.isSocket() && (await refuses(path))) rmSync(path, { force: true });
      await once(server.listen({ path, exclusive: true }), 'listening');
      const own = fileAt(path);
      return { address, stop: () => closeSparingOthers(server, path, own) };
    });
  } catch (cause) {
    const taken = found?.isSocket() === false ? 'a file that is not a socket is there' : 'the socket is in use';
    throw cannotListen(address, cause, { ...REASONS, EADDRINUSE: `${taken}. Choose another path` });
  }
}
