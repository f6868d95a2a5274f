import { timer } from 'rxjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { clientsOf, gate } from '../../support/queues.js';
import { noBeanstalkd, serverProcess } from '../../support/servers.js';
import { Wire } from '../../support/wire.js';
import { argsOn, deadServer, proxiedServer, range, rejectionOf } from '../faults/support.js';
import { argsOf, between, putsThrough, streamTo, withholdAnswers } from './window-support.js';

describe("enqueueTo's window, when a server is restarted", () => {
  it.skipIf(noBeanstalkd)('with retry, loses no job and keeps the order', async () => {
    const server = await serverProcess({ binlog: true });
    const failed = gate();
    const stream = streamTo(clientsOf(server).producer(), { retry: { delay: () => (failed.open(), timer(5)) } });
    await stream.warm(50);

    server.signal('SIGSTOP');
    stream.emit(200);
    await server.kill();
    await failed;
    await server.restart();

    await stream.confirmed();
    expect(await argsOn(server, 'n')).toEqual(range(250));
  });

  it('with no retries, fails with the first job that has no receipt', async () => {
    const server = await serverProcess();
    const stream = streamTo(clientsOf(server).producer(), { retry: { count: 0 } });
    await stream.warm(50);

    server.signal('SIGSTOP');
    stream.emit(200);
    await server.kill();

    expect(await rejectionOf(stream.ended)).toMatchObject({ code: 'ENQUEUE_FAILED', job: { args: 50 } });
    expect(stream.receipts).toHaveLength(50);
  });
});

describe("enqueueTo's window, in a pool", () => {
  /** A stream whose jobs try `first` first, and which sends 10 at once after these 39. */
  async function warmStream(first: { address: string }, second: { address: string }) {
    const random = vi.spyOn(Math, 'random').mockReturnValue(0.5);
    onTestFinished(() => random.mockRestore());
    const clients = clientsOf(first, second);
    const producer = clients.producer({ timeoutMs: undefined });
    const stream = streamTo(producer);
    await stream.warm(39);
    return { clients, producer, stream };
  }

  it('spreads the jobs, and keeps their order on each server', async () => {
    const servers = [await serverProcess(), await serverProcess()];
    const stream = streamTo(clientsOf(...servers).producer());

    await stream.warm(5000);

    expect(await argsOf(stream.receipts)).toEqual(range(5000));
    for (const server of servers) {
      const own = range(5000).filter((n) => stream.receipts[n]?.server === server.address);
      expect(own).not.toEqual([]);
      expect(await argsOn(server, 'n')).toEqual(own);
    }
  });

  it.skipIf(noBeanstalkd)('moves on in order from a server that drains', async () => {
    const [first, second] = [await serverProcess(), await serverProcess()];
    const { stream } = await warmStream(first, second);
    first.signal('SIGUSR1');
    const wire = await Wire.open(first.address);
    await expect.poll(async () => (await wire.send('put 0 0 1 0\r\n')).line).toBe('DRAINING');

    await stream.warm(100);

    expect(await argsOn(first, 'n')).toEqual(range(39));
    expect(await argsOn(second, 'n')).toEqual(between(39, 139));
  });

  it('moves on in order from a silent server, and withdraws the copies that it stores after all', async () => {
    const [{ server, proxy }, second] = [await proxiedServer(), await serverProcess()];
    const { producer, stream } = await warmStream(proxy, second);
    const release = withholdAnswers(proxy);

    await stream.warm(100);
    expect(putsThrough(proxy)).toBe(49);
    release.open();
    await producer.close();

    expect(await argsOn(server, 'n')).toEqual(range(39));
    expect(await argsOn(second, 'n')).toEqual(between(39, 139));
  });

  it('waits for a silent server if the others are down, and sends no job twice', async () => {
    const { server, proxy } = await proxiedServer();
    const dead = await deadServer();
    const { clients, stream } = await warmStream(proxy, dead);
    const release = withholdAnswers(proxy);

    stream.emit(10);
    await expect.poll(() => clients.logged.join()).toContain(dead.address);
    release.open();

    await stream.confirmed();
    expect(putsThrough(proxy)).toBe(49);
    expect(await argsOn(server, 'n')).toEqual(range(49));
  });
});
