import { setTimeout as sleep } from 'node:timers/promises';
import { type Job, ShutdownError, StateError } from 'signalstalk/jobs';
import { expect, it } from 'vitest';
import { clientsOf, gate, nextOutcomes, onBothServers, outcomesOf } from '../../support/queues.js';

onBothServers('stopping', (start) => {
  async function busyConsumer() {
    const clients = clientsOf(await start());
    const [started, finish] = [gate<Job>(), gate()];
    const errors: unknown[] = [];
    const consumer = clients.consumer({ concurrency: 2, maxStalls: 1 }).error((error) => errors.push(error));
    consumer.job('a', (_args, job) => {
      started.open(job);
      return finish;
    });
    const outcomes = outcomesOf(consumer);
    const wire = await clients.wire();
    await wire.put('a', '["a"]', { pri: 4 });
    await consumer.start();
    const job = await started;
    await expect.poll(() => wire.stats()).toMatchObject({ 'current-waiting': '1' });
    return { clients, consumer, job, finish, outcomes, errors, wire };
  }

  it('takes no new job, lets the running one finish, and closes its connections', async () => {
    const { consumer, job, finish, outcomes, wire } = await busyConsumer();

    const stopped = Promise.all([consumer.stop(), consumer.stop()]);
    await expect(consumer.start()).rejects.toThrow(StateError);
    await expect.poll(() => wire.stats()).toMatchObject({ 'current-waiting': '0' });
    await wire.put('a', '["a"]');
    finish.open();
    await stopped;

    expect(job.signal.aborted).toBe(false);
    expect(outcomes).toMatchObject([{ status: 'completed' }]);
    expect(await wire.stats('stats-job 2')).toMatchObject({ state: 'ready', reserves: '0' });
    expect(await wire.stats()).toMatchObject({ 'current-connections': '1' });
  });

  it('aborts a job after the grace, and hands it back with no attempt or stall used', async () => {
    const { consumer, job, finish, outcomes, errors, wire } = await busyConsumer();

    await consumer.stop({ graceMs: 20 });

    expect(job.signal.reason).toBeInstanceOf(ShutdownError);
    expect(outcomes).toMatchObject([{ status: 'interrupted', error: { code: 'SHUTDOWN' } }]);
    expect(errors).toEqual([]);
    expect(await wire.stats('stats-job 1')).toMatchObject({ state: 'ready', pri: '4' });
    finish.open();
    await consumer.drain();
    expect(outcomes[1]).toMatchObject({ status: 'completed', job: { id: 1, attempt: 1 } });
  });

  it('cuts a long grace short when called again', async () => {
    const { consumer, outcomes } = await busyConsumer();
    await Promise.all([consumer.stop({ graceMs: Infinity }), consumer.stop({ graceMs: 0 })]);
    expect(outcomes).toMatchObject([{ status: 'interrupted' }]);
  });

  it('ends a drain', async () => {
    const { consumer, outcomes } = await busyConsumer();
    await Promise.all([consumer.drain(), consumer.stop({ graceMs: 0 })]);
    expect(outcomes).toMatchObject([{ status: 'interrupted' }]);
  });

  it('does nothing before a start, and may follow one at once', async () => {
    const clients = clientsOf(await start());
    const consumer = clients.consumer().job('a', () => 1);
    await consumer.stop();
    await Promise.all([consumer.start(), consumer[Symbol.asyncDispose]()]);
    const wire = await clients.wire();
    await expect.poll(() => wire.stats()).toMatchObject({ 'current-connections': '1' });
    expect(clients.logged).toEqual([]);
  });
});

onBothServers('drain', (start) => {
  it('runs the jobs that its handlers enqueue, on any server', async () => {
    const clients = clientsOf(await start(), await start());
    const producer = clients.producer();
    const consumer = clients.consumer().job('a', (n) => n === 40 || producer.enqueue('a', (n as number) + 1));
    const outcomes = outcomesOf(consumer);
    await producer.enqueue('a', 1);
    await consumer.drain();
    expect(outcomes).toHaveLength(40);
  });

  it('runs a job that a slow error hook enqueues', async () => {
    const clients = clientsOf(await start());
    const producer = clients.producer();
    const consumer = clients.consumer({ attempts: 1 }).error(() => sleep(200).then(() => producer.enqueue('b')));
    const outcomes = outcomesOf(consumer.job('a', () => Promise.reject(new Error('no'))).job('b', () => 1));
    await producer.enqueue('a');
    await consumer.drain();
    expect(outcomes).toMatchObject([{ status: 'failed' }, { status: 'completed' }]);
  });

  it('does not wait for delayed jobs, paused tubes or the jobs of other workers', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    await wire.put('default', '["default"]');
    await wire.send('reserve');
    await wire.put('default', '["default"]', { delay: 600 });
    await wire.put('paused', '["paused"]');
    await wire.send('pause-tube paused 600');
    const consumer = clients.consumer().job('default', () => 1);
    const outcomes = outcomesOf(consumer);
    await consumer.job('paused', () => 1).drain();
    expect(outcomes).toEqual([]);
  });

  it('uses overrides for one run only', async () => {
    const [usual, other] = [clientsOf(await start()), clientsOf(await start())];
    const consumer = usual.consumer().job('a', () => 1);
    const both = nextOutcomes(consumer, 2);
    await Promise.all([usual, other].map((clients) => clients.producer().enqueue('a')));

    await consumer.drain({ servers: other.servers });
    await consumer.drain({ servers: undefined });

    expect((await both).map(({ job }) => job.server)).toEqual([...other.servers, ...usual.servers]);
  });
});
