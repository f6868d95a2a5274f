import { once } from 'node:events';
import { concatMap, filter, finalize, firstValueFrom, lastValueFrom, mergeMap, NEVER, of, retry } from 'rxjs';
import { take, tap, toArray } from 'rxjs';
import { type Job, reserves, runBatch, runJob } from 'signalstalk/jobs';
import { describe, expect, it } from 'vitest';
import { connectSqlite } from '../../outbox/support/engines.js';
import { outboxOn } from '../../outbox/support/setup.js';
import { clientsOf, embeddedServer, gate, onBothServers, type StartServer } from '../../support/queues.js';

/** A server with a job in `a` for each ttr, and the stream of them. */
async function queueOf(start: StartServer, ttrs: number[], concurrency = ttrs.length) {
  const clients = clientsOf(await start());
  await clients.producer().enqueueAll(ttrs.map((ttr, index) => ({ name: 'a', args: index, ttr })));
  const jobs = reserves({ ...clients.options, tubes: ['a'], concurrency });
  const takeJobs = (count = ttrs.length) => firstValueFrom(jobs.pipe(take(count), toArray()));
  return { clients, jobs, takeJobs, wire: await clients.wire() };
}

onBothServers('reserves', (start) => {
  it('connects only when subscribed, and lets delivered jobs be settled after it is unsubscribed', async () => {
    const { takeJobs, wire } = await queueOf(start, [60, 60, 60, 60, 60, 60]);
    expect(await wire.stats()).toMatchObject({ 'cmd-watch': '0' });

    const [first, second] = await takeJobs(2);

    await expect.poll(() => wire.counts('a')).toMatchObject({ reserved: 2, ready: 4 });
    await first!.delete();
    await second!.release({ delay: 60, pri: 1 });
    expect(await wire.stats('stats-job 2')).toMatchObject({ state: 'delayed', pri: '1' });
    await expect.poll(() => wire.stats()).toMatchObject({ 'current-workers': '0' });
    const rest = await takeJobs(4);
    expect(rest.map(({ id, attempt }) => [id, attempt])).toEqual([3, 4, 5, 6].map((id) => [id, 1]));
  });

  it('buries and logs a body that it cannot read, and emits the next job', async () => {
    const { clients, takeJobs, wire } = await queueOf(start, [60]);
    await wire.put('a', '{', { pri: 0 });
    expect(await takeJobs(1)).toMatchObject([{ id: 1 }]);
    expect(await wire.counts('a')).toMatchObject({ buried: 1 });
    expect(clients.logged).toEqual([expect.stringContaining('body cannot be read')]);
  });

  it('frees the slot of a job that an operator drops, which comes back after its ttr', async () => {
    const { jobs } = await queueOf(start, [1]);
    const seen: Job[] = [];
    const again = await firstValueFrom(jobs.pipe(filter((job) => seen.push(job) > 1)));
    expect(again).toMatchObject({ id: 1, attempt: 1 });
    expect(seen[0]!.signal.reason).toMatchObject({ code: 'RESERVATION_LOST' });
    await expect(seen[0]!.delete()).rejects.toMatchObject({ code: 'RESERVATION_LOST' });
  });

  it('settles a job once', async () => {
    const { takeJobs, wire } = await queueOf(start, [60]);
    const [job] = await takeJobs();
    await expect(job!.release({ delay: 0.5 })).rejects.toMatchObject({ field: 'delay' });
    await Promise.all([job!.release(), job!.delete(), job!.bury(), job!.touch()]);
    expect(await wire.stats()).toMatchObject({ 'cmd-release': '1', 'cmd-delete': '0', 'cmd-bury': '0' });
  });
});

