import { AsyncLocalStorage } from 'node:async_hooks';
import { Readable } from 'node:stream';
import {
  concat,
  EMPTY,
  finalize,
  firstValueFrom,
  lastValueFrom,
  mergeMap,
  NEVER,
  of,
  range as count,
  take,
  takeUntil,
} from 'rxjs';
import { Consumer, type Job, JobFailedError, PermanentError, reserves, runJob } from 'signalstalk/jobs';
import { testQueue } from 'signalstalk/testing';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import {
  BRIEFLY,
  clientsOf,
  embeddedServer,
  gate,
  nextOutcomes,
  onBothServers,
  outcomesOf,
} from '../../support/queues.js';
import { deadServer, range, untilAborted } from '../faults/support.js';
import { failedWith, jobsOn, noAnswer, replyTubes, watch } from './support.js';

type Handler = (args: unknown, job: Job) => unknown;

async function* yielding(...values: unknown[]) {
  for (const value of values) {
    if (value instanceof Error) throw value;
    yield await value;
  }
}

onBothServers('a request', (start) => {
  async function served(handler: Handler, options = {}) {
    const clients = clientsOf(await start());
    const consumer = clients.consumer({ backoff: 0, ...options }).job('ask', handler);
    const outcomes = outcomesOf(consumer);
    await consumer.start();
    return { clients, consumer, outcomes, asker: clients.producer() };
  }

  it.each<[string, Handler, unknown[]]>([
    ['a value', (args) => args, [{ n: 2n ** 60n }]],
    ['a promise', () => Promise.resolve([]), [[]]],
    ['nothing', () => undefined, [undefined]],
    ['an array, which is one value', () => [1, 2], [[1, 2]]],
    ['an Observable', () => of(1, undefined, null), [1, undefined, null]],
    ['an empty Observable', () => EMPTY, []],
    ['a promise of an Observable', () => Promise.resolve(of(1, 2)), [1, 2]],
    ['an async generator', () => yielding('a', 'b'), ['a', 'b']],
    ['a long Observable', () => count(0, 3000), range(3000)],
    ['a long async generator', () => yielding(...range(300)), range(300)],
  ])('emits what a handler gives as %s, and leaves no job', async (_, handler, values) => {
    const { asker, clients } = await served(handler);
    expect(await watch(asker.request('ask', { n: 2n ** 60n })).all()).toEqual({ end: 'completed', values });
    const server = await clients.wire();
    await expect.poll(() => jobsOn(server)).toBe(0);
  });

  it('emits each value while the job still runs', async () => {
    const more = gate<string>();
    const { asker } = await served(() => yielding('first', more));
    const request = watch(asker.request('ask'));
    await expect.poll(() => request.values).toEqual(['first']);
    more.open('second');
    expect(await request.all()).toEqual({ end: 'completed', values: ['first', 'second'] });
  });

  it('hides the attempts that fail before a value', async () => {
    const { asker } = await served((_, job) => yielding(job.attempt < 3 ? new Error('not yet') : job.attempt));
    expect(await watch(asker.request('ask')).all()).toEqual({ end: 'completed', values: [3] });
  });

  it.each(['bury', 'delete'])("fails with its last attempt's error, under onFailure %s", async (onFailure) => {
    const fail: Handler = (_, job) =>
      Promise.reject(Object.assign(new RangeError(`no ${job.attempt}`), { code: 'E_NO' }));
    const { asker } = await served(fail, { onFailure });
    const error = await watch(asker.request('ask', {}, { attempts: 2 })).ended;
    expect(error).toBeInstanceOf(JobFailedError);
    expect(error).toMatchObject({
      code: 'JOB_FAILED',
      message: 'no 2',
      cause: { name: 'RangeError', code: 'E_NO', stack: expect.stringContaining('requests.spec.ts') as unknown },
    });
  });

  it('is not retried after a value: it fails, and its job is buried with the reason', async () => {
    const { asker, clients, outcomes } = await served(() => yielding(1, new Error('half way')));
    expect(await watch(asker.request('ask')).all()).toMatchObject({ end: failedWith(/^half way$/), values: [1] });
    await expect.poll(() => outcomes).toMatchObject([{ status: 'failed' }]);
    expect((await clients.admin().failed()).jobs).toMatchObject([{ attempts: 1, error: { message: 'half way' } }]);
  });

  it.each<[string, Handler, RegExp, string]>([
    ['a result that is no data', () => ({ seen: /x/ }), /value\.seen is an instance of RegExp/, 'completed'],
    ['a Readable, which is no stream of values', () => Readable.from([1]), /cannot be sent/, 'completed'],
    ['a result that is too big', () => 'x'.repeat(70_000), /cannot be sent.*at most 65535/, 'completed'],
    ['a bad value of an Observable', () => concat(of(NaN), NEVER), /value is NaN/, 'failed'],
    ['a bad value of a generator', () => yielding(NaN, 1), /value is NaN/, 'failed'],
    ['a PermanentError', () => Promise.reject(new PermanentError('never')), /never/, 'failed'],
    ['a huge error', () => Promise.reject(new PermanentError('x'.repeat(99_999))), /^x+…$/, 'failed'],
    ['a handler that buries its job', (_, job) => job.bury('why not'), /why not/, 'failed'],
    [
      'a throw after job.delete()',
      (_, job) => job.delete().then(() => Promise.reject(new Error('late'))),
      /late/,
      'failed',
    ],
  ])('fails by name for %s, with no second attempt', async (_, handler, message, status) => {
    const { asker, outcomes } = await served(handler);
    expect(await watch(asker.request('ask')).all()).toMatchObject({ end: failedWith(message), values: [] });
    await expect.poll(() => outcomes).toMatchObject([{ status }]);
  });

  it('fails for a job that is refused or runs out of time', async () => {
    const clients = clientsOf(await start());
    await clients
      .consumer({ attempts: 1 })
      .job('strict', () => 1, { schema: z.object({ n: z.number() }) })
      .job('slow', () => NEVER)
      .start();
    const producer = clients.producer();
    const requests = [
      producer.request('strict'),
      producer.request('unknown', {}, { tube: 'strict' }),
      producer.request('slow', {}, { ttr: 1 }),
    ];
    expect(await Promise.all(requests.map((request) => watch(request).ended))).toMatchObject(
      ['SCHEMA_FAILED', 'UNKNOWN_JOB', 'JOB_TIMEOUT'].map((code) => ({ code: 'JOB_FAILED', cause: { code } })),
    );
  });

  it('cancels its waiting job when it is unsubscribed, even before the job is stored', async () => {
    const clients = clientsOf(await start());
    const [producer, wire] = [clients.producer(), await clients.wire()];
    producer.request('ask').subscribe().unsubscribe();
    await producer.close();
    expect(await wire.stats()).toMatchObject({ 'total-jobs': '1' });
    expect(await jobsOn(wire)).toBe(0);
  });

  it.each(['an Observable', 'a generator'])('reaches the teardown of %s when it is unsubscribed', async (kind) => {
    const tornDown = gate();
    let wentOn = false;
    async function* generator(job: Job) {
      try {
        yield 1;
        await untilAborted(job);
        yield 2;
        wentOn = true;
      } finally {
        tornDown.open();
      }
    }
    const observable = concat(of(1), NEVER).pipe(finalize(tornDown.open));
    const { asker, clients, consumer } = await served((_, job) =>
      kind === 'a generator' ? generator(job) : observable,
    );
    const outcomes = nextOutcomes(consumer, 1);

    expect(await firstValueFrom(asker.request('ask'))).toBe(1);

    await tornDown;
    expect(wentOn).toBe(false);
    expect(await outcomes).toMatchObject([{ status: 'failed', error: { code: 'JOB_CANCELLED' } }]);
    await asker.close();
    const server = await clients.wire();
    expect(await jobsOn(server)).toBe(0);
    await expect.poll(() => replyTubes(server)).toEqual([]);
  });

  it('fails with a JobCancelledError if somebody else cancels its running job', async () => {
    const running = gate<Job>();
    const { asker, clients } = await served((_, job) => (running.open(job), NEVER));
    const request = watch(asker.request('ask'));
    expect(await clients.producer().cancel(await running)).toBe(true);
    expect(await request.ended).toMatchObject({ code: 'JOB_CANCELLED' });
  });

  it('gets the result of a handler that has deleted its job first', async () => {
    const { asker } = await served((_, job) => job.delete().then(() => 42));
    expect(await watch(asker.request('ask')).all()).toEqual({ end: 'completed', values: [42] });
  });

  it('gets no result from such a handler if that is cut short', async () => {
    const clients = clientsOf(await start());
    const deleted = gate();
    const work = (job: Job) => job.delete().then(() => (deleted.open(), NEVER));
    const working = reserves({ ...clients.options, tubes: ['ask'] })
      .pipe(mergeMap((job) => runJob(job, work).pipe(takeUntil(deleted))))
      .subscribe();
    const request = watch(clients.producer().request('ask'));
    expect(await request.all()).toMatchObject({ end: noAnswer(/is gone/), values: [] });
    working.unsubscribe();
  });

  it('times out after withinMs even between values, and cancels its job', async () => {
    const { asker, outcomes } = await served(() => concat(of(1), NEVER));
    const { end, values } = await watch(asker.request('ask', {}, { withinMs: 1000 })).all();
    expect({ end, values }).toMatchObject({ end: { code: 'REQUEST_TIMEOUT', withinMs: 1000 }, values: [1] });
    await expect.poll(() => outcomes).toMatchObject([{ error: { code: 'JOB_CANCELLED' } }]);
  });

  it('does not mix hundreds at once, which use one reply tube', async () => {
    const servers = [await start(), await start()];
    const clients = clientsOf(...servers);
    const worker = () => clients.consumer<{ ask: number }>({ concurrency: 50 }).job('ask', (n) => yielding(n, `${n}`));
    await Promise.all([worker().start(), worker().start()]);
    const producer = clients.producer();

    const all = await Promise.all(range(500).map((n) => watch(producer.request('ask', n)).all()));

    expect(all).toEqual(range(500).map((n) => ({ end: 'completed', values: [n, `${n}`] })));
    expect(await replyTubes(await clients.wire(0))).toHaveLength(1);
    expect((await clients.admin().stats()).tubes.map(({ name }) => name)).toEqual(['ask']);
    expect(clients.logged).toEqual([]);
  });

  it.each([
    ['delete 1', /is gone without an answer/],
    ['bury 1 0', /was buried without an answer/],
  ])('fails if a client that sends no reports ends its job with "%s"', async (command, message) => {
    const clients = clientsOf(await start());
    const request = watch(clients.producer().request('ask'));
    const wire = await clients.wire();
    for (const line of ['watch ask', 'reserve', command]) await wire.send(line);
    expect(await request.ended).toMatchObject((message.source.includes('gone') ? noAnswer : failedWith)(message));
  });
});

