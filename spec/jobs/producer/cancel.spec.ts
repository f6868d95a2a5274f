import { deepStrictEqual } from 'node:assert';
import { firstValueFrom, lastValueFrom, NEVER, finalize } from 'rxjs';
import { Consumer, type Job, JobCancelledError, type Receipt, reserves, runJob } from 'signalstalk/jobs';
import { testQueue } from 'signalstalk/testing';
import { describe, expect, it } from 'vitest';
import { Proxy } from '../../support/proxy.js';
import { clientsOf, embeddedServer, gate, nextOutcomes, onBothServers } from '../../support/queues.js';
import { noBeanstalkd, serverProcess } from '../../support/servers.js';
import { speedUp } from '../../support/timings.js';
import type { Wire } from '../../support/wire.js';
import { deadServer, rejectionOf, untilAborted } from '../faults/support.js';

const throughJson = (receipt: Receipt) => JSON.parse(JSON.stringify(receipt)) as Receipt;
const flagUp = (wire: Wire) => expect.poll(() => wire.stats('stats-tube signalstalk.flag.cancel.1')).toBeDefined();
const tubesOn = async (wire: Wire) => (await wire.send('list-tubes')).body.toString();

/** Another client, which has job 1 reserved and never looks for a flag. */
async function holder(clients: ReturnType<typeof clientsOf>) {
  const wire = await clients.wire();
  await wire.send('reserve-job 1');
  return wire;
}

onBothServers('cancel', (start) => {
  it.each([0, 60])(
    'deletes a job with a delay of %i, once, also by a receipt that went through JSON',
    async (delay) => {
      const clients = clientsOf(await start());
      const receipt = await clients.producer().enqueue('mail', {}, { delay });
      await clients.producer().enqueue('mail');
      deepStrictEqual(throughJson(receipt), receipt);

      expect(await clients.producer().cancel(throughJson(receipt))).toBe(true);
      expect(await clients.producer().cancel(receipt)).toBe(false);
      expect(await (await clients.wire()).counts('mail')).toEqual({ ready: 1, delayed: 0, reserved: 0, buried: 0 });
    },
  );

  it('aborts a running job while every place of its worker is taken, and no other job', async () => {
    const clients = clientsOf(await start());
    const producer = clients.producer();
    const [receipt] = await Promise.all([producer.enqueue('work'), producer.enqueue('work'), producer.enqueue('work')]);
    const jobs: Job[] = [];
    const hookErrors: unknown[] = [];
    const consumer = clients
      .consumer({ concurrency: 2, heartbeatMs: 300 })
      .job('work', (_, job) => (jobs.push(job), untilAborted(job)));
    const outcomes = nextOutcomes(consumer, 1);
    await consumer.start();
    await expect.poll(() => jobs.length).toBe(2);
    consumer.error((error) => hookErrors.push(error));

    expect(await Promise.all([producer.cancel(receipt), producer.cancel(receipt)])).toEqual([true, true]);

    expect(await outcomes).toMatchObject([{ status: 'failed', job: { id: 1 }, error: { code: 'JOB_CANCELLED' } }]);
    await expect.poll(() => jobs.length).toBe(3);
    expect(jobs.map(({ signal }) => signal.reason as unknown)).toEqual([new JobCancelledError(), undefined, undefined]);
    const wire = await clients.wire();
    expect(await wire.counts('work')).toEqual({ ready: 0, delayed: 0, reserved: 2, buried: 0 });
    await expect.poll(() => tubesOn(wire)).not.toContain('signalstalk.');
    expect([hookErrors, clients.logged]).toEqual([[], []]);
  });

  it("reaches the teardown of a handler's Observable, and is not logged as a failure", async () => {
    const clients = clientsOf(await start());
    const [running, tornDown] = [gate(), gate()];
    const receipt = await clients.producer().enqueue('work');
    const consumer = clients.consumer({ heartbeatMs: 300 });
    await consumer.job('work', () => (running.open(), NEVER.pipe(finalize(tornDown.open)))).start();
    await running;
    expect(await clients.producer().cancel(receipt)).toBe(true);
    await tornDown;
    await consumer.stop();
    expect(clients.logged).toEqual([]);
  });

  it('keeps a job that waits in an operator from being run', async () => {
    const clients = clientsOf(await start());
    const receipt = await clients.producer().enqueue('work');
    const job = await firstValueFrom(reserves({ ...clients.options, tubes: ['work'], heartbeatMs: 300 }));
    expect(await clients.producer().cancel(receipt)).toBe(true);
    const outcome = await lastValueFrom(runJob(job, () => expect.unreachable()));
    expect(outcome).toMatchObject({ status: 'failed', error: { code: 'JOB_CANCELLED' } });
  });

  it('is false for a job that has failed, and leaves that job and its record', async () => {
    const clients = clientsOf(await start());
    const receipt = await clients.producer().enqueue('work');
    await clients
      .consumer()
      .job('work', (_, job) => job.bury('no'))
      .drain();
    expect(await clients.producer().cancel(receipt)).toBe(false);
    expect(await clients.producer().cancel({ ...receipt, id: 2 })).toBe(false);
    expect((await clients.admin().failed()).jobs).toHaveLength(1);
  });

  it.each([
    ['delete 1', false],
    ['bury 1 0', false],
    ['release 1 0 60', true],
  ])('of a running job whose worker sends "%s" before it has seen the flag is %s', async (command, cancelled) => {
    const clients = clientsOf(await start());
    const receipt = await clients.producer().enqueue('work');
    const wire = await holder(clients);
    const cancelling = clients.producer().cancel(receipt);
    await flagUp(wire);
    await wire.send(command);
    expect(await cancelling).toBe(cancelled);
  });
});

