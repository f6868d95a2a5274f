import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { type BigIntStats, lstatSync, mkdirSync, renameSync, rmdirSync, rmSync } from 'node:fs';
import { type AddressInfo, connect, isIPv6, type Server } from 'node:net';
import { performance, sleep } from '../common/real-time.js';
import { socketLabel } from '../common/socket-label.js';
import { embeddedTimings } from '../common/timings.js';
import { EmbeddedServerError } from './errors.js';

/** A server that has begun to listen. */
interface Listening {
  /** For a client to connect to. */
  readonly address: string;
  /** Calls the server's `close`. */
  readonly stop: () => void;
}

/** A server that listens on every address is reached through loopback. */
const LOOPBACK: Partial<Record<string, string>> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

const formatAddress = (host: string, port: number): string => `${isIPv6(host) ? `[${host}]` : host}:${port}`;

/** The error for an address that the system has refused with `cause`. `reasons` explain the codes that need it. */
function cannotListen(address: string, cause: unknown, reasons: Record<string, string>): EmbeddedServerError {
  const { code = '', message } = cause as NodeJS.ErrnoException;
  return new EmbeddedServerError(
    code === 'EADDRINUSE' ? 'ADDRESS_IN_USE' : 'LISTEN_FAILED',
    `The embedded server cannot listen on ${address}: ${reasons[code] ?? message}.`,
    { cause },
  );
}

/** Listens on a TCP port. */
export async function listenOnPort(server: Server, host: string, port: number): Promise<Listening> {
  try {
    // In a cluster, workers would otherwise share one port between their separate queues.
    await once(server.listen({ host, port, exclusive: true }), 'listening');
  } catch (cause) {
    const EADDRINUSE = 'the port is in use. Choose another, or leave it out to get a free one';
    throw cannotListen(formatAddress(host, port), cause, { EADDRINUSE });
  }
  const bound = server.address() as AddressInfo;
  return { address: formatAddress(LOOPBACK[bound.address] ?? bound.address, bound.port), stop: () => server.close() };
}

const SOCKET_REASONS = {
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
    throw cannotListen(address, cause, { ...SOCKET_REASONS, EADDRINUSE: `${taken}. Choose another path` });
  }
}

const LOCK_POLL_MS = 10;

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
async function withFolderLock<T>(path: string, work: () => Promise<T>): Promise<T> {
  const unlock = (): boolean => attempt(() => rmdirSync(path), 'ENOENT');
  let holder: { madeAt: number | undefined; seenAt: number } | undefined;
  while (!attempt(() => mkdirSync(path), 'EEXIST')) {
    const madeAt = lstatSync(path, { throwIfNoEntry: false })?.ctimeMs;
    if (!holder || holder.madeAt !== madeAt) holder = { madeAt, seenAt: performance.now() };
    if (performance.now() - holder.seenAt > embeddedTimings.abandonedLockMs) unlock();
    else await sleep(LOCK_POLL_MS);
  }
  try {
    return await work();
  } finally {
    unlock();
  }
}
