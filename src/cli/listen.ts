import { once } from 'node:events';
import type { Server } from 'node:http';
import { type AddressInfo, isIPv6 } from 'node:net';
import type { EmbeddedServer } from '../embedded/index.js';
import { messageOf } from '../jobs/internal/index.js';
import { CommandError, UsageError } from './errors.js';
import { print, printJson } from './output.js';

const EVERY_ADDRESS: Readonly<Record<string, string>> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

const portInUse = (port: number, flag: string): CommandError =>
  new CommandError(`Port ${port} is in use.`, `Choose another with ${flag}, or a free one with ${flag} 0.`);

/** The address that a flag names. An empty one is refused, since Node would take it for every address. */
export function readHost(flag: string, text: string): string {
  const host = text.toLowerCase().replace(/^\[(.*)]$/, '$1');
  if (host === '')
    throw new UsageError(`${flag} is empty.`, 'Give an address or a name, or 0.0.0.0 for every address.');
  return host;
}

/** Listens, and returns the URL to open. Errors name the flags, which are `prefix` followed by "host" and "port". */
export async function listen(server: Server, host: string, port: number, prefix = '--'): Promise<string> {
  const [hostFlag, portFlag] = [`${prefix}host`, `${prefix}port`];
  await once(server.listen(port, host), 'listening').catch((error: unknown) => {
    throw (error as NodeJS.ErrnoException).code === 'EADDRINUSE'
      ? portInUse(port, portFlag)
      : new CommandError(
          `Cannot listen on ${host}: ${messageOf(error)}.`,
          `Choose another ${hostFlag} or ${portFlag}.`,
        );
  });
  const bound = server.address() as AddressInfo;
  const name = EVERY_ADDRESS[bound.address] ?? host;
  return `http://${isIPv6(name) ? `[${name}]` : name}:${bound.port}/`;
}

/** Starts the embedded server on a port of loopback, or on the Unix socket at a path, and prints its address. */
export async function hostServer(where: number | string, json = false): Promise<EmbeddedServer> {
  const { EmbeddedServerError, startServer } = await import('../embedded/index.js');
  const isPort = typeof where === 'number';
  const server = await startServer(isPort ? { port: where } : { path: where }).catch((error: unknown) => {
    if (!(isPort && error instanceof EmbeddedServerError && error.code === 'ADDRESS_IN_USE')) throw error;
    throw portInUse(where, '--port');
  });
  if (json) printJson({ status: 'listening', address: server.address });
  else print(`Listening on ${server.address}. This server keeps nothing on disk: its jobs end with it.`);
  return server;
}
