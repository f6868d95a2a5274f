import { readFileSync } from 'node:fs';
import { once } from 'node:events';
import { finalize, NEVER } from 'rxjs';
import { type Job, JobTimeoutError, PermanentError } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { clientsOf, embeddedServer, gate, nextOutcomes, onBothServers, outcomesOf } from '../../support/queues.js';
import { Wire } from '../../support/wire.js';
import { untilAborted } from '../faults/support.js';
import { visit } from '../schedules/support.js';

const boom = () => {
  throw new Error('boom');
};

onBothServers('a job that fails', (start) => {
  it('is released with its backoff and its priority', async () => {
    const clients = clientsOf(await start());
    const asked: unknown[] = [];
    const backoff = (attempt: number, error: unknown) => asked.push(attempt, String(error)) && 59.2;
    const consumer = clients.consumer({ backoff }).job('a', boom);
    const outcomes = outcomesOf(consumer);
    await clients.producer().enqueue('a', {}, { pri: 3 });

    await consumer.drain();

    expect(asked).toEqual([1, 'Error: boom']);
    expect(outcomes).toMatchObject([{ status: 'retrying', delay: 60, error: { message: 'boom' } }]);
    expect(await (await clients.wire()).stats('stats-job 1')).toMatchObject({
      state: 'delayed',
      delay: '60',
      pri: '3',
    });
  });

  it('is buried after its last attempt, with its id, body and priority', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    const consumer = clients.consumer({ attempts: 5, backoff: 0 }).job('a', boom);
    const outcomes = outcomesOf(consumer);
    await wire.put('a', '[ "a" ]', { pri: 3 });

    await consumer.drain();

    expect(outcomes.map(({ status, job }) => `${job.attempt} ${status}`).join()).toBe(
      '1 retrying,2 retrying,3 retrying,4 retrying,5 failed',
    );
    expect(await wire.stats('stats-job 1')).toMatchObject({ state: 'buried', pri: '3' });
    expect((await wire.send('peek 1')).body.toString()).toBe('[ "a" ]');
  });

  it('keeps its count of attempts from one worker to the next', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    const attempts: number[] = [];
    await clients.producer().enqueue('a');

    for (let worker = 0; worker < 3; worker++) {
      await clients.admin().promote(1);
      const consumer = clients.consumer({ attempts: 3, backoff: 600 });
      await consumer.job('a', (_args, job) => attempts.push(job.attempt) && boom()).drain();
    }

    expect(attempts).toEqual([1, 2, 3]);
    expect(await wire.counts('a')).toMatchObject({ buried: 1 });
  });

  it('runs again, with its last attempt back, when another tool kicks it', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    let fixed = false;
    const consumer = clients.consumer({ attempts: 2, backoff: 0 }).job('a', () => fixed || boom());
    const outcomes = outcomesOf(consumer);
    await wire.put('a', '["a"]');

    await consumer.drain();
    await wire.send('kick 1');
    await consumer.drain();
    fixed = true;
    await wire.send('kick 1');
    await consumer.drain();

    expect(outcomes.map(({ status, job }) => `${job.attempt} ${status}`).join()).toBe(
      '1 retrying,2 failed,2 failed,2 completed',
    );
  });

  it("is deleted under onFailure 'delete', and a job's own policy beats the consumer's", async () => {
    const clients = clientsOf(await start());
    const consumer = clients.consumer({ attempts: 9, onFailure: 'delete' }).job('a', boom, { attempts: 1 });
    const outcomes = outcomesOf(consumer);
    await clients.producer().enqueue('a');
    await consumer.drain();
    expect(outcomes).toMatchObject([{ status: 'failed', error: { message: 'boom' } }]);
    expect(await (await clients.wire()).stats()).toMatchObject({ 'total-jobs': '1', 'cmd-delete': '1' });
  });

  it('gets no more attempts after a PermanentError', async () => {
    class NoSuchUser extends PermanentError {}
    const clients = clientsOf(await start());
    const consumer = clients.consumer().job('a', () => Promise.reject(new NoSuchUser('gone')));
    const outcomes = outcomesOf(consumer);
    await clients.producer().enqueue('a');
    await consumer.drain();
    expect(outcomes).toMatchObject([{ status: 'failed', job: { attempt: 1 }, error: { code: 'PERMANENT' } }]);
  });

  it.each([boom, () => NaN])('still gets its retry when the backoff function is broken', async (backoff) => {
    const clients = clientsOf(await start());
    const consumer = clients.consumer({ backoff }).job('a', boom);
    const first = nextOutcomes(consumer, 1);
    await clients.producer().enqueue('a');
    await consumer.start();
    expect(await first).toMatchObject([{ status: 'retrying', delay: 1 }]);
    expect(clients.logged[0]).toMatch(/backoff (threw: boom|returned NaN)/);
  });

  async function stalledJob(stalls: number) {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    await wire.put('default', '["default"]');
    for (let lost = 0; lost < stalls; lost++) {
      const worker = await Wire.open(clients.servers[0]!);
      await worker.send('reserve');
      worker.socket.destroy();
    }
    await expect.poll(() => wire.counts('default')).toMatchObject({ ready: 1 });
    return { clients, wire };
  }

  const NOTES = 'signalstalk.flag.alone.1';
  const NOTE = readFileSync(new URL('../protocol/fixtures/stored/alone-note-v1.json', import.meta.url), 'utf8');

  it.each([4, 5, 13])(
    'runs alone, with a note, after %i lost workers in which it may only have waited',
    async (stalls) => {
      const { clients, wire } = await stalledJob(stalls);
      await wire.send(`use ${NOTES}`);
      const consumer = clients.consumer().job('default', async () => (await wire.send('peek-ready')).body.toString());
      const outcomes = outcomesOf(consumer);

      await consumer.drain();

      expect(outcomes).toMatchObject([{ status: 'completed', result: NOTE, job: { attempt: 1 } }]);
      expect(await wire.counts(NOTES)).toMatchObject({ ready: 0 });
    },
  );

  it.each([
    [5, 'has stalled alone'],
    [6, 'has stalled alone'],
    [13, 'has stalled alone'],
    [5, 'was not prefetched'],
    [6, 'was not prefetched'],
    [13, 'was not prefetched'],
  ])('is buried unrun after %i lost workers if it %s, and runs again after one kick', async (stalls, why) => {
    const { clients, wire } = await stalledJob(stalls);
    const hasNote = why === 'has stalled alone';
    if (hasNote) await (await clients.wire()).put(NOTES, NOTE);
    const consumer = clients.consumer(hasNote ? {} : { prefetch: 0 }).job('default', () => 'ran');
    const outcomes = outcomesOf(consumer);

    await consumer.drain();
    expect(await wire.counts(NOTES)).toMatchObject({ ready: 0 });
    await wire.send('kick 1');
    await consumer.drain();

    expect(outcomes).toMatchObject([
      { status: 'failed', error: { code: 'JOB_STALLED', stalls } },
      { status: 'completed', result: 'ran', job: { attempt: 1 } },
    ]);
  });
});

