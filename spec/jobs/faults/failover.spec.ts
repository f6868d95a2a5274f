import { EnqueueError } from 'signalstalk/jobs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { BRIEFLY, clientsOf } from '../../support/queues.js';
import { noBeanstalkd, serverProcess } from '../../support/servers.js';
import { argsOn, countsOn, deadServer, proxiedServer, range, rejectionOf, SILENCE_MS } from './support.js';

/** So many jobs that each server of a small pool is all but certain to be the first choice of some. */
const MANY = 60;

describe('a producer with a server that fails', () => {
  it('stores every job on the live member of a pool, and logs the dead one once', async () => {
    const [dead, live] = [await deadServer(), await serverProcess()];
    const clients = clientsOf(dead, live);

    const results = await clients.producer().enqueueAll(range(MANY).map((args) => ({ name: 'mail', args })));

    expect(results).toMatchObject(range(MANY).map(() => ({ value: { server: live.address } })));
    expect(await countsOn(live, 'mail')).toMatchObject({ ready: MANY });
    expect(clients.logged).toEqual([expect.stringContaining(`${dead.address}: connection refused`)]);
  });

  it.skipIf(noBeanstalkd)('passes over a draining server', async () => {
    const [draining, live] = [await serverProcess(), await serverProcess()];
    const clients = clientsOf(draining, live);
    const watcher = await clients.wire();
    draining.signal('SIGUSR1');
    await expect.poll(() => watcher.stats()).toMatchObject({ draining: 'true' });

    await clients.producer().enqueueAll(range(MANY).map((args) => ({ name: 'mail', args })));

    expect(await countsOn(live, 'mail')).toMatchObject({ ready: MANY });
    expect(clients.logged).toEqual([expect.stringContaining('DRAINING')]);
  });

  it('names each server and its cause when none takes the job, and leaves no copy on a frozen one', async () => {
    const [dead, frozen] = [await deadServer(), await serverProcess()];
    const { proxy } = await proxiedServer();
    proxy.onceOnRequest(/put /, (_bytes, passage) => passage.toClient('USING mail\r\nOUT_OF_MEMORY\r\n'));
    frozen.signal('SIGSTOP');
    const producer = clientsOf(dead, frozen, proxy).producer({ timeoutMs: SILENCE_MS });

    const error = (await rejectionOf(producer.enqueue('mail', { to: 'ada' }))) as EnqueueError;

    expect(error).toBeInstanceOf(EnqueueError);
    expect(error.job).toMatchObject({ name: 'mail', args: { to: 'ada' } });
    expect(Object.fromEntries(error.errors.map((each) => [each.server, each]))).toMatchObject({
      [dead.address]: { timedOut: false, cause: { code: 'ECONNREFUSED' } },
      [frozen.address]: { timedOut: true },
      [proxy.address]: { reply: 'OUT_OF_MEMORY' },
    });
    for (const { message } of error.errors) expect(error.message).toContain(message);
    frozen.signal('SIGCONT');
    expect(await countsOn(frozen, 'mail')).toMatchObject({ ready: 0 });
  });

  it('answers false from tryEnqueue, and logs to the console by default', async () => {
    const written = vi.spyOn(console, 'error').mockImplementation(() => undefined);
    onTestFinished(() => written.mockRestore());
    const dead = await deadServer();

    expect(await clientsOf(dead).producer({ logger: undefined }).tryEnqueue('mail')).toBe(false);
    expect(written.mock.calls).toEqual([[expect.stringContaining(dead.address)]]);
  });

  it.each([
    [1, 1],
    [2, 2],
    [9, 3],
    [undefined, 3],
  ])('with tries set to %s asks %i of three servers', async (tries, asked) => {
    const producer = clientsOf(await deadServer(), await deadServer(), await deadServer()).producer({
      tries,
      ...BRIEFLY,
    });

    const { errors } = (await rejectionOf(producer.enqueue('mail'))) as EnqueueError;

    expect(new Set(errors.map(({ server }) => server)).size).toBe(asked);
  });

  it('logs each outage once', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const producer = clients.producer();

    for (const outage of [1, 2]) {
      expect(await producer.tryEnqueue('mail')).toBe(true);
      await server.kill();
      for (let job = 0; job < 5; job++) expect(await producer.tryEnqueue('mail')).toBe(false);
      expect(clients.logged).toHaveLength(outage);
      await server.restart();
    }
  });

  it('rests a frozen server, so that it costs one timeout, and uses it again later', async () => {
    const { server: frozen, proxy } = await proxiedServer();
    const live = await serverProcess();
    const producer = clientsOf(proxy, live).producer({ timeoutMs: SILENCE_MS });
    const oneByOne = async () => {
      for (const n of range(MANY)) await producer.enqueue('mail', n);
    };
    vi.useFakeTimers({ toFake: ['performance'] });
    onTestFinished(() => void vi.useRealTimers());

    frozen.signal('SIGSTOP');
    await oneByOne();
    expect(proxy.passages).toHaveLength(1);
    expect(await argsOn(live, 'mail')).toEqual(range(MANY));

    frozen.signal('SIGCONT');
    vi.advanceTimersByTime(60_000);
    await oneByOne();
    expect((await countsOn(frozen, 'mail')).ready).toBeGreaterThan(0);
  });

  it('still tries a resting server when the others fail too', async () => {
    const [first, second] = [await serverProcess(), await serverProcess()];
    const producer = clientsOf(first, second).producer();
    await Promise.all([first.kill(), second.kill()]);
    expect(await producer.tryEnqueue('mail')).toBe(false);

    await second.restart();

    expect(await producer.enqueue('mail')).toMatchObject({ id: 1, server: second.address });
  });
});
