import { NEVER } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { clientsOf, nextOutcomes, outcomesOf } from '../../support/queues.js';
import { serverProcess } from '../../support/servers.js';
import { speedUp } from '../../support/timings.js';
import { Wire } from '../../support/wire.js';
import { blockLoop, blockLoopUntilTimeout, program, untilAborted, waitersOn } from './support.js';

/** Reserves a job and hangs up, `times` over: to the server, that is a worker that died. */
async function stall(address: string, times: number) {
  for (let left = times; left > 0; left--) {
    const wire = await Wire.open(address);
    await wire.send('watch mail');
    await wire.send('reserve');
    wire.socket.destroy();
  }
  const wire = await Wire.open(address);
  await expect.poll(() => wire.counts('mail')).toMatchObject({ ready: 1 });
}

describe('a job whose worker dies', () => {
  it('goes to another worker, with no attempt used', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    await clients.producer().enqueue('mail');
    const doomed = program(
      [server],
      `new Consumer({ servers }).job('mail', () => new Promise(() => console.log('running'))).start();`,
    );
    await doomed.printed('running');
    const consumer = clients.consumer({ attempts: 1 }).job('mail', () => 'sent');
    const outcomes = nextOutcomes(consumer, 1);
    await consumer.start();

    doomed.child.kill('SIGKILL');

    expect(await outcomes).toMatchObject([{ status: 'completed', job: { id: 1, attempt: 1 } }]);
  });

  it('is buried once it has killed maxStalls workers, and runs once more for each kick', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    await clients.producer().enqueueAll(['poison', 'harmless'].map((args) => ({ name: 'mail', args })));
    const work = () =>
      program(
        [server],
        `await new Consumer({ servers, maxStalls: 2 })
          .job('mail', (args) => (args === 'poison' ? process.kill(process.pid, 'SIGKILL') : console.log(args)))
          .drain();`,
      ).ended;

    expect([await work(), await work(), await work()]).toMatchObject([
      { exit: 'SIGKILL' },
      { exit: 'SIGKILL' },
      { exit: 0, lines: ['harmless'], stderr: expect.stringContaining('lost its worker 2 times') as unknown },
    ]);
    expect((await clients.admin().failed()).jobs).toMatchObject([{ args: 'poison', error: { code: 'JOB_STALLED' } }]);

    const wire = await clients.wire();
    await wire.send('kick-job 1');
    expect([await work(), await work()]).toMatchObject([{ exit: 'SIGKILL' }, { exit: 0 }]);
    expect(await wire.counts('mail')).toMatchObject({ ready: 0, buried: 1 });
  });

  it.each([
    [4, ['completed']],
    [5, ['failed', 'completed']],
    [9, ['failed', 'completed']],
  ])('%i times, with no prefetch, the default limit and a retry, ends as %j', async (times, statuses) => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    await clients.producer().enqueue('mail');
    await stall(server.address, times);
    const consumer = clients.consumer({ prefetch: 0 }).job('mail', () => 'sent');
    const outcomes = outcomesOf(consumer);

    await consumer.drain();
    await clients.admin().retry({ all: true });
    await consumer.drain();

    expect(outcomes.map(({ status }) => status)).toEqual(statuses);
  });
});

describe('a handler that overruns its ttr', () => {
  it('at ttr 1 fails each attempt in time', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const consumer = clients.consumer({ attempts: 2, backoff: 0 });
    consumer.job('mail', (args, job) => (args === 'hang' ? untilAborted(job) : 'sent'));
    const outcomes = nextOutcomes(consumer, 2);
    await clients.producer().enqueueAll([{ name: 'mail', args: 'hang', ttr: 1 }]);

    await consumer.start();

    expect(await outcomes).toMatchObject([
      { status: 'retrying', error: { code: 'JOB_TIMEOUT', limitMs: 500 } },
      { status: 'failed', error: { code: 'JOB_TIMEOUT' } },
    ]);
  });

  it.each([
    ['completes a job that nobody else took', false, 'completed'],
    ['leaves a job alone that another worker took', true, 'interrupted'],
  ])('by blocking the event loop keeps its connection, and %s', async (_title, taken, status) => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const rival = await clients.wire();
    await rival.send('watch mail');
    const consumer = clients.consumer({ heartbeatMs: 1000 }).job('mail', (_args, job) => {
      if (taken) void rival.send('reserve');
      blockLoopUntilTimeout(server, job.ttr);
    });
    const outcomes = nextOutcomes(consumer, 1);
    await clients.producer().enqueue('mail', {}, { ttr: 2 });

    await consumer.start();

    expect(await outcomes).toMatchObject([{ status }]);
    await consumer.stop();
    expect(Number((await rival.stats())?.['job-timeouts'])).toBeGreaterThan(0);
    expect((await rival.stats('stats-job 1')) !== undefined).toBe(taken);
    expect(clients.logged).toEqual([]);
  });

  it('costs a job that was reserved during the block none of its time', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const wire = await clients.wire();
    const consumer = clients.consumer().job('mail', () => 'sent');
    const outcomes = nextOutcomes(consumer, 1);
    await consumer.start();
    await waitersOn(server);

    wire.socket.write('use mail\r\nput 0 0 60 8\r\n["mail"]\r\n');
    blockLoop(1500);

    expect(await outcomes).toMatchObject([{ status: 'completed' }]);
    expect(await (await clients.wire()).stats()).toMatchObject({ 'cmd-touch': '1' });
  });
});

it('waits for one long job only once, however many suspects come', async () => {
  speedUp(30, 'workerTimings');
  const server = await serverProcess();
  const clients = clientsOf(server);
  const wire = await clients.wire();
  const suspects = 40;
  for (let id = 1; id <= suspects; id++) {
    await wire.put('mail', '["mail"]');
    await stall(server.address, 3);
    for (const command of [`reserve-job ${id}`, `release ${id} 0 600`]) await wire.send(command);
  }
  const consumer = clients
    .consumer({ concurrency: 5 })
    .job('mail', () => 'sent')
    .job('long', () => NEVER);
  const outcomes = nextOutcomes(consumer, suspects);
  await clients.producer().enqueue('long');
  await consumer.start();
  await expect.poll(() => wire.counts('long')).toMatchObject({ reserved: 1 });

  for (const command of ['use mail', `kick ${suspects}`]) await wire.send(command);

  // A wait of a second for each would outlast the spec.
  expect(await outcomes).toHaveLength(suspects);
}, 30_000);
