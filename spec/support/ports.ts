import { randomInt } from 'node:crypto';
import { connect, createServer } from 'node:net';

/**
 * A loopback port that nothing listens on. It lies below the range that the system hands out, so it stays free while
 * a spec keeps its server down.
 */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = randomInt(12_000, 32_000);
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
