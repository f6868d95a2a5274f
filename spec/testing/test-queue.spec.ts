import { Subject } from 'rxjs';
import { Admin, Consumer, enqueueTo, fivebeansCodec, PermanentError, Producer } from 'signalstalk/jobs';
import { testQueue } from 'signalstalk/testing';
import { describe, expect, it, vi } from 'vitest';
import { program } from '../jobs/faults/support.js';
import { clientsOf, embeddedServer } from '../support/queues.js';
import { full } from '../support/tiers.js';
import { Wire } from '../support/wire.js';

const DAY = 24 * 60 * 60;
const quiet = { logger: { error: () => undefined } };

describe('jobs', () => {
  it('lists what waits in the order of enqueueing, or those of one name, and takes none', async () => {
    await using queue = await testQueue();
    await queue.producer.enqueue('mail', { to: 'ada' }, { delay: DAY });
    await queue.producer.enqueue('index', [1], { pri: 0, tube: 'search' });
    await queue.producer.enqueue('mail', { to: 'grace' });

    const ada = { name: 'mail', args: { to: 'ada' }, tube: 'mail', pri: 65_536, delay: DAY };
    const grace = { ...ada, args: { to: 'grace' }, delay: 0 };
    expect(await queue.jobs()).toEqual([ada, { name: 'index', args: [1], tube: 'search', pri: 0, delay: 0 }, grace]);
    expect(await queue.jobs('mail')).toEqual([ada, grace]);
  });

  it('waits for enqueues that nobody awaited, and for a stream', async () => {
    await using queue = await testQueue();
    const created = new Subject<number>();
    created.pipe(enqueueTo(queue.producer, 'n')).subscribe();
    for (const n of [1, 2, 3]) created.next(n);
    expect(await queue.jobs()).toMatchObject([{ args: 1 }, { args: 2 }, { args: 3 }]);

    void Promise.resolve().then(() => queue.producer.enqueue('late'));
    expect(await queue.jobs('late')).toHaveLength(1);
  });

  it("reads small and large bodies beyond ASCII, from the application's own producer", async () => {
    await using queue = await testQueue();
    await using producer = new Producer({ servers: queue.servers });
    const texts = ['zoë 🌱', '🌱'.repeat(5000)];
    for (const text of texts) await producer.enqueue('text', text);
    expect((await queue.jobs()).map(({ args }) => args)).toEqual(texts);
  });

  it('uses the codec and the size limit that it is given', async () => {
    await using queue = await testQueue({ codec: fivebeansCodec, maxJobSize: 200_000 });
    await queue.producer.enqueue('big', 'x'.repeat(100_000));
    expect(await queue.jobs()).toMatchObject([{ name: 'big' }]);
    const consumer = new Consumer({ codec: fivebeansCodec }).job('big', (args) => (args as string).length);
    expect(await queue.run(consumer)).toMatchObject([{ result: 100_000 }]);
  });

  it('rejects for a body that its codec cannot read', async () => {
    await using queue = await testQueue();
    await (await Wire.open(queue.servers)).put('mail', 'not json');
    await expect(queue.jobs()).rejects.toMatchObject({ code: 'UNREADABLE_JOB' });
  });

  it('keeps each queue apart', async () => {
    await using one = await testQueue();
    await using other = await testQueue();
    await one.producer.enqueue('mail');
    expect(await other.jobs()).toEqual([]);
  });
});