describe('the default attempts', () => {
  /** Fails the server's one job until it has failed for good, and gives its attempts and the hours that they took. */
  async function failToTheEnd(server: Awaited<ReturnType<typeof embeddedServer>>, name: string, attempts?: number) {
    const consumer = clientsOf(server).consumer({ attempts }).job(name, boom);
    let seconds = 0;
    consumer.outcomes.connect((outcome) => {
      if (outcome.status !== 'retrying') return;
      seconds += outcome.delay;
      server.advance(outcome.delay * 1000);
    });
    const [[failed]] = await Promise.all([nextOutcomes(consumer, 1, 'failed'), consumer.start()]);
    return { attempts: failed!.job.attempt, hours: seconds / 3600 };
  }

  it('are 20, over about 8 hours', async () => {
    const server = await embeddedServer();
    await clientsOf(server).producer().enqueue('a');
    const { attempts, hours } = await failToTheEnd(server, 'a');
    expect(attempts).toBe(20);
    expect(hours).toBeGreaterThan(6);
    expect(hours).toBeLessThan(9);
  });

  it.each([
    [5, undefined],
    [7, 7],
  ])('of a request and of a tick are %i, where the consumer says %s', async (attempts, option) => {
    const [asked, scheduled] = [await embeddedServer(), await embeddedServer()];
    clientsOf(asked)
      .producer()
      .request('a')
      .subscribe({ error: () => undefined });
    expect(await failToTheEnd(asked, 'a', option)).toMatchObject({ attempts });
    for (const time of ['2030-01-01T00:30Z', '2030-01-01T01:00Z']) await visit(time, clientsOf(scheduled), '0 * * * *');
    expect(await failToTheEnd(scheduled, 'tick', option)).toMatchObject({ attempts });
  });
});

describe('a job whose name has no handler', () => {
  it('is retried, and so reaches a newer worker that knows the name', async () => {
    const server = await embeddedServer();
    const clients = clientsOf(server);
    await clients.producer().enqueue('mail.digest', {}, { tube: 'mail' });
    const older = clients.consumer({ backoff: 600 }).job('mail', boom);
    const newer = clients.consumer().job('mail.digest', () => 'sent', { tube: 'mail' });
    const outcomes = [outcomesOf(older), outcomesOf(newer)];

    await older.drain();
    server.advance(600_000);
    await newer.drain();

    expect(outcomes).toMatchObject([
      [{ status: 'retrying', error: { code: 'UNKNOWN_JOB' } }],
      [{ status: 'completed', result: 'sent', job: { attempt: 2 } }],
    ]);
  });

  it('is buried after its last attempt, even by a consumer that deletes its own failures', async () => {
    const clients = clientsOf(await embeddedServer());
    await clients.producer().enqueue('mail.digest', {}, { tube: 'mail' });
    await clients.consumer({ attempts: 3, backoff: 0, onFailure: 'delete' }).job('mail', boom).drain();
    expect((await clients.admin().failed()).jobs).toMatchObject([{ attempts: 3, error: { code: 'UNKNOWN_JOB' } }]);
  });
});