it('a receipt names its own job however it is copied, and is refused without its stamp', async () => {
  const server = await serverProcess();
  const clients = clientsOf(server);
  const receipt = await clients.producer().enqueue('remind');
  await server.restart();
  const producer = clients.producer();
  await producer.enqueue('invoice');

  for (const copy of [{ ...receipt, user: 'ada' }, structuredClone(receipt)]) {
    expect(await producer.cancel(JSON.parse(JSON.stringify(copy)) as Receipt)).toBe(false);
    expect(await clients.admin().cancel(copy)).toMatchObject({ count: 0 });
  }
  const bare = { id: receipt.id, server: receipt.server } as Receipt;
  await expect(producer.cancel(bare)).rejects.toMatchObject({ field: 'receipt.stamp' });
  await expect(clients.admin().cancel(bare)).rejects.toMatchObject({ field: 'stamp' });

  const cancelling = gate<Promise<boolean>>();
  await clients
    .consumer({ heartbeatMs: 200 })
    .job('invoice', (_, job) => (cancelling.open(producer.cancel(job)), untilAborted(job)))
    .start();
  expect(await cancelling).toBe(true);
});

describe('cancel', () => {
  it('rejects in the end if the worker never looks for the flag, and leaves the job running', async () => {
    speedUp(20, 'workerTimings');
    const clients = clientsOf(await embeddedServer());
    const receipt = await clients.producer().enqueue('work');
    const wire = await holder(clients);
    await expect(clients.producer().cancel(receipt)).rejects.toThrow(/not cancelled.*an older signalstalk/);
    expect(await wire.counts('work')).toMatchObject({ reserved: 1 });
    await expect.poll(() => tubesOn(wire)).not.toContain('signalstalk.');
  });

  it("asks only the job's server of a pool, and rejects if that one is down", async () => {
    const dead = await deadServer();
    const producer = clientsOf(dead, await embeddedServer()).producer();
    expect(await producer.cancel(await producer.enqueue('work'))).toBe(true);
    expect(
      await rejectionOf(producer.cancel({ ...(await producer.enqueue('work')), server: dead.address })),
    ).toMatchObject({ code: 'UNREACHABLE' });
  });

  it('does not take a job for ended that another client buries and kicks at once', async () => {
    const server = await embeddedServer();
    const [proxy, wire] = [await Proxy.before(server), await clientsOf(server).wire()];
    const producer = clientsOf(proxy).producer();
    const receipt = await producer.enqueue('work');
    for (const command of ['watch work', 'reserve', 'bury 1 0']) await wire.send(command);
    proxy.holdOnce('onReply', /state: buried/, () => wire.send('kick-job 1'));
    expect(await producer.cancel(receipt)).toBe(true);
  });

  it('replaces a connection that died while it was idle', async () => {
    const proxy = await Proxy.before(await embeddedServer());
    const producer = clientsOf(proxy).producer();
    const receipt = await producer.enqueue('work');
    proxy.onceOnRequest(/./, (_, passage) => passage.reset());
    expect(await producer.cancel(receipt)).toBe(true);
  });

  it('refuses what is no receipt of its pool', async () => {
    const { address: server } = await embeddedServer();
    const producer = clientsOf({ address: server }).producer();
    const elsewhere = (await deadServer()).address;
    const real = await producer.enqueue('work');
    const given = [undefined, 1, { ...real, id: '1' }, { ...real, server: elsewhere }, { ...real, stamp: 'x' }];
    const refusals = await Promise.all(given.map((receipt) => rejectionOf(producer.cancel(receipt as never))));
    const fields = ['receipt', 'receipt', 'receipt.id', 'receipt.server', 'receipt.stamp'];
    expect(refusals).toMatchObject(fields.map((field) => ({ code: 'INVALID_INPUT', field })));
  });

  it('does not fail the run of a test queue', async () => {
    await using queue = await testQueue();
    await queue.producer.enqueue('work');
    const consumer = new Consumer({ heartbeatMs: 300 }).job('work', (_, job) => queue.producer.cancel(job));
    expect(await queue.run(consumer)).toMatchObject([{ status: 'failed', error: { code: 'JOB_CANCELLED' } }]);
  });
});