describe('run', () => {
  it.each([1, 4])('skips delays and backoffs in their order, at concurrency %i', async (concurrency) => {
    await using queue = await testQueue<{ step: string }>();
    await queue.producer.enqueue('step', 'in a week', { delay: 7 * DAY });
    await queue.producer.enqueue('step', 'flaky', { delay: DAY });
    await queue.producer.enqueue('step', 'now');
    const consumer = new Consumer<{ step: string }>({ concurrency, backoff: 2 * DAY }).job(
      'step',
      async (args, job) => {
        await new Promise((resolve) => setImmediate(resolve));
        if (args === 'flaky' && job.attempt < 3) throw new Error('not yet');
      },
    );

    const outcomes = await queue.run(consumer);

    expect(outcomes.map(({ job, status }) => `${job.args}: ${status}`)).toEqual([
      'now: completed',
      'flaky: retrying',
      'flaky: retrying',
      'flaky: completed',
      'in a week: completed',
    ]);
    expect(await queue.jobs()).toEqual([]);
  });

  it('runs the jobs that handlers and error hooks enqueue, awaited or not', async () => {
    await using queue = await testQueue();
    void queue.producer.enqueue('first');
    const consumer = new Consumer({ attempts: 1 })
      .job('first', () => void queue.producer.enqueue('second', {}, { delay: DAY }))
      .job('second', () => Promise.reject(new Error('broken')))
      .job('alert', vi.fn())
      .error(() => void queue.producer.enqueue('alert'));

    const outcomes = await queue.run(consumer, { allowFailures: true });

    expect(outcomes.map(({ job }) => job.name)).toEqual(['first', 'second', 'alert']);
  });

  it("leaves the jobs of other consumers' tubes, and stops skipping once it is over", async () => {
    await using queue = await testQueue();
    await queue.producer.enqueue('other', {}, { delay: DAY });
    await queue.producer.enqueue('mine');
    await queue.run(new Consumer().job('mine', vi.fn()));
    const other = vi.fn();

    await new Consumer({ servers: queue.servers }).job('other', other).drain();

    expect(other).not.toHaveBeenCalled();
    expect(await queue.jobs()).toMatchObject([{ name: 'other' }]);
  });

  it("uses neither the consumer's own servers nor its rate limit", async () => {
    await using queue = await testQueue();
    const real = clientsOf(await embeddedServer());
    await real.producer().enqueue('mail', 'real');
    await queue.producer.enqueueAll(['a', 'b'].map((args) => ({ name: 'mail', args })));
    const consumer = real.consumer({ rateLimit: { max: 1, perMs: DAY * 1000 } }).job('mail', (args) => args);

    expect(await queue.run(consumer)).toMatchObject([{ result: 'a' }, { result: 'b' }]);
  });

  it('refuses a consumer that is working already, and leaves it at work', async () => {
    await using queue = await testQueue();
    const consumer = clientsOf(await embeddedServer())
      .consumer()
      .job('mail', vi.fn());
    await consumer.start();

    await expect(queue.run(consumer)).rejects.toThrow(/is working already/);
    expect(() => consumer.job('late', vi.fn())).toThrow(/running consumer/);
  });

  it("rejects with the handler's own error, for the first job that fails for good", async () => {
    await using queue = await testQueue();
    const errors = [new Error('first'), new Error('second')];
    await queue.producer.enqueueAll([0, 1].map((args) => ({ name: 'mail', args })));
    const consumer = new Consumer({ backoff: 5 }).job('mail', (index) => Promise.reject(errors[index as number]));

    await expect(queue.run(consumer)).rejects.toBe(errors[0]);
    expect(await queue.jobs()).toEqual([]);
  });

  it('rejects for a job that has no handler', async () => {
    await using queue = await testQueue();
    await queue.producer.enqueue('typo', {}, { tube: 'mail' });
    await expect(queue.run(new Consumer(quiet).job('mail', vi.fn()))).rejects.toMatchObject({ code: 'UNKNOWN_JOB' });
  });

  it('returns failures as outcomes when asked, and Admin sees their reasons', async () => {
    await using queue = await testQueue();
    await using admin = new Admin({ servers: queue.servers });
    const error = new PermanentError('no such mailbox');
    await queue.producer.enqueue('mail');
    const consumer = new Consumer().job('mail', () => Promise.reject(error));

    expect(await queue.run(consumer, { allowFailures: true })).toMatchObject([{ status: 'failed', error }]);
    expect(await queue.jobs()).toEqual([]);
    expect((await admin.failed()).jobs).toMatchObject([{ error: { message: 'no such mailbox' } }]);
  });

  it.each([0, DAY])('ends jobs that breed for ever with a delay of %i, and says so', async (delay) => {
    await using queue = await testQueue();
    const breed = () => queue.producer.enqueue('rabbit', {}, { delay });
    await breed();

    await expect(queue.run(new Consumer().job('rabbit', breed))).rejects.toMatchObject({
      code: 'WRONG_STATE',
      message: expect.stringMatching(/after 1040 attempts.*"rabbit".*limit/) as unknown,
    });
  });

  it('gives the last error as the cause, for a job that is retried for ever', async () => {
    await using queue = await testQueue();
    const cause = new Error('down');
    await queue.producer.enqueue('mail');
    const consumer = new Consumer({ attempts: Infinity }).job('mail', () => Promise.reject(cause));

    await expect(queue.run(consumer, { limit: 20 })).rejects.toMatchObject({ code: 'WRONG_STATE', cause });
  });

  it('lets a hundred jobs use all of their attempts', full, async () => {
    await using queue = await testQueue();
    await queue.producer.enqueueAll(Array.from({ length: 110 }, () => ({ name: 'n' })));
    const consumer = new Consumer({ ...quiet, concurrency: 16 }).job('n', () => Promise.reject(new Error('no')));
    expect(await queue.run(consumer, { allowFailures: true })).toHaveLength(110 * 20);
  });

  it('allows as many attempts as its limit, which grows with the jobs that wait', async () => {
    await using queue = await testQueue();
    const consumer = new Consumer().job('n', () => undefined);
    const enqueue = (length: number) => queue.producer.enqueueAll(Array.from({ length }, () => ({ name: 'n' })));

    await enqueue(3);
    expect(await queue.run(consumer, { limit: 3 })).toHaveLength(3);
    await enqueue(4);
    await expect(queue.run(consumer, { limit: 3 })).rejects.toThrow(/after 3 attempts/);
    await enqueue(1500);
    expect(await queue.run(consumer)).toHaveLength(1500);
  });
});

