import { mergeMap } from 'rxjs';
import { backburnerCodec, type ConsumerOptions, type Job, laravelCodec, reserves, runJob } from 'signalstalk/jobs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Proxy } from '../../support/proxy.js';
import { clientsOf, embeddedServer, gate, onBothServers, outcomesOf } from '../../support/queues.js';
import { speedUp } from '../../support/timings.js';
import { Wire } from '../../support/wire.js';
import { blockLoop, range, untilAborted } from '../faults/support.js';
import { mails } from './prefetch-support.js';

const TOTAL = 2000;

async function flagged(wire: Wire, id: number) {
  while (!(await wire.stats(`stats-tube signalstalk.flag.cancel.${id}`)));
}

/** A backlog behind a proxy, which shows how far ahead a worker has reserved. */
async function backlog(server: { address: string }, jobs = mails(TOTAL)) {
  const [proxy, direct] = [await Proxy.before(server), clientsOf(server)];
  const results = await direct.producer().enqueueAll(jobs);
  const hasReserved = (id: number) => proxy.passages.some(({ sent }) => sent.includes(`stats-job ${id}\r`));
  return { proxy, direct, results, hasReserved, clients: clientsOf(proxy), wire: await direct.wire() };
}

/** A default consumer whose jobs are quick until it has five ahead. That job runs until `done` is opened. */
async function slowAfterQuick(server: { address: string }) {
  const queue = await backlog(server);
  const [slow, done, ran] = [gate<Job>(), gate(), [] as Job[]];
  let hasBeenSlow = false;
  const consumer = queue.clients.consumer({ attempts: 1 }).job('mail', (_args, job) => {
    ran.push(job);
    if (hasBeenSlow || !queue.hasReserved(job.id + 5)) return undefined;
    hasBeenSlow = true;
    slow.open(job);
    return done;
  });
  const outcomes = outcomesOf(consumer);
  await consumer.start();
  const { id } = await slow;
  const handedBack = () =>
    expect.poll(() => queue.wire.counts('mail')).toMatchObject({ reserved: 1, ready: TOTAL - id });
  return { ...queue, consumer, outcomes, ran, id, done, handedBack };
}

onBothServers("prefetch: 'auto'", (start) => {
  it('hands back what waits behind a slow job, and then runs all in order on their first attempt', async () => {
    const { consumer, outcomes, wire, id, done, handedBack } = await slowAfterQuick(await start());
    await handedBack();
    expect(await wire.stats(`stats-job ${id + 1}`)).toMatchObject({ state: 'ready', buries: '0', timeouts: '0' });

    done.open();
    await consumer.drain();

    expect(outcomes.map(({ job, status }) => [job.id, job.attempt, status])).toEqual(
      range(TOTAL).map((index) => [index + 1, 1, 'completed']),
    );
  });

  it('leaves those jobs to a worker that starts later', async () => {
    const { direct, id, handedBack } = await slowAfterQuick(await start());
    await handedBack();
    const other = direct.consumer({ maxStalls: 1 }).job('mail', () => undefined);
    const outcomes = outcomesOf(other);

    await other.drain();

    expect(outcomes.filter(({ status }) => status === 'completed')).toHaveLength(TOTAL - id);
  });

  it('lets an urgent job pass them', async () => {
    const { direct, consumer, ran, id, done } = await slowAfterQuick(await start());
    await direct.producer().enqueue('mail', 'urgent', { pri: 0 });
    await expect.poll(async () => (await direct.admin().stats()).tubes[0]?.running).toBe(1);

    done.open();
    await consumer.drain();

    expect(ran[id]?.args).toBe('urgent');
  });

  it('lets a pause hold them back, and a cancel take one', async () => {
    const { direct, consumer, results, ran, id, done, wire } = await slowAfterQuick(await start());
    await direct.admin().pause('mail');
    const { value: next } = results[id] as PromiseFulfilledResult<Job>;
    expect(await direct.producer().cancel(next)).toBe(true);
    await expect.poll(() => wire.counts('mail')).toMatchObject({ reserved: 1, ready: TOTAL - id - 1 });

    done.open();
    await consumer.drain();

    expect(ran).toHaveLength(id);
  });

  it.each([300, 30])('hands jobs back behind handlers that block the event loop for %i ms', async (ms) => {
    const { clients, hasReserved, wire } = await backlog(await start());
    let first: number | undefined;
    const fifth = gate<Record<string, string> | undefined>();
    const consumer = clients.consumer().job('mail', (_args, { id }) => {
      if (first === undefined && !hasReserved(id + 5)) return undefined;
      first ??= id;
      if (id < first + 4) blockLoop(ms);
      return id === first + 4 && wire.stats(`stats-job ${id}`).then(fifth.open);
    });
    await consumer.start();

    expect(Number((await fifth)?.kicks)).toBeGreaterThan(0);
  });
});

