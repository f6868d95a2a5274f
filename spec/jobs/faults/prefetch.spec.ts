import { describe, expect, it, onTestFinished } from 'vitest';
import { clientsOf, gate, nextOutcomes, outcomesOf } from '../../support/queues.js';
import { serverProcess } from '../../support/servers.js';
import { eachCase, full } from '../../support/tiers.js';
import { Wire } from '../../support/wire.js';
import { fullWindow, mails } from '../worker/prefetch-support.js';
import { blockLoop, program, proxiedServer, range, waitersOn } from './support.js';

/** Stores urgent jobs that have each lost a worker, and been handed back `handBacks` times. Resolves to their ids. */
async function stalledJobs(server: { address: string }, count: number) {
  const wire = await Wire.open(server.address);
  const { ready } = await wire.counts('mail');
  const ids: number[] = [];
  while (ids.length < count) ids.push(await wire.put('mail', '["mail","stalled"]', { pri: 0 }));
  for (let stalls = 0; stalls < 3; stalls++) {
    const doomed = await Wire.open(server.address);
    for (const id of ids) await doomed.send(`reserve-job ${id}`);
    doomed.socket.destroy();
    await expect.poll(() => wire.counts('mail')).toMatchObject({ ready: ready + count });
  }
  return ids;
}

describe('a worker with prefetch that gets a job which has stalled three times', () => {
  it('holds no other job when that one starts, and prefetches again after fresh jobs', async () => {
    const server = await serverProcess();
    const held: number[] = [];
    const { wire, done, outcomes, clients } = await fullWindow(server, {
      prefetch: 8,
      waiting: [...mails(30, 'quick'), ...mails(20, 'last')],
      onJob: async ({ args }) => (args === 'last' ? gate() : held.push((await wire.counts('mail')).reserved)),
    });
    await stalledJobs(server, 10);

    done.open();

    await expect.poll(() => wire.counts('mail')).toEqual({ reserved: 9, ready: 11, buried: 0, delayed: 0 });
    expect(held).toEqual(range(10).map(() => 1));
    expect(outcomes.filter(({ status, job }) => status !== 'completed' || job.attempt > 1)).toEqual([]);
    expect(clients.logged).toEqual([]);
  });

  it('runs it once the other jobs have ended, and takes nothing meanwhile', async () => {
    const server = await serverProcess();
    const [clients, first, suspect, begun] = [clientsOf(server), gate(), gate(), [] as unknown[]];
    const wire = await clients.wire();
    await clients.producer().enqueue('first');
    await clients
      .consumer({ concurrency: 4, prefetch: 8 })
      .job('first', () => (begun.push('first'), first.then(() => begun.push('first ended'))))
      .job('mail', (args) => (begun.push(args), args === 'stalled' && suspect.then(() => begun.push('stalled ended'))))
      .start();
    await clients.admin().pause('mail');
    await stalledJobs(server, 1);
    await clients.producer().enqueue('mail', 'last');
    await clients.admin().resume('mail');
    await expect.poll(() => wire.counts('mail')).toMatchObject({ reserved: 1, ready: 1 });

    first.open();
    await expect.poll(() => begun).toContain('stalled');
    suspect.open();

    await expect.poll(() => begun).toEqual(['first', 'first ended', 'stalled', 'stalled ended', 'last']);
  });

  it('does not keep a job from another server waiting behind that job', async () => {
    const [first, second] = [await serverProcess(), await serverProcess()];
    const running = gate();
    await clientsOf(first, second)
      .consumer({ prefetch: 8, maxStalls: 2 })
      .job('mail', () => (running.open(), gate()))
      .start();
    await Promise.all([waitersOn(first), waitersOn(second)]);
    const [wire, other] = [await Wire.open(first.address), await Wire.open(second.address)];
    const id = await wire.put('mail', '["mail"]', { delay: 600 });
    await wire.send(`reserve-job ${id}`);
    wire.socket.destroy();
    await running;

    await other.put('mail', '["mail"]');

    // The wait on the second server may just have run out, and the job is then never taken.
    await expect.poll(() => other.stats('stats-job 1')).toMatchObject({ state: 'ready' });
  });

  it('hands that job back too if it is stopped meanwhile', async () => {
    const { server, proxy } = await proxiedServer();
    const { wire, done, consumer, outcomes } = await fullWindow(proxy, { waiting: mails(10, 'quick') });
    const [id] = await stalledJobs(server, 1);
    const clearing = gate();
    const stopping = gate();
    proxy.holdOnce('onReply', /^RELEASED/m, () => (clearing.open(), stopping));

    done.open();
    await clearing;
    const stopped = consumer.stop();
    stopping.open();
    await stopped;

    expect(outcomes.map(({ job }) => job.id)).not.toContain(id);
    expect(await wire.stats(`stats-job ${id}`)).toMatchObject({ state: 'ready', reserves: '4', kicks: '1' });
  });
});