onBothServers('runJob', (start) => {
  it('runs nothing until it is subscribed, and then emits one outcome', async () => {
    const { takeJobs, wire } = await queueOf(start, [60]);
    const [job] = await takeJobs();
    let runs = 0;
    const run = runJob(job!, ({ args }) => [++runs, args]);
    expect(runs).toBe(0);

    expect(await lastValueFrom(run.pipe(toArray()))).toMatchObject([{ status: 'completed', result: [1, 0], job }]);

    expect(await wire.stats('stats-job 1')).toBeUndefined();
    await expect(lastValueFrom(run.pipe(retry(1)))).rejects.toThrow('Put retry() inside its work');
  });

  it.each<[string, (job: Job) => unknown, object, string | undefined]>([
    ['deletes', (job) => job.delete().then(() => 7), { status: 'completed', result: 7 }, undefined],
    ['releases', (job) => job.release({ delay: 60 }), { status: 'retrying', delay: 60 }, 'delayed'],
    ['buries', (job) => void job.bury('no stock'), { status: 'failed', error: 'no stock' }, 'buried'],
    [
      'deletes, then throws',
      (job) => job.delete().then(() => JSON.parse('{') as unknown),
      { status: 'failed' },
      undefined,
    ],
  ])('leaves the job as it is when the work %s', async (_what, work, outcome, state) => {
    const { takeJobs, wire } = await queueOf(start, [60]);
    const [job] = await takeJobs();
    expect(await lastValueFrom(runJob(job!, work))).toMatchObject(outcome);
    expect((await wire.stats('stats-job 1'))?.state).toBe(state);
  });

  it('aborts the job and hands it back when unsubscribed, and leaves the others on its connection alone', async () => {
    const { takeJobs, wire } = await queueOf(start, [60, 60]);
    const [job, other] = await takeJobs();
    const unsubscribed = gate();

    runJob(job!, () => NEVER.pipe(finalize(unsubscribed.open)))
      .subscribe()
      .unsubscribe();

    await unsubscribed;
    expect(job!.signal.reason).toMatchObject({ code: 'SHUTDOWN' });
    await other!.delete();
    await expect.poll(() => wire.counts('a')).toMatchObject({ ready: 1, reserved: 0 });
    expect(await takeJobs(1)).toMatchObject([{ id: 1, attempt: 1 }]);
  });

  it('gives a job that waited in an operator its whole time', async () => {
    const { jobs, wire } = await queueOf(start, [3, 3, 3]);
    // Each takes a second and a bit, so the last ends more than three seconds after it was reserved.
    const work = () => wire.put('default', '', { delay: 1 }).then(() => wire.send('reserve'));
    const outcomes = jobs.pipe(
      take(3),
      concatMap((job) => runJob(job, work)),
      toArray(),
    );
    expect(await lastValueFrom(outcomes)).toMatchObject(Array(3).fill({ status: 'completed' }));
    expect(await wire.stats()).toMatchObject({ 'job-timeouts': '0' });
  });

  it('does not run a job whose ttr ran out before its turn', async () => {
    const { takeJobs } = await queueOf(start, [1]);
    const [job] = await takeJobs();
    await once(job!.signal, 'abort');
    const outcome = await lastValueFrom(runJob(job!, () => expect.unreachable()));
    expect(outcome).toMatchObject({ status: 'interrupted', error: { code: 'RESERVATION_LOST' } });
  });

  it('refuses a copy of a job', async () => {
    const [job] = await (await queueOf(start, [60])).takeJobs();
    expect(() => runJob({ ...job! }, () => 1)).toThrow('a copy cannot be settled');
  });
});

describe('a job that the server delivers again while it still runs', () => {
  it('is aborted, and cannot settle its successor', async () => {
    const server = await embeddedServer();
    const { jobs } = await queueOf(() => Promise.resolve(server), [60, 60]);
    const seen: Job[] = [];
    const third = firstValueFrom(jobs.pipe(filter((job) => seen.push(job) === 3)));
    await expect.poll(() => seen.length).toBe(2);

    server.advance(60_000);
    await seen[1]!.delete();

    expect(await third).toMatchObject({ id: 1 });
    await expect(seen[0]!.delete()).rejects.toMatchObject({ code: 'RESERVATION_LOST' });
    await (await third).touch();
  });
});

