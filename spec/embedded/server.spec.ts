import { once } from 'node:events';
import { Server } from 'node:net';
import { EmbeddedServerError, type ServerOptions, startServer } from 'signalstalk/embedded';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { accepts, freePort } from '../support/ports.js';
import { ask, setUp } from './setup.js';

const portOf = (address: string) => Number(address.split(':').at(-1));

async function refusal(options: unknown) {
  const error = await startServer(options as ServerOptions).then(
    (server) => server.close(),
    (reason: unknown) => reason,
  );
  expect(error).toBeInstanceOf(EmbeddedServerError);
  return error as EmbeddedServerError;
}

/** Makes the system refuse every address, so that nothing is bound. */
function refuseListening(cause: Error) {
  return vi.spyOn(Server.prototype, 'listen').mockImplementation(function (this: Server) {
    queueMicrotask(() => this.emit('error', cause));
    return this;
  });
}

afterEach(() => void vi.restoreAllMocks());

describe('startServer', () => {
  it('gives each server a free loopback port, an id and jobs of its own', async () => {
    const [one, two] = await Promise.all([setUp(), setUp()]);
    expect(one.server.address).toMatch(/^127\.0\.0\.1:\d+$/);
    await one.wire.put('default', 'x');
    expect(await ask(two.wire, 'peek 1')).toEqual(['NOT_FOUND']);
    expect((await one.wire.stats())!.id).not.toBe((await two.wire.stats())!.id);
  });

  it('takes a port and a size limit', async () => {
    const port = await freePort();
    const { server, wire } = await setUp({ port, host: '127.0.0.1', maxJobSize: 3 });
    expect(server.address).toBe(`127.0.0.1:${port}`);
    expect(await ask(wire, 'put 0 0 9 3\r\nabc', 'put 0 0 9 4\r\nabcd')).toEqual(['INSERTED 1', 'JOB_TOO_BIG']);
    expect(await wire.stats()).toMatchObject({ 'max-job-size': '3', 'total-connections': '1' });
  });

  it.each([
    ['::1', '[::1]:4000'],
    ['::', '[::1]:4000'],
    ['0.0.0.0', '127.0.0.1:4000'],
  ])('gives an address that a client can use when it is bound to %s', async (address, expected) => {
    vi.spyOn(Server.prototype, 'address').mockReturnValue({ address, port: 4000, family: '' });
    await using server = await startServer();
    expect(server.address).toBe(expected);
  });

  it.each([
    [11300, 'The argument of startServer must be an object such as { port: 11300 }, but is 11300.'],
    [null, 'must be an object'],
    [{ port: '11300' }, "port must be an integer from 0 to 65535, but is '11300'."],
    [{ port: 65_536 }, 'port must be'],
    [{ port: -1 }, 'port must be'],
    [{ port: NaN }, 'port must be'],
    [{ host: '' }, 'host must be an IP address or a host name with no port'],
    [{ host: null }, 'host must be'],
    [{ host: '127.0.0.1:11300' }, 'host must be'],
    [{ maxJobSize: 1.5 }, 'maxJobSize must be an integer from 0 to 1073741824, but is 1.5.'],
    [{ maxJobSize: 2 ** 30 + 1 }, 'maxJobSize must be'],
  ])('refuses %j before it listens', async (options, message) => {
    const listen = refuseListening(new Error('listened'));
    const error = await refusal(options);
    expect(error.code).toBe('INVALID_INPUT');
    expect(error.message).toContain(message);
    expect(listen).not.toHaveBeenCalled();
  });

  it('says so when the port is in use', async () => {
    const { address } = (await setUp()).server;
    const error = await refusal({ port: portOf(address) });
    expect(error).toMatchObject({ code: 'ADDRESS_IN_USE', cause: { code: 'EADDRINUSE' } });
    expect(error.message).toContain(`${address}: the port is in use`);
  });

  it('passes on any other reason for which it cannot listen', async () => {
    const cause = new Error('permission denied');
    const listen = refuseListening(cause);
    expect(await refusal({ host: '[::1]', port: 80 })).toMatchObject({
      code: 'LISTEN_FAILED',
      message: 'The embedded server cannot listen on [::1]:80: permission denied.',
      cause,
    });
    expect(listen).toHaveBeenCalledWith(expect.objectContaining({ host: '::1' }));
  });
});

describe('closing the embedded server', () => {
  it('drops its connections and frees its port, however often it is asked', async () => {
    const { server, wire, connect, waiting } = await setUp();
    const worker = await connect();
    void worker.send('reserve');
    await waiting(1);
    const dropped = [wire, worker].map(({ socket }) => new Promise((resolve) => socket.once('close', resolve)));
    await Promise.all([server.close(), server.close(), ...dropped]);
    await server.close();
    expect(await accepts(portOf(server.address))).toBe(false);
  });

  it('leaves no socket or timer, even after another advance', async () => {
    const count = (kind: string) => process.getActiveResourcesInfo().filter((name) => name.startsWith(kind)).length;
    const { server, wire } = await setUp();
    await ask(wire, 'put 0 3600 9 0\r\n', 'put 0 0 3600 0\r\n', 'reserve', 'pause-tube default 3600');
    const dropped = once(wire.socket, 'close');
    // The test runner has timers too, so the count is taken on both sides of one synchronous call.
    const timers = count('Timeout');
    const closed = server.close();
    server.advance(1);
    expect(count('Timeout')).toBe(timers - 1);
    await Promise.all([closed, dropped]);
    await expect.poll(() => count('TCP')).toBe(0);
  });

  it('happens at the end of an await using', async () => {
    let port: number;
    {
      await using server = await startServer();
      port = portOf(server.address);
      expect(await accepts(port)).toBe(true);
    }
    expect(await accepts(port)).toBe(false);
  });
});
