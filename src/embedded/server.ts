import { createServer, type Server, type Socket } from 'node:net';
import { CommandLoop } from './command-loop.js';
import { listenOnPort, listenOnSocket } from './listen.js';
import { checkAdvance, resolveOptions, type ServerOptions } from './options.js';
import { ServerData } from './server-data.js';

/** A running embedded server. It keeps the process alive until it is closed. */
export interface EmbeddedServer extends AsyncDisposable {
  /** For a client to connect to: `host:port`, with an IPv6 host in brackets, or `unix:` and an absolute path. */
  readonly address: string;
  /**
   * Moves the server's clock forward by `ms` milliseconds, at most 2^32 - 1 seconds. The delays, reservations, pauses
   * and reserve timeouts that end on the way do so in order, before it returns. A job that is handed out on the way
   * starts its ttr at the new time. Clients' own timers do not move. Does nothing once the server is closed.
   *
   * @throws EmbeddedServerError with the code `INVALID_INPUT`.
   */
  advance(ms: number): void;
  /** Stops listening, deletes its socket, drops every connection and forgets every job. It may be called again. */
  close(): Promise<void>;
}

const closed = (emitter: Server | Socket): Promise<unknown> => new Promise((resolve) => emitter.once('close', resolve));

/**
 * Starts an in-memory server that speaks the protocol of beanstalkd 1.12, by default on a free port of 127.0.0.1. It is
 * for tests and for trying things out: it keeps nothing on disk.
 *
 * Rejects with an `EmbeddedServerError` for a bad option, or when it cannot listen.
 *
 * It shares your event loop and your memory, at about 250 bytes for a job beside its body. At a `path`, it replaces
 * only a socket whose server is dead. It has beanstalkd's quirks, but never drains or runs out of memory, gives a job
 * to the client that has waited longest, and lists tubes from the oldest.
 */
export async function startServer(options: ServerOptions = {}): Promise<EmbeddedServer> {
  return (await startWithData(options)).server;
}

/**
 * `startServer`, with the parts that a test queue needs.
 *
 * @internal
 */
export async function startWithData(
  options: ServerOptions,
): Promise<{ server: EmbeddedServer; data: ServerData; listener: Server }> {
  const { port, host, path, maxJobSize } = resolveOptions(options);
  const data = new ServerData(maxJobSize);
  const sockets = new Set<Socket>();
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    sockets.add(socket.once('close', () => sockets.delete(socket)));
    new CommandLoop(data, socket);
  });
  const { address, stop } = await (path === undefined
    ? listenOnPort(server, host, port)
    : listenOnSocket(server, path));
  // A failed accept costs that one client its connection, and must not end the process.
  server.on('error', () => undefined);

  async function shutDown(): Promise<void> {
    data.clock.stop();
    stop();
    await Promise.all([closed(server), ...Array.from(sockets, (socket) => closed(socket.destroy()))]);
    data.clear();
  }

  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => (closing ??= shutDown());
  const advance = (ms: number): void => data.clock.advance(checkAdvance(ms));
  return { server: { address, advance, close, [Symbol.asyncDispose]: close }, data, listener: server };
}
