import { firstValueFrom } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { clientsOf, nextOutcomes } from '../../support/queues.js';
import { eachCase, full } from '../../support/tiers.js';
import { Wire } from '../../support/wire.js';
import { jsonLines } from '../support.js';
import { isAlive, outcomes, pidsThatSaid, said, setUp } from './support.js';

const BLOCKED = {
  name: 'JobTimeoutError',
  code: 'JOB_TIMEOUT',
  message: expect.stringMatching(/blocked .* limit of 1 s/) as unknown,
};

describe('a handler that blocks its process', () => {
  it('is tried as often as its attempts allow and buried with the reason, while other jobs run', full, async () => {
    const hook = "consumer.error((error) => say('hook ' + error.code));";
    const { work, put, server, wire } = await setUp('attempts: 3, backoff: 0', hook);
    const running = work('--processes', '2');
    await running.says('Working on');
    // The second job can end only once the first is blocking.
    const id = await put('loop', { ttr: 2, writes: 'go' });
    await put('wait');
    expect(await outcomes(running, 4)).toMatchObject([
      { status: 'completed' },
      { id, status: 'retrying', attempt: 1, error: BLOCKED },
      { id, status: 'retrying', attempt: 2, error: BLOCKED },
      { id, status: 'failed', attempt: 3, error: BLOCKED },
    ]);
    await said(running, 'hook JOB_TIMEOUT', 3);
    expect(pidsThatSaid(running, 'running loop').map(isAlive)).toEqual([false, false, false]);
    expect(running.stderr).toContain(`was ended, since job ${id}@${server.address} blocked it past its time limit.`);
    const admin = clientsOf(server).admin();
    expect((await admin.failed()).jobs).toMatchObject([{ id, attempts: 3, error: BLOCKED }]);

    // Nothing of it stays on the server, and a retry really runs it.
    await expect.poll(async () => (await wire.send('list-tubes')).body.toString()).not.toContain('signalstalk.flag');
    await admin.retry({ tube: 'task' });
    await said(running, 'running loop', 4);
  });

  eachCase(1, ['loop', 'loopLater', 'loopInTimer', 'loopOverPromises', 'regex', 'waitForProgram'])(
    'is the one blamed, and costs the jobs beside it no attempt: %s',
    async (action) => {
      const { work, put, write } = await setUp('attempts: 1, concurrency: 3');
      const running = work('--processes', '1');
      const before = await put('wait');
      await said(running, 'running wait');
      const id = await put(action, { ttr: 2 });
      // So that the job which started last is not the one at fault.
      if (action === 'loopLater') await put('letLoop');
      await running.says('"failed"');
      write('go', '');
      await running.says(new RegExp(`"completed".*"id":${before},`));
      const ended = await running.signal('SIGTERM');
      const all = jsonLines(ended.stdout);
      expect(all.filter(({ status }) => status !== 'completed')).toMatchObject([{ id, error: BLOCKED }]);
      expect(all.find((outcome) => outcome.id === before)).toMatchObject({ attempt: 1 });
      expect(pidsThatSaid(ended, `running ${action}`)).toHaveLength(1);
    },
  );

  it('fails in the same way with --prefetch, and the jobs that waited behind it all run', full, async () => {
    const { work, put, wire } = await setUp('attempts: 3, backoff: 0');
    for (let count = 0; count < 8; count++) await put('nothing');
    const id = await put('loop', { ttr: 2 });
    for (let count = 0; count < 8; count++) await put('nothing', { ttr: 2 });
    const running = work('--processes', '1', '--prefetch', '8');
    await running.says('"failed"');
    await expect.poll(() => wire.counts('task')).toEqual({ ready: 0, reserved: 0, delayed: 0, buried: 1 });
    // The server hears of a job's end before the parent has passed on the child's lines.
    const ended = await running.signal('SIGTERM');
    const all = jsonLines(ended.stdout).filter((line) => 'attempt' in line);
    expect(all.filter(({ status }) => status !== 'completed')).toMatchObject(
      ['retrying', 'retrying', 'failed'].map((status) => ({ id, status, error: BLOCKED })),
    );
    expect(pidsThatSaid(ended, 'running nothing')).toHaveLength(16);
  });

  it('is failed by whichever worker gets it next, which tells its request', async () => {
    const { work, server } = await setUp();
    const clients = clientsOf(server);
    const running = work('--processes', '1');
    const request = firstValueFrom(clients.producer().request('task', { do: 'loop' }, { ttr: 3, attempts: 1 }));
    const failure = request.catch((error: unknown) => error);
    await said(running, 'running loop');
    let ran = false;
    const elsewhere = clients.consumer().job('task', () => (ran = true));
    const [outcome] = await Promise.all([nextOutcomes(elsewhere, 1), elsewhere.start()]);
    expect([ran, outcome]).toMatchObject([
      false,
      [{ status: 'failed', error: { code: 'JOB_TIMEOUT', limitMs: 2000 } }],
    ]);
    expect(await failure).toMatchObject({ code: 'JOB_FAILED', message: expect.stringContaining('blocked') as unknown });
  });

  it('is still blamed if it first goes to a reserve that the ended process had left waiting', full, async () => {
    const { work, put, server, wire } = await setUp('attempts: 2, backoff: 0');
    const id = await put('loop', { ttr: 2 });
    const running = work('--processes', '1');
    await said(running, 'running loop');
    // The order in which a killed process's connections close is the system's, so this one stands in for the last.
    const waiting = await Wire.open(server.address);
    await waiting.send('watch task');
    expect((await waiting.send('reserve')).line).toContain(`RESERVED ${id} `);
    waiting.socket.destroy();
    expect(await outcomes(running, 2)).toMatchObject([
      { status: 'retrying', error: BLOCKED },
      { status: 'failed', error: BLOCKED },
    ]);
    await expect.poll(async () => (await wire.send('list-tubes')).body.toString()).not.toContain('signalstalk.flag');
    expect(pidsThatSaid(await running.signal('SIGTERM'), 'running loop')).toHaveLength(2);
  });

  it('is buried with that reason once it has used up its stalls', full, async () => {
    const { work, put } = await setUp('maxStalls: 1, concurrency: 1');
    await put('loop', { ttr: 2 });
    expect(await outcomes(work('--processes', '1'), 1)).toMatchObject([{ status: 'failed', error: BLOCKED }]);
  });

  it('leaves no flag up while it waits for its next attempt', full, async () => {
    const { work, put, wire } = await setUp('attempts: 2, backoff: 3600');
    await put('loop', { ttr: 2 });
    expect(await outcomes(work('--processes', '1'), 1)).toMatchObject([{ status: 'retrying', error: BLOCKED }]);
    await expect.poll(async () => (await wire.send('list-tubes')).body.toString()).not.toContain('signalstalk.flag');
  });

  it('is ended even while its server is down', full, async () => {
    const { work, put, server } = await setUp();
    await put('loop', { ttr: 3 });
    const running = work('--processes', '1');
    await said(running, 'running loop');
    await server.kill();
    await said(running, 'loaded', 2);
    expect((await running.signal('SIGTERM')).code).toBe(0);
  });

  it.each([
    ['within its own limit, beside a job with a shorter one', 'compute', 120],
    ['while it touches its job', 'computeAndTouch', 2],
  ])('is left alone %s', full, async (_title, action, ttr) => {
    const { work, put, write } = await setUp('concurrency: 2');
    const running = work('--processes', '1');
    await put('wait', { ttr: 2 });
    await said(running, 'running wait');
    const id = await put(action, { ms: 2500, ttr });
    await running.says(new RegExp(`"completed".*"id":${id},`));
    write('go', '');
    expect(pidsThatSaid(await running.signal('SIGTERM'), 'loaded')).toHaveLength(1);
    expect(running.stderr).not.toContain('was ended');
  });

  it('is not one that only waits past its limit', full, async () => {
    const { work, put } = await setUp('attempts: 1');
    await put('wait', { ttr: 1 });
    const running = work('--processes', '1');
    const error = { message: expect.stringContaining('ran past its limit') as unknown };
    expect(await outcomes(running, 1)).toMatchObject([{ error }]);
    expect(pidsThatSaid(await running.signal('SIGTERM'), 'loaded')).toHaveLength(1);
  });

  it('is ended in the end if it blocks only after its job has timed out', { ...full, timeout: 120_000 }, async () => {
    const { work, put, write } = await setUp('attempts: 1');
    await put('loopLater', { ttr: 1 });
    const running = work('--processes', '1');
    await outcomes(running, 1);
    write('loop', '');
    await expect.poll(() => running.stderr, { timeout: 90_000 }).toMatch(/event loop was blocked for 30 s[^]*loaded/);
  });
});
