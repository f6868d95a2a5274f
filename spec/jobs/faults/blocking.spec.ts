import { execFileSync } from 'node:child_process';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { firstValueFrom, Subject } from 'rxjs';
import type { Job } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { clientsOf, nextOutcomes, outcomesOf } from '../../support/queues.js';
import { serverProcess } from '../../support/servers.js';
import { eachCase, full } from '../../support/tiers.js';
import { blockLoop, blockLoopUntilTimeout, program, proxiedServer, range, untilAborted, waitersOn } from './support.js';

/** One of the server's counters, asked by another process while this one's event loop stands still. */
function counterNow(port: number, name: string) {
  const ask = `require('net').connect(${port}, '127.0.0.1').end('stats\\r\\n').pipe(process.stdout)`;
  return Number(new RegExp(`${name}: (\\d+)`).exec(execFileSync(process.execPath, ['--eval', ask]).toString())?.[1]);
}

describe('before user code can block', () => {
  it.each<[string, (job: Job) => unknown]>([
    ['cmd-touch', (job) => job.touch()],
    ['cmd-delete', (job) => job.delete()],
    ['cmd-release', (job) => job.release({ delay: 60 })],
    ['cmd-bury', (job) => job.bury('no')],
    ['cmd-put', (job) => job.bury('no')],
  ])('the server has the %s that a handler does not await', async (counter, call) => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    await clients.producer().enqueue('a');
    const before = counterNow(server.port, counter);
    let after = before;
    const consumer = clients.consumer().job('a', (_args, job) => {
      call(job);
      after = counterNow(server.port, counter);
    });
    await consumer.drain();
    expect(after).toBe(before + 1);
  });

  it('the server has the delete of every job that has finished', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    await clients.producer().enqueueAll(range(40).map((args) => ({ name: 'a', args })));
    const seen: number[] = [];
    const consumer = clients.consumer({ concurrency: 16 });
    await consumer
      .job('a', (n) => (n as number) % 13 === 12 && seen.push(counterNow(server.port, 'cmd-delete')))
      .drain();
    expect(seen).toEqual([12, 25, 38]);
  });
});

