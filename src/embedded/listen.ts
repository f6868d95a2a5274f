import { once } from 'node:events';
import { type AddressInfo, isIPv6, type Server } from 'node:net';
import { EmbeddedServerError } from './errors.js';

/** A server that has begun to listen. */
export interface Listening {
  /** For a client to connect to. */
  readonly address: string;
  /** Calls the server's `close`. */
  readonly stop: () => void;
}

/** A server that listens on every address is reached through loopback. */
const LOOPBACK: Partial<Record<string, string>> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

const formatAddress = (host: string, port: number): string => `${isIPv6(host) ? `[${host}]` : host}:${port}`;

/** The error for an address that the system has refused with `cause`. `reasons` explain the codes that need it. */
export function cannotListen(address: string, cause: unknown, reasons: Record<string, string>): EmbeddedServerError {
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