describe('cancel after a restart of the server', () => {
  it.for([false, true])('leaves a job that has got the same id, with binlog %s', async (binlog, { skip }) => {
    skip(binlog && noBeanstalkd);
    const server = await serverProcess({ binlog });
    const clients = clientsOf(server);
    const producer = clients.producer();
    const receipt = await producer.enqueue('work');
    await (await clients.wire()).send('delete 1');
    await server.restart();
    await server.restart();
    expect(await producer.enqueue('work')).toMatchObject({ id: receipt.id, server: receipt.server });

    expect([await producer.cancel(receipt), await producer.cancel(throughJson(receipt))]).toEqual([false, false]);
    expect(await producer.cancel({ ...receipt })).toBe(false);
  });

  it.skipIf(noBeanstalkd)('finds the job that a binlog has kept', async () => {
    const server = await serverProcess({ binlog: true });
    const producer = clientsOf(server).producer();
    const receipts = [await producer.enqueue('work'), await producer.enqueue('work', {}, { delay: 60 })];
    await server.restart();
    expect(await Promise.all(receipts.map((receipt) => producer.cancel(throughJson(receipt))))).toEqual([true, true]);
  });

  it.skipIf(noBeanstalkd)(
    'finds a job from just before the restart, which the server has since moved within its binlog',
    async () => {
      const server = await serverProcess({ binlog: true });
      const clients = clientsOf(server);
      const receipt = await clients.producer().enqueue('work');
      await server.restart();
      await server.restart();
      const wire = await clients.wire();
      const file = (await wire.stats())!['binlog-current-index'];
      while ((await wire.stats('stats-job 1'))!.file !== file)
        await wire.send(`delete ${await wire.put('other', 'x')}`);

      expect(await clients.producer().cancel(receipt)).toBe(true);
    },
  );

  it.skipIf(noBeanstalkd).each([
    ['an hour earlier', (stamp: string) => stamp.replace(/:(\d+):work/, (_, time) => `:${Number(time) - 3600}:work`)],
    ['in another tube', (stamp: string) => stamp.replace(':work', ':play')],
  ])('leaves a job that a binlog has kept, if the receipt is for one that was stored %s', async (_, change) => {
    const server = await serverProcess({ binlog: true });
    const producer = clientsOf(server).producer();
    const receipt = throughJson(await producer.enqueue('work')) as Receipt & { stamp: string };
    await server.restart();
    expect(await producer.cancel({ ...receipt, stamp: change(receipt.stamp) })).toBe(false);
  });
});
