import { NEVER } from 'rxjs';
import type { ConsumerOptions, Job } from 'signalstalk/jobs';
import { describe, expect, it, vi } from 'vitest';
import { Proxy } from '../../support/proxy.js';
import { clientsOf, embeddedServer, gate, nextOutcomes, outcomesOf } from '../../support/queues.js';
import { full } from '../../support/tiers.js';
import { untilAborted } from '../faults/support.js';

/** A job with a limit of half a second, whose handler waits at `go`. */
async function slowJob(work: (job: Job, go: Promise<void>) => unknown, options?: ConsumerOptions) {
  const clients = clientsOf(await embeddedServer());
  const [wire, go, runs] = [await clients.wire(), gate(), vi.fn()];
  await clients.producer().enqueue('slow', {}, { ttr: 1 });
  const consumer = clients
    .consumer({ backoff: 0, attempts: 2, ...options })
    .job('slow', (_, job) => (runs(), work(job, go)))
    .job('quick', () => undefined);
  /** Resolves once the job has been held for longer than its ttr, and the server has been kept told. */
  const outlivesTtr = () => expect.poll(async () => Number((await wire.stats())?.['cmd-touch'])).toBeGreaterThan(2);
  return { clients, wire, go, runs, consumer, outcomes: outcomesOf(consumer), outlivesTtr };
}

describe('a handler that outlives its time limit', () => {
  it('keeps its job, gives up its place, and completes if it never asked for the signal', async () => {
    const { clients, wire, go, runs, consumer, outcomes, outlivesTtr } = await slowJob((_, go) =>
      go.then(() => 'late'),
    );
    const after = vi.fn();
    await consumer
      .use((_, next) => next())
      .after((name) => after(name))
      .start();
    await outlivesTtr();
    await Promise.all([nextOutcomes(consumer, 1), clients.producer().enqueue('quick')]);
    expect(await wire.stats('stats-job 1')).toMatchObject({ state: 'reserved', reserves: '1', timeouts: '0' });

    go.open();

    await expect.poll(() => outcomes[1]).toMatchObject({ status: 'completed', result: 'late' });
    expect([runs.mock.calls.length, after.mock.calls]).toEqual([1, [['quick'], ['slow']]]);
    expect(clients.logged).toEqual([expect.stringMatching(/Job 1@.* completed, but ran past its limit of 0.5 s/)]);
  });

  it.each<[string, (job: Job, go: Promise<void>) => Promise<unknown>]>([
    ['before', async (job, go) => (await untilAborted(job), go)],
    ['after', async (job, go) => (await go, job.signal.aborted)],
  ])('fails once it ends, if it asked for the signal %s the limit', async (_, work) => {
    const { go, runs, consumer, outcomes, outlivesTtr } = await slowJob(work, { attempts: 1 });
    const after = vi.fn();
    await consumer.after(after).start();
    await outlivesTtr();
    expect(outcomes).toEqual([]);

    go.open();

    await expect.poll(() => outcomes).toMatchObject([{ status: 'failed', error: { code: 'JOB_TIMEOUT' } }]);
    expect([runs.mock.calls.length, after.mock.calls]).toEqual([1, []]);
  });

  it('fails with its own error if it throws late', async () => {
    const late = (_: Job, go: Promise<void>) => go.then(() => Promise.reject(new Error('late')));
    const { go, consumer, outcomes, outlivesTtr } = await slowJob(late, { attempts: 1 });
    await consumer.start();
    await outlivesTtr();
    go.open();
    await expect.poll(() => outcomes).toMatchObject([{ status: 'failed', error: { message: 'late' } }]);
  });

  it('fails at once if it is an Observable, even inside a middleware', async () => {
    const { wire, consumer, outcomes } = await slowJob(() => NEVER, { attempts: 1 });
    await consumer.use((_, next) => next()).drain();
    expect(outcomes).toMatchObject([{ status: 'failed', error: { code: 'JOB_TIMEOUT' } }]);
    expect(Number((await wire.stats())?.['cmd-touch'])).toBeLessThan(3);
  });

  it('counts as hung after ten times the ttr', full, async () => {
    const { wire, consumer, outcomes } = await slowJob((_, go) => go, { attempts: 1 });
    await consumer.drain();
    expect(outcomes).toMatchObject([{ status: 'failed', error: { code: 'JOB_TIMEOUT' } }]);
    expect(outcomes[0]!.durationMs).toBeGreaterThan(9900);
    expect(await wire.stats('stats-job 1')).toMatchObject({ state: 'buried', reserves: '1' });
  });

  it('is handed back by a stop, and can be cancelled', async () => {
    const { clients, wire, consumer, outcomes, outlivesTtr } = await slowJob((_, go) => go, { heartbeatMs: 500 });
    await clients.producer().enqueue('slow', {}, { ttr: 1 });
    await consumer.start();
    await expect.poll(() => wire.counts('slow')).toMatchObject({ reserved: 2 });
    await outlivesTtr();

    expect(await clients.admin().cancel(1)).toMatchObject({ count: 1 });
    await consumer.stop({ graceMs: 0 });

    expect(outcomes).toMatchObject([{ error: { code: 'JOB_CANCELLED' } }, { error: { code: 'SHUTDOWN' } }]);
    expect(await wire.counts('slow')).toMatchObject({ ready: 1, reserved: 0 });
  });
});

describe('a job that comes back to the worker in which it still runs', () => {
  it('waits for that run to end', async () => {
    const server = await embeddedServer();
    const proxy = await Proxy.before(server);
    const [clients, go, events] = [clientsOf(proxy), gate(), [] as string[]];
    const wire = await clientsOf(server).wire();
    await wire.put('slow', '["slow",{}]');
    const consumer = clients
      .consumer({ concurrency: 2 })
      .job('slow', async () => (events.push('begin'), await go, events.push('end')))
      .job('quick', () => undefined);
    await consumer.start();
    await expect.poll(() => events).toEqual(['begin']);

    proxy.reset();
    await expect.poll(() => proxy.passages.filter(({ sent }) => sent.includes('stats-job 1'))).toHaveLength(2);
    await Promise.all([nextOutcomes(consumer, 1, 'completed'), wire.put('quick', '["quick",{}]')]);
    go.open();

    await expect.poll(() => events).toEqual(['begin', 'end', 'begin', 'end']);
  });
});