describe("prefetch: 'auto'", () => {
  it('is the default of reserves()', async () => {
    const { clients, hasReserved } = await backlog(await embeddedServer());
    const ahead = gate();
    const work = (job: Job) => hasReserved(job.id + 5) && ahead.open();
    const jobs = reserves({ ...clients.options, tubes: ['mail'] }).pipe(mergeMap((job) => runJob(job, work)));
    const subscription = jobs.subscribe();
    onTestFinished(() => subscription.unsubscribe());

    await expect(ahead).resolves.toBeUndefined();
  });

  async function prefetches(options: ConsumerOptions, count: number, work: () => unknown = () => undefined) {
    const server = await embeddedServer();
    const { clients, hasReserved } = await backlog(server, []);
    const tube = 'mail';
    const producer = clientsOf(server).producer({ codec: options.codec });
    const args = options.codec === backburnerCodec ? [] : {};
    await producer.enqueueAll(range(count).map(() => ({ name: 'Mail', args, tube })));
    const seen: boolean[] = [];
    const handler = async (_args: unknown, job: Job) => {
      await work();
      seen.push(hasReserved(job.id + 1));
    };
    await clients.consumer(options).job('Mail', handler, { tube }).drain();
    expect(seen).toHaveLength(count);
    return seen.includes(true);
  }

  it('prefetches quick jobs, and no slow ones', async () => {
    expect(await prefetches({}, 500)).toBe(true);
    expect(await prefetches({}, 8, () => blockLoop(30))).toBe(false);
  });

  it.each<[string, ConsumerOptions]>([
    ['prefetch: 0', { prefetch: 0 }],
    ['maxStalls: 1', { prefetch: 'auto', maxStalls: 1 }],
    ['a rate limit', { rateLimit: { max: 100_000, perMs: 1000 } }],
    ["Laravel's codec", { prefetch: 'auto', codec: laravelCodec }],
    ["Backburner's codec", { codec: backburnerCodec }],
  ])('prefetches nothing with %s', async (_title, options) => {
    expect(await prefetches(options, 500)).toBe(false);
  });

  it('aborts a job that was cancelled while it waited and has started since, without waiting for a heartbeat', async () => {
    speedUp(1 / 20, 'reservingTimings');
    speedUp(1 / 1000, 'workerTimings');
    const { clients, direct, results, hasReserved, wire } = await backlog(await embeddedServer());
    const [slow, done] = [gate<number>(), gate()];
    let slowId: number | undefined;
    const consumer = clients.consumer().job('mail', (_args, job) => {
      if (slowId !== undefined) return job.id === slowId + 1 && untilAborted(job);
      return hasReserved(job.id + 5) && (slow.open((slowId = job.id)), done);
    });
    await consumer.start();
    const { value: next } = results[await slow] as PromiseFulfilledResult<Job>;

    const cancelled = direct.producer().cancel(next);
    // It may have gone already, on a slow machine.
    await Promise.race([cancelled, flagged(wire, next.id)]);
    done.open();

    expect(await cancelled).toBe(true);
  });

  it('keeps no job waiting that has stalled before', async () => {
    // So that no job goes back merely for having waited.
    speedUp(1 / 1000, 'reservingTimings');
    const server = await embeddedServer();
    const { clients, wire } = await backlog(server);
    const [doomed, stalled] = [await Wire.open(server.address), TOTAL / 2];
    await doomed.send(`reserve-job ${stalled}`);
    doomed.socket.destroy();
    await expect.poll(() => wire.counts('mail')).toMatchObject({ reserved: 0 });
    const blocked = gate();
    const consumer = clients.consumer().job('mail', (_args, { id }) => id === stalled - 1 && (blocked.open(), gate()));
    await consumer.start();

    await blocked;

    await expect.poll(() => wire.stats(`stats-job ${stalled}`)).toMatchObject({ state: 'ready' });
  });

  it('holds few large jobs that follow small ones, and runs each once with its whole body', async () => {
    speedUp(1 / 1000, 'reservingTimings');
    const large = 'x'.repeat(2 ** 20);
    const server = await embeddedServer({ maxJobSize: 2 ** 21 });
    const clients = clientsOf(server);
    await clients.producer().enqueueAll([...mails(TOTAL), ...mails(60, large)]);
    const wire = await clients.wire();
    const [first, done] = [gate(), gate()];
    const consumer = clients.consumer().job('mail', (args) => args === large && (first.open(), done.then(() => true)));
    const outcomes = outcomesOf(consumer);
    await consumer.start();

    await first;
    await expect.poll(async () => (await wire.counts('mail')).reserved).toBeLessThanOrEqual(10);
    done.open();
    await consumer.drain();

    expect(outcomes.slice(TOTAL)).toMatchObject(
      range(60).map((index) => ({ result: true, job: { id: TOTAL + index + 1, attempt: 1 } })),
    );
  });
});