describe('the default backoff', () => {
  it('doubles from one second, with jitter, up to an hour', async () => {
    const server = await embeddedServer();
    const clients = clientsOf(server);
    const consumer = clients.consumer({ attempts: 21 }).job('a', boom);
    const delays: number[] = [];
    consumer.outcomes.connect((outcome) => {
      if (outcome.status !== 'retrying') return;
      delays.push(outcome.delay);
      server.advance(outcome.delay * 1000);
    });
    await clients.producer().enqueue('a');

    await consumer.drain();

    expect(delays).toHaveLength(20);
    delays.forEach((delay, index) => {
      const base = Math.min(3600, 2 ** index);
      expect(delay).toBeGreaterThanOrEqual(Math.round(base * 0.75));
      expect(delay).toBeLessThanOrEqual(Math.min(3600, base * 1.25));
    });
    expect(delays.slice(4, 12)).not.toEqual([16, 32, 64, 128, 256, 512, 1024, 2048]);
  });
});

onBothServers('the time limit', (start) => {
  it('is the ttr less a second but at least half of it', async () => {
    const clients = clientsOf(await start());
    const signals: AbortSignal[] = [];
    const errors: unknown[] = [];
    const consumer = clients.consumer({ backoff: 600 }).error((error) => errors.push(error));
    consumer.job('hang', (_args, job) => (signals.push(job.signal), untilAborted(job))).job('next', () => 1);
    const outcomes = outcomesOf(consumer);
    await clients.producer().enqueueAll([{ name: 'hang', ttr: 1 }, { name: 'hang', ttr: 3 }, { name: 'next' }]);

    await consumer.drain();

    expect(errors).toEqual([new JobTimeoutError(500), new JobTimeoutError(2000)]);
    expect(signals.map(({ reason }) => reason as unknown)).toEqual(errors);
    expect(outcomes.map(({ status }) => status)).toEqual(['retrying', 'retrying', 'completed']);
    expect(outcomes[1]!.durationMs).toBeGreaterThanOrEqual(2000);
  });

  it('covers hooks and middleware, unsubscribes an Observable and skips what was to follow', async () => {
    const clients = clientsOf(await start());
    const calls: string[] = [];
    const consumer = clients
      .consumer({ attempts: 1 })
      .use((_job, next) => next().catch((error: unknown) => calls.push((error as Error).name)))
      .before(() => NEVER.pipe(finalize(() => calls.push('unsubscribed'))))
      .job('a', () => calls.push('handler'));
    const outcomes = outcomesOf(consumer);
    await clients.producer().enqueue('a', {}, { ttr: 2 });

    await consumer.drain();

    expect(calls).toEqual(['unsubscribed', 'JobTimeoutError']);
    expect(outcomes).toMatchObject([{ status: 'failed', error: { code: 'JOB_TIMEOUT' } }]);
  });

  it('restarts on touch, here and on the server', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    const consumer = clients.consumer().job('a', async (_args, job) => {
      const touching = setInterval(() => void job.touch(), 100);
      // A job with a delay longer than the ttr is the clock.
      await wire.put('default', 'tick', { delay: 3 });
      await wire.send('reserve');
      clearInterval(touching);
    });
    const outcomes = outcomesOf(consumer);
    await clients.producer().enqueue('a', {}, { ttr: 2 });
    await consumer.drain();
    expect(outcomes).toMatchObject([{ status: 'completed' }]);
    expect(await wire.stats()).toMatchObject({ 'job-timeouts': '0' });
  });

  it('leaves a handler that wakes up late no way to settle the job', async () => {
    const clients = clientsOf(await start());
    const late = gate<Job>();
    const consumer = clients.consumer({ backoff: 600 });
    consumer.job('a', (_args, job) => once(job.signal, 'abort').then(() => late.open(job)));
    await clients.producer().enqueue('a', {}, { ttr: 2 });
    await consumer.drain();

    const job = await late;
    await expect(job.delete()).rejects.toThrow(JobTimeoutError);
    await expect(job.touch()).rejects.toThrow(JobTimeoutError);
    expect(await (await clients.wire()).counts('a')).toMatchObject({ delayed: 1 });
  });

  it('does not fire at once for the largest ttr', async () => {
    const clients = clientsOf(await start());
    const wire = await clients.wire();
    const consumer = clients
      .consumer()
      .job('a', () => wire.put('default', '', { delay: 1 }).then(() => wire.send('reserve')));
    const outcomes = outcomesOf(consumer);
    await clients.producer().enqueue('a', {}, { ttr: 2 ** 32 - 1 });
    await consumer.drain();
    expect(outcomes).toMatchObject([{ status: 'completed' }]);
  });
});
