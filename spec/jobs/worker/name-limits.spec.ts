import { testQueue } from 'signalstalk/testing';
import { Consumer } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { Proxy } from '../../support/proxy.js';
import { clientsOf, embeddedServer, gate, nextOutcomes, onBothServers, outcomesOf } from '../../support/queues.js';
import { deadServer, range, waitersOn } from '../faults/support.js';

const many = (name: string, count: number) => range(count).map(() => ({ name }));
const UNTOUCHED = { state: 'ready', reserves: '0' };

onBothServers('a name with its own limit', (start) => {
  it('leaves its other jobs on the server, and holds up no other name', async () => {
    const clients = clientsOf(await start());
    await clients.producer().enqueueAll([...many('video', 5), ...many('mail', 20)]);
    const done = gate();
    let videos = 0;
    const consumer = clients
      .consumer({ concurrency: 4 })
      .job('video', () => (videos++, done), { concurrency: 2 })
      .job('mail', () => undefined);
    const outcomes = outcomesOf(consumer);
    await consumer.start();

    await expect.poll(() => [outcomes.length, videos]).toEqual([20, 2]);
    await Promise.all([nextOutcomes(consumer, 1), clients.producer().enqueue('mail')]);
    expect(videos).toBe(2);
    expect(await (await clients.wire()).stats('stats-job 3')).toMatchObject(UNTOUCHED);

    done.open();
    await expect.poll(() => outcomes.length).toBe(26);
    expect(outcomes.filter(({ status, job }) => status !== 'completed' || job.attempt > 1)).toEqual([]);
  });

  it("keeps to it over a pool, and to the consumer's", async () => {
    const clients = clientsOf(await start(), await start());
    const running = { a: 0, b: 0, all: 0 };
    const most = { ...running };
    const handler = (name: 'a' | 'b') => async () => {
      for (const key of [name, 'all'] as const) most[key] = Math.max(most[key], ++running[key]);
      await clients.producer().enqueue('elsewhere');
      for (const key of [name, 'all'] as const) running[key]--;
    };
    await clients.producer().enqueueAll([...many('a', 30), ...many('b', 30)]);
    const consumer = clients
      .consumer({ concurrency: 4 })
      .job('a', handler('a'), { concurrency: 1 })
      .job('b', handler('b'), { concurrency: 9 });
    const outcomes = outcomesOf(consumer);
    await consumer.drain();
    expect(outcomes).toHaveLength(60);
    expect(most).toMatchObject({ a: 1, all: 4 });
  });

  it('waits for a job on no server while it is at its limit', async () => {
    const [busy, other] = [await start(), await start()];
    const consumer = clientsOf(busy, other).consumer({ concurrency: 4 });
    await consumer.job('video', () => gate(), { concurrency: 1 }).start();
    await waitersOn(other);
    await clientsOf(busy).producer().enqueue('video');
    await waitersOn(other, 0);
    const wire = await clientsOf(other).wire();
    await wire.put('video', '["video",{}]');
    expect(await wire.stats('stats-job 1')).toMatchObject(UNTOUCHED);
  });

  it('starts no more than its rate allows, while other names go on', async () => {
    const clients = clientsOf(await start());
    await clients.producer().enqueueAll([...many('sms', 3), ...many('mail', 20)]);
    const consumer = clients
      .consumer()
      .job('sms', () => undefined, { rateLimit: { max: 2, perMs: 3_600_000 } })
      .job('mail', () => undefined);
    const outcomes = nextOutcomes(consumer, 22);
    await consumer.start();
    expect((await outcomes).filter(({ job }) => job.name === 'sms')).toHaveLength(2);
    expect(await (await clients.wire()).stats('stats-job 3')).toMatchObject(UNTOUCHED);
  });

  it('goes on once its rate allows', async () => {
    const clients = clientsOf(await start());
    await clients.producer().enqueueAll(many('sms', 4));
    const starts: number[] = [];
    const [before, allStarted] = [performance.now(), gate()];
    await clients
      .consumer({ concurrency: 8 })
      .job('sms', () => (starts.push(performance.now()) < 4 ? allStarted : allStarted.open()), {
        rateLimit: { max: 1, perMs: 100 },
      })
      .drain();
    expect(starts.map((time, index) => time - before >= index * 100)).toEqual([true, true, true, true]);
  });
});

describe('a name with its own limit', () => {
  const nothing = () => undefined;

  it.each([
    [{ concurrency: 1 }, {}],
    [{}, { rateLimit: { max: 1, perMs: 1 } }],
  ])('cannot share its tube: %o, then %o', (first, second) => {
    const consumer = new Consumer().job('a', nothing, { tube: 'shared', ...first });
    expect(() => consumer.job('b', nothing, { tube: 'shared', ...second })).toThrow(/"a" and "b" share the tube/);
  });

  it.each([{ concurrency: 0 }, { rateLimit: { max: 1, perMs: 0 } }])('is refused with %o', (options) => {
    expect(() => new Consumer().job('a', nothing, options)).toThrow(expect.objectContaining({ code: 'INVALID_INPUT' }));
  });

  it('takes no place from a busy name while it has no jobs, and gets its turn once it has one', async () => {
    const server = await embeddedServer();
    const proxy = await Proxy.before(server);
    const producer = clientsOf(server).producer();
    await producer.enqueueAll(many('busy', 2));
    let ran = false;
    await clientsOf(proxy)
      .consumer()
      .job('busy', () => producer.enqueue('busy'))
      .job('idle', () => (ran = true), { concurrency: 1 })
      .start();
    const idle = proxy.passages.find(({ sent }) => sent.includes('watch idle'))!;

    await expect.poll(() => idle.sent.match(/^(reserve|stats-tube)/gm)?.length).toBeGreaterThan(10);
    expect(idle.sent.match(/^reserve-with-timeout 0/gm)).toHaveLength(1);
    await producer.enqueue('idle');
    await expect.poll(() => ran).toBe(true);
  });

  it('does not make an outage be logged twice', async () => {
    const clients = clientsOf(await deadServer());
    await clients.consumer().job('a', nothing, { concurrency: 1 }).job('b', nothing).start();
    expect(clients.logged).toHaveLength(1);
  });

  it('has no rate limit in a test queue', async () => {
    await using queue = await testQueue();
    await queue.producer.enqueueAll(many('sms', 3));
    const consumer = new Consumer().job('sms', nothing, { rateLimit: { max: 1, perMs: 3_600_000 } });
    expect(await queue.run(consumer)).toHaveLength(3);
  });
});
