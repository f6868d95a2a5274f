import { once } from 'node:events';
import type { Server } from 'node:http';
import { type AddressInfo, isIPv6 } from 'node:net';
import { messageOf } from '../jobs/internal/index.js';
import { CommandError, UsageError } from './errors.js';

const EVERY_ADDRESS: Readonly<Record<string, string>> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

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
      ? new CommandError(
          `Port ${port} is in use.`,
          `Choose another with ${portFlag}, or a free one with ${portFlag} 0.`,
        )
      : new CommandError(
          `Cannot listen on ${host}: ${messageOf(error)}.`,
          `Choose another ${hostFlag} or ${portFlag}.`,
        );
  });
  const bound = server.address() as AddressInfo;
  const name = EVERY_ADDRESS[bound.address] ?? host;
  return `http://${isIPv6(name) ? `[${name}]` : name}:${bound.port}/`;
}