describe('a job that kills workers with prefetch', () => {
  // A worker that is making way for another stalled job hands the killer back, which allows it one more stall.
  eachCase(1, [
    [1, 2],
    [4, 4],
  ])('is the only one to be buried, among %i of them', async (workers, mostDeaths) => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const source = `
      await new Consumer({ servers, prefetch: 32, maxStalls: 2 })
        .job('mail', async (args) => {
          if (args === 'poison') process.kill(process.pid, 'SIGKILL');
          if (args === 'warm-up') await new Promise(setImmediate), console.log(args);
        })
        .start();`;
    let [deaths, finished] = [0, false];
    const keepRunning = () => {
      const worker = program([server], source);
      void worker.ended.then(() => ++deaths <= mostDeaths && !finished && keepRunning());
      return worker;
    };
    const fleet = range(workers).map(keepRunning);
    onTestFinished(() => void (finished = true));
    const [producer, wire] = [clients.producer(), await clients.wire()];
    const emptied = () => expect.poll(() => wire.counts('mail')).toMatchObject({ ready: 0, reserved: 0 });
    while (fleet.some(({ lines }) => lines.length < 32)) {
      await producer.enqueueAll(mails(100, 'warm-up'));
      await emptied();
    }

    await producer.enqueueAll([...mails(500), ...mails(1, 'poison'), ...mails(2000)]);
    await emptied();
    await expect.poll(async () => (await clients.admin().failed()).jobs.length).toBeGreaterThan(0);

    expect((await clients.admin().failed()).jobs).toMatchObject([{ args: 'poison', error: { code: 'JOB_STALLED' } }]);
    expect(deaths).toBeGreaterThanOrEqual(2);
    expect(deaths).toBeLessThanOrEqual(mostDeaths);
  });
});

describe('prefetched jobs', () => {
  it('outlast handlers that block the event loop one after another', full, async () => {
    const { consumer, wire, done, outcomes } = await fullWindow(await serverProcess(), {
      prefetch: 6,
      waiting: mails(6, 'blocks', { ttr: 2 }),
      onJob: () => blockLoop(600),
    });

    done.open();
    await consumer.drain();

    expect(outcomes.map(({ status }) => status)).toEqual(range(13).map(() => 'completed'));
    expect(await wire.stats()).toMatchObject({ 'job-timeouts': '0' });
  });

  it('are dropped with their connection, and each runs once when it comes again', async () => {
    const { server, proxy } = await proxiedServer();
    const { consumer, done, outcomes } = await fullWindow(proxy, {});

    proxy.reset();
    const [lost] = await nextOutcomes(consumer, 1);
    done.open();

    await expect.poll(() => outcomes.length).toBe(16);
    expect(lost).toMatchObject({ status: 'interrupted', job: { id: 5 } });
    expect(outcomes.slice(5)).toMatchObject(
      range(11).map((index) => ({ status: 'completed', job: { id: index + 5 } })),
    );
    expect(await (await Wire.open(server.address)).counts('mail')).toMatchObject({ ready: 0, reserved: 0 });
  });

  it('of a healthy server go on while another is silent', async () => {
    const [healthy, frozen] = [await serverProcess(), await serverProcess()];
    const clients = clientsOf(healthy, frozen);
    for (const server of [healthy, frozen]) await clientsOf(server).producer().enqueueAll(mails(300));
    let started = 0;
    const consumer = clients.consumer({ prefetch: 16, heartbeatMs: 60_000 }).job('mail', () => {
      if (++started === 100) frozen.signal('SIGSTOP');
    });
    const outcomes = outcomesOf(consumer);
    await consumer.start();

    await expect.poll(() => outcomes.filter(({ job }) => job.server === healthy.address).length).toBe(300);
    frozen.signal('SIGCONT');

    await expect.poll(() => outcomes.filter(({ status }) => status === 'completed').length).toBe(600);
    expect(started).toBe(600);
  });
});