describe('jobs that each block for well under their ttr', () => {
  eachCase(1, [
    ['at once', '() => block()'],
    ['after an async step', 'async () => { await null; await null; block(); }'],
    ['after a timer', 'async () => { await sleep(30); block(); }'],
    ['and then wait for several things', 'async () => { block(); for (let n = 0; n < 6; n++) await sleep(1); }'],
  ])('%s run once on two workers, and never stall', async (_title, handler) => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const wire = await clients.wire();
    await clients.producer({ ttr: 2 }).enqueueAll(range(32).map(() => ({ name: 'a' })));
    const source = `
      import { setTimeout as sleep } from 'node:timers/promises';
      const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 250);
      const consumer = new Consumer({ servers, concurrency: 12, maxStalls: 1 }).job('a', ${handler});
      consumer.outcomes.subscribe(({ status, job }) => console.log(job.id, status));
      await consumer.drain();`;

    const ended = await Promise.all(range(2).map(() => program([server], source).ended));

    expect(ended.flatMap(({ lines }) => lines).sort()).toEqual(
      range(32)
        .map((n) => `${n + 1} completed`)
        .sort(),
    );
    expect(await wire.stats()).toMatchObject({ 'job-timeouts': '0' });
  });

  it('never stall, even where each takes two fifths of the ttr', async () => {
    const clients = clientsOf(await serverProcess());
    await clients.producer({ ttr: 1 }).enqueueAll(range(12).map(() => ({ name: 'a' })));
    const consumer = clients.consumer({ concurrency: 12, maxStalls: 1 }).job('a', () => blockLoop(400));
    await consumer.drain();
    expect(await (await clients.wire()).stats()).toMatchObject({ 'job-timeouts': '0', 'cmd-delete': '12' });
  });

  it('do not use up the time of a job that runs beside them, here or on the server', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const producer = clients.producer();
    const consumer = clients.consumer({ concurrency: 4 }).job('block', () => blockLoop(300));
    const outcomes = nextOutcomes(consumer, 7);
    consumer.job('slow', async () => {
      const blocks = nextOutcomes(consumer, 6);
      await producer.enqueueAll(range(6).map(() => ({ name: 'block' })));
      await blocks;
      await sleep(400);
    });
    await producer.enqueue('slow', {}, { ttr: 2 });
    await consumer.start();

    expect((await outcomes).at(-1)).toMatchObject({ status: 'completed', job: { name: 'slow' } });
    expect(await (await clients.wire()).stats()).toMatchObject({ 'job-timeouts': '0' });
  });

  it('leave the server no reason to take back a job whose limit they have moved', async () => {
    const clients = clientsOf(await serverProcess());
    const producer = clients.producer();
    const consumer = clients.consumer({ concurrency: 2 }).job('block', () => blockLoop(1800));
    consumer.job('slow', () => Promise.all([producer.enqueue('block'), sleep(6200)]));
    await producer.enqueue('slow', {}, { ttr: 6 });
    await consumer.drain();
    expect(await (await clients.wire()).stats()).toMatchObject({ 'job-timeouts': '0', 'cmd-delete': '2' });
  });

  it('do not stall a job that is reserved during one block, and asked about during the next', full, async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const wire = await clients.wire();
    const turns = [new Subject<void>(), new Subject<void>()];
    const consumer = clients.consumer({ concurrency: 3, maxStalls: 1 }).job('late', () => undefined);
    consumer.job('block', async (turn) => {
      await firstValueFrom(turns[turn as number]!);
      await nextTurn();
      if (turn === 0) wire.socket.write('use late\r\nput 0 0 5 8\r\n["late"]\r\n');
      blockLoop(2700);
      if (turn === 0) turns[1]!.next();
    });
    const outcomes = nextOutcomes(consumer, 3);
    await clients.producer().enqueueAll(range(2).map((args) => ({ name: 'block', args })));
    await consumer.start();
    await expect.poll(() => turns.every(({ observed }) => observed)).toBe(true);
    await waitersOn(server);

    turns[0]!.next();

    expect((await outcomes).map(({ status }) => status)).toEqual(['completed', 'completed', 'completed']);
    expect(await (await clients.wire()).stats()).toMatchObject({ 'job-timeouts': '0' });
  });

  it('use up their own time', async () => {
    const clients = clientsOf(await serverProcess());
    const consumer = clients.consumer({ concurrency: 2, attempts: 1 }).job('a', (_args, { signal }) => {
      blockLoop(700);
      return sleep(600, undefined, { signal });
    });
    const outcomes = outcomesOf(consumer);
    await clients.producer().enqueue('a', {}, { ttr: 2 });
    await consumer.drain();
    expect(outcomes).toMatchObject([{ error: { code: 'JOB_TIMEOUT' } }]);
  });

  it('are not started once their connection is gone', async () => {
    const { server, proxy } = await proxiedServer();
    await clientsOf(server)
      .producer()
      .enqueueAll(range(3).map((args) => ({ name: 'a', args })));
    // The second and the third job arrive together.
    proxy.holdOnce('onReply', /id: 2\n/, () => sleep(100));
    const clients = clientsOf(proxy);
    const started: unknown[] = [];
    const consumer = clients.consumer({ concurrency: 4 }).job('a', (n) => {
      if (started.push(n) !== 2) return;
      proxy.onRequest = (_bytes, passage) => passage.reset();
      proxy.reset();
      blockLoop(100);
    });

    await consumer.start();
    await expect.poll(() => proxy.passages.length).toBeGreaterThan(2);

    expect(started).toEqual([0, 1]);
  });

  it.each([
    [200, 2],
    [60, 200],
  ])('do not keep a job that hangs from timing out, with blocks of %i ms and %i slots', async (ms, concurrency) => {
    const clients = clientsOf(await serverProcess());
    const producer = clients.producer();
    const consumer = clients.consumer({ concurrency, attempts: 1 }).job('hang', (_args, job) => untilAborted(job));
    consumer.job('block', () => {
      blockLoop(ms);
      return producer.enqueue('block');
    });
    const failed = nextOutcomes(consumer, 1, 'failed');
    await producer.enqueueAll([{ name: 'hang', ttr: 2 }, { name: 'block' }]);
    await consumer.start();

    const [outcome] = await failed;
    expect(outcome).toMatchObject({ error: { code: 'JOB_TIMEOUT' } });
    expect(outcome!.durationMs).toBeLessThan(10_000);
  });
});

describe('a job whose delivery lay unread for its whole ttr', () => {
  it('is not run once another worker has it', async () => {
    const server = await serverProcess();
    const clients = clientsOf(server);
    const [wire, rival] = [await clients.wire(), await clients.wire()];
    let runs = 0;
    const consumer = clients.consumer().job('a', () => runs++);
    const outcomes = outcomesOf(consumer);
    await rival.send('watch a');
    await consumer.start();
    await waitersOn(server);

    wire.socket.write('use a\r\nput 0 0 1 5\r\n["a"]\r\n');
    expect(counterNow(server.port, 'current-jobs-reserved')).toBe(1);
    const taken = rival.send('reserve');
    blockLoopUntilTimeout(server, 1);
    await taken;
    await consumer.drain();

    expect({ runs, outcomes }).toEqual({ runs: 0, outcomes: [] });
  });
});
