import { expect, it } from 'vitest';
import { placeAttributes } from '../../src/otel/attributes.js';
import { clientsOf } from '../support/queues.js';
import { embeddedAt, oddSocket } from '../support/sockets.js';
import { instrumented, noop, registerSdk } from './support.js';

it("gives a socket's path as the server's address, with no port", async () => {
  const { path } = oddSocket();
  const clients = clientsOf(await embeddedAt(path));
  const { only } = registerSdk();
  instrumented();
  await clients.producer().enqueue('a');
  await clients.consumer().job('a', noop).drain();
  for (const { attributes } of [only('send a'), only('process a')]) {
    expect([attributes['server.address'], attributes['server.port']]).toEqual([path, undefined]);
  }
});

it('does not take the host "unix" for a socket', () => {
  expect(placeAttributes(undefined, 'unix:11300')).toEqual({ 'server.address': 'unix', 'server.port': 11300 });
});
