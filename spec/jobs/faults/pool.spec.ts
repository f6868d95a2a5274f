import { UnreachableError } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { clientsOf, gate, nextOutcomes, outcomesOf } from '../../support/queues.js';
import { serverProcess } from '../../support/servers.js';
import { countsOn, deadServer, proxiedServer, range, rejectionOf, SILENCE_MS, waitersOn } from './support.js';

/** Longer than a spec may run, so that no spec here passes by waiting for it. */
const heartbeatMs = 600_000;

const fill = (server: { address: string }, count: number) =>
  clientsOf(server)
    .producer()
    .enqueueAll(range(count).map((args) => ({ name: 'mail', args })));

describe('a consumer of a pool with a failing member', () => {
  it('works off the full member with one slot, beside a dead and an empty one', async () => {
    const [dead, empty, full] = [await deadServer(), await serverProcess(), await serverProcess()];
    const clients = clientsOf(dead, empty, full);
    const consumer = clients.consumer({ heartbeatMs }).job('mail', (args) => args);
    const outcomes = nextOutcomes(consumer, 100);
    await fill(full, 100);

    await consumer.start();

    expect(await outcomes).toMatchObject(range(100).map((result) => ({ status: 'completed', result })));
    expect(clients.logged).toEqual([expect.stringContaining(dead.address)]);
  });

  it("leaves one server's job alone while another restarts, and then serves both", async () => {
    const [steady, shaky] = [await serverProcess(), await serverProcess()];
    const [running, mayEnd] = [gate(), gate()];
    const consumer = clientsOf(steady, shaky).consumer({ concurrency: 2, heartbeatMs });
    consumer.job('mail', (_args, { server }) => {
      running.open();
      if (server === shaky.address) mayEnd.open();
      return mayEnd;
    });
    const outcomes = nextOutcomes(consumer, 2);
    await fill(steady, 1);
    await consumer.start();
    await running;

    await shaky.restart();
    await fill(shaky, 1);

    expect(await outcomes).toMatchObject([{ status: 'completed' }, { status: 'completed' }]);
  });

  it('goes on at once when an idle member freezes', async () => {
    const [frozen, live] = [await serverProcess(), await serverProcess()];
    const consumer = clientsOf(frozen, live).consumer({ heartbeatMs });
    const outcomes = nextOutcomes(consumer, 20, 'completed');
    await consumer.job('mail', () => 'sent').start();
    await waitersOn(frozen);

    frozen.signal('SIGSTOP');
    await fill(live, 20);

    expect(await outcomes).toHaveLength(20);
    await frozen.kill();
  });

  it.each([1, 4])(
    'does not leave its %i slots to a member that stops answering with jobs left',
    async (concurrency) => {
      const { server: stuck, proxy } = await proxiedServer();
      const live = await serverProcess();
      let held: (() => void)[] | undefined;
      proxy.onRequest = (bytes, passage) => {
        if (bytes.includes('delete 5\r')) held ??= [];
        if (held) held.push(() => passage.toServer(bytes));
        else passage.toServer(bytes);
      };
      let [running, most] = [0, 0];
      const consumer = clientsOf(proxy, live).consumer({ concurrency, heartbeatMs });
      consumer.job('mail', async () => {
        most = Math.max(most, ++running);
        await new Promise(setImmediate);
        running--;
      });
      const outcomes = outcomesOf(consumer);
      await fill(stuck, 50);
      await consumer.start();
      await expect.poll(() => held).toBeDefined();

      await fill(live, 50);
      await expect.poll(() => outcomes.filter(({ job }) => job.server === live.address)).toHaveLength(50);
      proxy.onRequest = (bytes, passage) => passage.toServer(bytes);
      for (const pass of held!) pass();

      await expect.poll(() => outcomes).toHaveLength(100);
      expect(outcomes.filter(({ status, job }) => status !== 'completed' || job.attempt > 1)).toEqual([]);
      expect(most).toBeLessThanOrEqual(concurrency);
    },
  );
});

describe('an idle consumer of a distant pool', () => {
  it('waits on every server, and does not poll them in turn with its only slot', async () => {
    const pool = [await proxiedServer(), await proxiedServer()];
    for (const { proxy } of pool) proxy.onReply = (bytes, passage) => setTimeout(() => passage.toClient(bytes), 60);
    const consumer = clientsOf(...pool.map(({ proxy }) => proxy)).consumer({ heartbeatMs });

    await consumer.job('mail', () => 'sent').start();

    for (const { server, proxy } of pool) {
      await waitersOn(server);
      expect(proxy.passages[0]!.sent.match(/reserve-with-timeout 0/g)).toHaveLength(1);
    }
  });
});

describe('drain with a server that cannot be reached', () => {
  it('works off the others, then rejects and names it', async () => {
    const [dead, live] = [await deadServer(), await serverProcess()];
    const consumer = clientsOf(dead, live).consumer();
    await fill(live, 20);

    const error = await rejectionOf(consumer.job('mail', () => 'sent').drain());

    expect(error).toBeInstanceOf(UnreachableError);
    expect(error).toMatchObject({ errors: [{ server: dead.address }] });
    expect(await countsOn(live, 'mail')).toMatchObject({ ready: 0, reserved: 0 });
  });

  it.each(['SIGKILL', 'SIGSTOP'] as const)('rejects when it gets %s midway', async (signal) => {
    const server = await serverProcess();
    const consumer = clientsOf(server).consumer({ heartbeatMs: SILENCE_MS });
    await fill(server, 20);

    await expect(consumer.job('mail', () => server.signal(signal)).drain()).rejects.toThrow(UnreachableError);
  });
});