describe('mistakes', () => {
  it('names bad arguments and unknown options', async () => {
    await using queue = await testQueue();
    const consumer = new Consumer().job('mail', vi.fn());

    await expect(queue.run(vi.fn() as never)).rejects.toMatchObject({ field: 'consumer' });
    await expect(queue.run(consumer, { limit: 0 })).rejects.toMatchObject({ field: 'limit' });
    await expect(testQueue({ codec: {} as never })).rejects.toMatchObject({ field: 'codec.encode' });
    await expect(queue.run(consumer, { allowFailure: true } as never)).rejects.toThrow('Use allowFailures.');
  });

  it('lets the process end while it is open and holds a delayed job', async () => {
    const source = `
      const queue = await (await import('signalstalk/testing')).testQueue();
      await queue.producer.enqueue('mail', {}, { delay: ${DAY} });
      console.log((await queue.jobs()).length);`;
    expect(await program([], source).ended).toEqual({ exit: 0, lines: ['1'], stderr: '' });
  });

  it('closes twice, and refuses to be used afterwards', async () => {
    const queue = await testQueue();
    await Promise.all([queue.close(), queue.close()]);

    const closed = { code: 'WRONG_STATE' };
    await expect(queue.jobs()).rejects.toMatchObject(closed);
    await expect(queue.run(new Consumer().job('mail', vi.fn()))).rejects.toMatchObject(closed);
    await expect(queue.producer.enqueue('mail')).rejects.toMatchObject(closed);
  });
});

describe('events', () => {
  it("lists what any of the application's producers has published, which is no job", async () => {
    await using queue = await testQueue();
    await using own = new Producer({ servers: queue.servers });
    await own.publish('placed', new Date(7));
    void queue.producer.publish('shipped', 2);
    const placed = { name: 'placed', args: new Date(7) };
    expect(await queue.events()).toEqual([placed, { name: 'shipped', args: 2 }]);
    expect([await queue.events('placed'), await queue.jobs()]).toEqual([[placed], []]);
  });

  it('reach each group once, whether they were published before its first run, during one or between two', async () => {
    await using queue = await testQueue();
    const seen: string[] = [];
    const billing = new Consumer({ group: 'billing' })
      .on('placed', (n) => queue.producer.publish('paid', n))
      .on('paid', (n, job) => seen.push(`${job.group} ${String(n)}`));
    const mail = new Consumer({ group: 'mail' }).on('paid', (n, job) => seen.push(`${job.group} ${String(n)}`));
    for (const n of [1, 2]) {
      await queue.producer.publish('placed', n, { delay: DAY });
      await queue.run(billing);
      await queue.run(mail);
    }
    expect(seen).toEqual(['billing 1', 'mail 1', 'billing 2', 'mail 2']);
  });
});
