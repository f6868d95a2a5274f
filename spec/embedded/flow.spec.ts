import { once } from 'node:events';
import { Socket } from 'node:net';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import type { Wire } from '../support/wire.js';
import { ask, setUp } from './setup.js';

const MEGABYTE = 2 ** 20;

/** The bytes that live Buffers hold. The second collection finishes the sweep of the first. */
function bufferBytes() {
  gc!();
  gc!();
  return process.memoryUsage().arrayBuffers;
}

/** Writes the same bytes many times, and waits until the system has taken them. */
async function pour({ socket }: Wire, bytes: Buffer, times: number) {
  for (let count = 0; count < times; count++) if (!socket.write(bytes)) await once(socket, 'drain');
}

/** Reads a figure after each of many round trips, until it has stopped growing. */
async function settled(wire: Wire, read: () => number | Promise<number>) {
  let last = -1;
  for (let same = 0; same < 50;) {
    await wire.send('list-tube-used');
    const figure = await read();
    same = figure === last ? same + 1 : 0;
    last = figure;
  }
  return last;
}

/** Finds the server's end of a connection, by the replies that it writes. */
async function serverEnd(wire: Wire) {
  const write = vi.spyOn(Socket.prototype, 'write');
  await wire.send('list-tube-used');
  const sockets = write.mock.contexts as Socket[];
  const socket = sockets.find(({ remotePort }) => remotePort === wire.socket.localPort)!;
  write.mockRestore();
  return socket;
}

describe('the embedded server under load', () => {
  it('answers a pipeline with one write', async () => {
    const { wire } = await setUp();
    const write = vi.spyOn(await serverEnd(wire), 'write');
    onTestFinished(() => write.mockRestore());
    wire.socket.cork();
    const replies = ask(wire, ...Array<string>(100).fill('put 0 0 99 1\r\nx'), ...Array<string>(100).fill('reserve'));
    wire.socket.uncork();
    expect((await replies).at(-1)).toBe('RESERVED 100 1');
    expect(write).toHaveBeenCalledOnce();
  });

  it.each([
    ['line', 'use ', 'BAD_FORMAT'],
    ['body', `put 0 0 99 ${64 * MEGABYTE}\r\n`, 'JOB_TOO_BIG'],
  ])('keeps nothing of an overlong %s', async (_, start, reply) => {
    const { wire } = await setUp();
    const bytes = Buffer.alloc(MEGABYTE, 'x');
    const before = bufferBytes();
    wire.socket.write(start);
    await pour(wire, bytes, 64);
    expect(bufferBytes() - before).toBeLessThan(4 * MEGABYTE);
    expect(await ask(wire, '', 'use a')).toEqual([reply, 'USING a']);
  });

  it('stops reading behind a waiting reserve, and catches up afterwards', async () => {
    const { wire, connect } = await setUp();
    const worker = await connect();
    const socket = await serverEnd(worker);
    const puts = Array<string>(100).fill(`put 0 0 99 60000\r\n${'x'.repeat(60_000)}`);
    const replies = ask(worker, 'reserve', ...puts);
    expect(await settled(wire, () => socket.bytesRead)).toBeLessThan(MEGABYTE / 2);
    await wire.put('default', 'x');
    expect(await replies).toEqual(['RESERVED 1 1', ...puts.map((_, index) => `INSERTED ${index + 2}`)]);
  });

  it('stops answering a client that does not read, and catches up afterwards', async () => {
    const { wire, connect } = await setUp();
    const deaf = await connect();
    const socket = await serverEnd(deaf);
    await wire.put('default', 'x'.repeat(60_000));
    deaf.socket.pause();
    const replies = ask(deaf, ...Array<string>(1000).fill('peek 1'));
    expect(await settled(wire, async () => Number((await wire.stats())!['cmd-peek']))).toBeLessThan(1000);
    expect(socket.writableLength).toBeLessThan(MEGABYTE / 4);
    deaf.socket.resume();
    expect(await replies).toEqual(Array(1000).fill('FOUND 1 60000'));
  });

  it.each([10, 1500])('keeps a body of %i bytes without the chunk that it came in', async (size) => {
    const { wire } = await setUp();
    const padded = `put 0 0 99 ${size}\r\n${'x'.repeat(size)}\r\n${'y'.repeat(60_000)}`;
    const before = bufferBytes();
    for (let id = 1; id <= 200; id++) {
      expect((await wire.send(padded)).line).toBe(`INSERTED ${id}`);
      await wire.read();
    }
    expect(bufferBytes() - before).toBeLessThan(2 * MEGABYTE);
  });

  it('lets go of its jobs when it closes', async () => {
    const { server, wire } = await setUp({ maxJobSize: 8 * MEGABYTE });
    const body = Buffer.alloc(8 * MEGABYTE);
    const before = bufferBytes();
    await wire.put('default', body, { delay: 3600 });
    expect(bufferBytes() - before).toBeGreaterThan(7 * MEGABYTE);
    await server.close();
    await expect.poll(() => bufferBytes() - before).toBeLessThan(MEGABYTE);
  });
});
