import type { EmbeddedServer } from '../embedded/index.js';
import { CommandError } from './errors.js';
import { print, printJson } from './output.js';

/** Starts the embedded server on loopback, and prints its address. */
export async function hostServer(port: number, json = false): Promise<EmbeddedServer> {
  const { EmbeddedServerError, startServer } = await import('../embedded/index.js');
  const server = await startServer({ port }).catch((error: unknown) => {
    if (!(error instanceof EmbeddedServerError && error.code === 'ADDRESS_IN_USE')) throw error;
    throw new CommandError(`Port ${port} is in use.`, 'Choose another with --port, or a free one with --port 0.');
  });
  if (json) printJson({ status: 'listening', address: server.address });
  else print(`Listening on ${server.address}. This server keeps nothing on disk: its jobs end with it.`);
  return server;
}
