import { randomInt } from 'node:crypto';
import { connect, createServer } from 'node:net';

/** Each of vitest's processes has a block of ports, and goes round it. */
const BLOCK = 2000;
const FIRST = 12_000 + BLOCK * (Number(process.env.VITEST_POOL_ID ?? 0) % 10);
let turn = randomInt(BLOCK);

/**
 * A loopback port that nothing listens on. It lies below the range that the system hands out, and specs that run side
 * by side never get the same one. So it stays free while a spec keeps its server down.
 */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = FIRST + (turn++ % BLOCK);
    const free = await new Promise<boolean>((resolve) => {
      const probe = createServer().once('error', () => resolve(false));
      probe.listen(port, '127.0.0.1', () => probe.close(() => resolve(true)));
    });
    if (free) return port;
  }
}

/** Whether a connection to this loopback port, or to the socket at this path, is accepted. */
export function accepts(where: number | string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(typeof where === 'string' ? { path: where } : { port: where, host: '127.0.0.1' }, () =>
      socket.end(),
    );
    socket.on('error', () => undefined).on('close', (failed) => resolve(!failed));
    socket.resume();
  });
}
