import { type ServerOptions, startServer } from 'signalstalk/embedded';
import { expect, onTestFinished } from 'vitest';
import { Wire } from '../support/wire.js';

/** An embedded server that ends with the current spec, and a first connection to it. */
export async function setUp(options?: ServerOptions) {
  const server = await startServer(options);
  onTestFinished(() => server.close());
  const connect = () => Wire.open(server.address);
  const wire = await connect();
  /** Resolves once that many connections are blocked in a reserve. */
  const waiting = (count: number) =>
    expect.poll(async () => (await wire.stats())?.['current-waiting']).toBe(String(count));
  return { server, wire, connect, waiting };
}

/** Pipelines the commands and returns the first line of each reply. */
export function ask(wire: Wire, ...commands: string[]) {
  return Promise.all(commands.map(async (command) => (await wire.send(command)).line));
}
