import type { Address } from './address.js';

type Problems = Readonly<Record<string, string>>;

const OF_TCP: Problems = {
  ECONNREFUSED: 'connection refused',
  ECONNRESET: 'connection reset',
  EPIPE: 'connection closed',
  ENOTFOUND: 'no such host',
};

const OF_UNIX: Problems = {
  ...OF_TCP,
  ECONNREFUSED: 'the file is there, but no server listens on it',
  ENOENT: 'no such socket',
  ENOTDIR: 'a part of the path is not a folder',
  EACCES: 'no permission to write to the socket, or to enter its folder',
  EAGAIN: 'too many connections are waiting for the server',
};

/** What the system's error on a socket to `address` means, followed by its code. */
export function describeProblem(address: Address, error: NodeJS.ErrnoException): string {
  const code = error.code ?? error.name;
  return `${('path' in address ? OF_UNIX : OF_TCP)[code] ?? error.message} (${code})`;
}