describe('a request', () => {
  it('enqueues a job for each subscription, and none before', async () => {
    const clients = clientsOf(await embeddedServer());
    await clients
      .consumer()
      .job('ask', (_, job) => job.attempt)
      .start();
    const request = clients.producer().request('ask');
    const wire = await clients.wire();
    expect(await wire.stats('stats-tube ask')).toMatchObject({ 'total-jobs': '0' });
    await Promise.all([lastValueFrom(request), lastValueFrom(request)]);
    expect(await wire.stats('stats-tube ask')).toMatchObject({ 'total-jobs': '2' });
  });

  it("gets the handler's values through hooks and middleware, and a result only if they succeed", async () => {
    const clients = clientsOf(await embeddedServer());
    await clients
      .consumer({ attempts: 1 })
      .use((job, next) => (job.name === 'cached' ? 'from the cache' : next().then(() => undefined)))
      .before(() => of('before'))
      .after((name) => (name === 'vetoed' ? Promise.reject(new Error('veto')) : yielding('after')))
      .job('one', () => 1)
      .job('many', () => yielding(1, 2))
      .job('cached', () => 1)
      .job('vetoed', () => 1)
      .start();
    const producer = clients.producer();
    const all = await Promise.all(
      ['one', 'many', 'cached', 'vetoed'].map((name) => watch(producer.request(name)).all()),
    );
    expect(all.map(({ values }) => values)).toEqual([[1], [1, 2], ['from the cache'], []]);
    expect(all[3]!.end).toMatchObject(failedWith(/veto/));
  });

  it.each([
    [[new Error('early')], { end: 'completed', values: [1, 2] }],
    [[1, new Error('late')], { end: failedWith(/run again/), values: [1] }],
  ])('gets no value twice if a middleware runs the handler again after %j', async (first, expected) => {
    const clients = clientsOf(await embeddedServer());
    let calls = 0;
    await clients
      .consumer()
      .use((_, next) => next().catch(next))
      .job('ask', () => (++calls === 1 ? yielding(...first) : yielding(1, 2)))
      .start();
    expect(await watch(clients.producer().request('ask')).all()).toMatchObject(expected);
  });

  it('is answered by runJob', async () => {
    const clients = clientsOf(await embeddedServer());
    const request = watch(clients.producer().request('ask'));
    const jobs = reserves({ ...clients.options, tubes: ['ask'] }).pipe(take(1));
    await lastValueFrom(jobs.pipe(mergeMap((job) => runJob(job, () => yielding(1, 2)))));
    expect(await request.all()).toEqual({ end: 'completed', values: [1, 2] });
  });

  it('is answered in a test queue', async () => {
    await using queue = await testQueue();
    const request = watch(queue.producer.request('ask', {}, { delay: 60 }));
    expect(await queue.jobs()).toMatchObject([{ name: 'ask' }]);
    await queue.run(new Consumer().job('ask', () => yielding(1, 2)));
    expect(await request.all()).toEqual({ end: 'completed', values: [1, 2] });
  });

  it("emits with its own subscriber's async stores", async () => {
    const clients = clientsOf(await embeddedServer());
    await clients
      .consumer()
      .job('ask', () => 1)
      .start();
    const [producer, storage] = [clients.producer(), new AsyncLocalStorage<string>()];
    const storeAtValue = () =>
      new Promise((resolve) => producer.request('ask').subscribe(() => resolve(storage.getStore())));
    expect(await Promise.all(['a', 'b'].map((store) => storage.run(store, storeAtValue)))).toEqual(['a', 'b']);
  });

  it('fails when its producer closes, and its job is cancelled', async () => {
    const clients = clientsOf(await embeddedServer());
    const [producer, wire] = [clients.producer(), await clients.wire()];
    const request = watch(producer.request('ask'));
    await expect.poll(() => jobsOn(wire)).toBe(1);
    await producer.close();
    expect(await request.ended).toMatchObject({ code: 'WRONG_STATE' });
    expect(await jobsOn(wire)).toBe(0);
    expect(await watch(producer.request('ask')).ended).toMatchObject({ code: 'WRONG_STATE' });
    await expect.poll(async () => (await wire.stats())?.['current-connections']).toBe('1');
  });

  it('fails as enqueue does', async () => {
    const producer = clientsOf(await deadServer()).producer(BRIEFLY);
    const requests = [producer.request('a:b'), producer.request('ask', {}, { withinMs: 0 }), producer.request('ask')];
    expect(await Promise.all(requests.map((request) => watch(request).ended))).toMatchObject([
      { code: 'INVALID_INPUT', field: 'name' },
      { code: 'INVALID_INPUT', field: 'withinMs' },
      { code: 'ENQUEUE_FAILED' },
    ]);
  });
});

describe('a plain job whose handler is an async generator', () => {
  it('runs it to its end, with the last value as the result, and is retried if it throws', async () => {
    const clients = clientsOf(await embeddedServer());
    await clients.producer().enqueue('work');
    const consumer = clients
      .consumer({ backoff: 0 })
      .job('work', (_, job) => yielding(1, job.attempt > 1 ? 2 : new Error()));
    const outcomes = outcomesOf(consumer);
    await consumer.drain();
    expect(outcomes).toMatchObject([{ status: 'retrying' }, { status: 'completed', result: 2 }]);
  });
});
