import type { EmbeddedServer } from '../embedded/index.js';
import { CommandError } from './errors.js';
import { print, printJson } from './output.js';

/** Starts the embedded server on a port of loopback, or on the Unix socket at a path, and prints its address. */
export async function hostServer(where: number | string, json = false): Promise<EmbeddedServer> {
  const { EmbeddedServerError, startServer } = await import('../embedded/index.js');
  const isPort = typeof where === 'number';
  const server = await startServer(isPort ? { port: where } : { path: where }).catch((error: unknown) => {
    if (!(isPort && error instanceof EmbeddedServerError && error.code === 'ADDRESS_IN_USE')) throw error;
    throw new CommandError(`Port ${where} is in use.`, 'Choose another with --port, or a free one with --port 0.');
  });
  if (json) printJson({ status: 'listening', address: server.address });
  else print(`Listening on ${server.address}. This server keeps nothing on disk: its jobs end with it.`);
  return server;
}
