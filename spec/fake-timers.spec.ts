import { of } from 'rxjs';
import { startServer } from 'signalstalk/embedded';
import { Admin, Consumer, enqueueTo, PermanentError, Producer } from 'signalstalk/jobs';
import { testQueue } from 'signalstalk/testing';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';

// Jest's, which also fake process.nextTick, are tried by `npm run check:package`.
describe("under Vitest's fake timers", () => {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => void vi.useRealTimers());

  it('enqueues, drains, looks after failed jobs and closes, and leaves no fake timer', async () => {
    const server = await startServer();
    const options = { servers: server.address, logger: { error: vi.fn() } };
    const [producer, admin, seen] = [new Producer(options), new Admin(options), vi.fn()];

    await producer.enqueue('mail', 1);
    await producer.enqueueAll([{ name: 'mail', args: 2 }, { name: 'doomed' }]);
    of(3).pipe(enqueueTo(producer, 'mail')).subscribe();
    await producer.close();
    await new Consumer({ ...options, concurrency: 2, rateLimit: { max: 2, perMs: 5 } })
      .job('mail', (args) => void seen(args))
      .job('doomed', () => Promise.reject(new PermanentError('no such mailbox')))
      .drain();

    expect(seen.mock.calls).toEqual([[1], [2], [3]]);
    expect((await admin.failed()).jobs).toMatchObject([{ error: { message: 'no such mailbox' } }]);
    expect(await admin.retry({ all: true })).toMatchObject({ count: 1 });
    await admin.close();
    await server.close();
    expect(vi.getTimerCount()).toBe(0);
  });

  it('runs a job that comes to a waiting consumer, and stops it when its grace is over', async () => {
    await using queue = await testQueue();
    const consumer = new Consumer({ servers: queue.servers });
    const running = new Promise((resolve) => {
      consumer.job('endless', () => new Promise(() => resolve(undefined)));
    });
    await consumer.start();
    await queue.producer.enqueue('endless');
    await running;

    await consumer.stop({ graceMs: 10 });

    expect(await queue.jobs()).toMatchObject([{ name: 'endless' }]);
  });

  it("lets a handler's own timer be run by the test, without ending its time limit", async () => {
    await using queue = await testQueue();
    await queue.producer.enqueue('nap', {}, { ttr: 30 });
    const consumer = new Consumer().job('nap', async () => {
      const nap = new Promise((resolve) => setTimeout(resolve, 3_600_000, 'rested'));
      vi.runAllTimers();
      return nap;
    });

    expect(await queue.run(consumer)).toMatchObject([{ status: 'completed', result: 'rested' }]);
  });
});