onBothServers('runBatch', (start) => {
  it('runs its work once, and emits an outcome for each job', async () => {
    const { takeJobs, wire } = await queueOf(start, [60, 60, 60]);
    const calls: unknown[] = [];
    const run = runBatch(await takeJobs(), (jobs) =>
      of('result').pipe(tap(() => calls.push(jobs.map(({ id }) => id)))),
    );

    const outcomes = await lastValueFrom(run.pipe(toArray()));

    expect(calls).toEqual([[1, 2, 3]]);
    expect(outcomes).toMatchObject([1, 2, 3].map((id) => ({ status: 'completed', result: 'result', job: { id } })));
    expect(await wire.stats()).toMatchObject({ 'cmd-delete': '3' });
  });

  it('fails the jobs that its work did not settle itself', async () => {
    const { takeJobs, wire } = await queueOf(start, [60, 60, 60]);
    const work = async ([first, , third]: Job[]) => {
      await Promise.all([first!.delete(), third!.bury('bad row')]);
      throw new Error('the rest failed');
    };

    const outcomes = await lastValueFrom(runBatch(await takeJobs(), work, { backoff: 60 }).pipe(toArray()));

    expect(outcomes.sort((a, b) => a.job.id - b.job.id)).toMatchObject([
      { status: 'completed' },
      { status: 'retrying', error: { message: 'the rest failed' } },
      { status: 'failed', error: 'bad row' },
    ]);
    expect(await wire.counts('a')).toEqual({ ready: 0, reserved: 0, delayed: 1, buried: 1 });
  });

  it('times each job out by its own ttr, and unsubscribes from the work with the last', async () => {
    const { takeJobs } = await queueOf(start, [3, 2]);
    const events: string[] = [];
    const run = runBatch(await takeJobs(), () => NEVER.pipe(finalize(() => events.push('unsubscribed'))));
    await run.forEach((outcome) => events.push(`${outcome.job.id} ${outcome.status}`));
    expect(events).toEqual(['2 retrying', 'unsubscribed', '1 retrying']);
  });

  it('hands every job back when unsubscribed', async () => {
    const { takeJobs, wire } = await queueOf(start, [60, 60]);
    const unsubscribed = gate();
    runBatch(await takeJobs(), () => NEVER.pipe(finalize(unsubscribed.open)))
      .subscribe()
      .unsubscribe();
    await unsubscribed;
    await expect.poll(() => wire.counts('a')).toMatchObject({ ready: 2 });
  });

  it('does nothing for an empty batch', async () => {
    let calls = 0;
    const outcomes = of([]).pipe(mergeMap((jobs) => runBatch(jobs, () => calls++)));
    expect(await lastValueFrom(outcomes.pipe(toArray()))).toEqual([]);
    expect(calls).toBe(0);
  });
});

describe('the result of runBatch', () => {
  /** Runs two requests and an outbox's job as one batch, and gives what each of them and the outcomes got. */
  async function resultsOf(work: (jobs: Job[]) => unknown) {
    const { outbox, producer, options, reaches } = await outboxOn(connectSqlite(), await embeddedServer());
    const answers = ['ada', 'bo'].map((user) => lastValueFrom(producer().request('a', user)));
    await Promise.all([outbox.enqueue('a', 'cy', { id: 'cy' }), outbox.start()]);
    const jobs = reserves({ ...options, tubes: ['a'], concurrency: 3 }).pipe(take(3), toArray());
    const outcomes = await lastValueFrom(
      jobs.pipe(
        mergeMap((batch) => runBatch(batch, work)),
        toArray(),
      ),
    );
    await reaches('cy', 'completed');
    return {
      callers: [...(await Promise.all(answers)), (await outbox.get('cy'))?.result],
      outcomes: Object.fromEntries(outcomes.map((one) => [one.job.args as string, 'result' in one && one.result])),
    };
  }

  it('goes to each job by a Map from job to result, which may leave some out', async () => {
    const work = (jobs: Job[]) => new Map(jobs.filter(({ args }) => args !== 'bo').map((job) => [job, [job.args]]));
    expect(await resultsOf(work)).toEqual({
      callers: [['ada'], undefined, ['cy']],
      outcomes: { ada: ['ada'], bo: undefined, cy: ['cy'] },
    });
  });

  it.each([[['of ada', 'of bo', 'of cy']], [new Map([['ada', 1]])]])(
    'reaches only the outcomes if it is %o',
    async (result) => {
      expect(await resultsOf(() => result)).toEqual({
        callers: [undefined, undefined, undefined],
        outcomes: { ada: result, bo: result, cy: result },
      });
    },
  );
});
