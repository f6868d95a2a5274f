import { describe, expect, it } from 'vitest';
import { serverProcess } from '../support/servers.js';
import { eachCase, full } from '../support/tiers.js';
import { CONTROL, downAddress, HOSTILE, projectWithServer, worker } from './support.js';

const NO_JOBS = { ready: 0, reserved: 0, delayed: 0, buried: 0 };

/** Yields a number, and another whenever something arrives on standard input. It ends at "end". */
const STEPS = `async function* (args, job) {
  job.signal.addEventListener('abort', () => console.error('aborted'));
  for (let step = 1; ; step++) {
    yield step;
    if (String(await new Promise((go) => process.stdin.once('data', go))) === 'end') return;
  }
}`;

async function withWorker(handler: string) {
  const context = await projectWithServer({ 'jobs.js': worker(handler, 'attempts: 1') });
  const work = context.start('jobs');
  await work.says('Working');
  const wait = (args = '{}', ...flags: string[]) => context.start('enqueue', 'task', args, '--wait', ...flags);
  return { ...context, work, wait };
}

describe('enqueue --wait', () => {
  it('prints each value as it arrives, and exits with 0 at the end', async () => {
    const { work, wait } = await withWorker(STEPS);
    const enqueue = wait();
    await enqueue.says('1\n');
    work.child.stdin.write('go');
    await enqueue.says('2\n');
    work.child.stdin.write('end');
    expect(await enqueue.ended).toEqual({ code: 0, stdout: '1\n2\n', stderr: '' });
  });

  it('prints big integers exact, no control character, and nothing for undefined', async () => {
    const { call } = await withWorker('(args) => args.value');
    const wait = (args = '{}', ...flags: string[]) => call('enqueue', 'task', args, '--wait', ...flags);
    for (const value of ['{"id":9007199254740993}', 'null', 'false']) {
      expect(await wait(`{"value":${value}}`)).toEqual({ code: 0, stdout: `${value}\n`, stderr: '' });
    }
    const { stdout } = await wait(JSON.stringify({ value: HOSTILE }), '--json');
    expect(JSON.parse(stdout)).toBe(HOSTILE);
    expect(stdout).not.toMatch(CONTROL);
    expect(await wait()).toEqual({ code: 0, stdout: '', stderr: '' });
  });

  it("exits with 1, and the job's own message and code, when the job fails", async () => {
    const { wait, call } = await withWorker(
      `async function* ({ text }) { yield 1; throw Object.assign(new TypeError(text), { code: 'E_CARD' }); }`,
    );
    const { code, stdout, stderr } = await wait(JSON.stringify({ text: `declined ${HOSTILE}` })).ended;
    expect({ code, stdout }).toEqual({ code: 1, stdout: '1\n' });
    expect(stderr).toMatch(/^error: The job failed with the code E_CARD\. TypeError: declined a.*\n.*failed --full/);
    expect(stderr).not.toMatch(CONTROL);
    await expect.poll(async () => (await call('failed', '--full')).stdout).toContain('jobs.js:');
  });

  eachCase(1, ['SIGINT', 'SIGTERM'] as const)(
    'cancels a running job on %s, and ends as that signal',
    async (signal) => {
      const { work, wait, wire } = await withWorker(STEPS);
      const enqueue = wait();
      await enqueue.says('1\n');
      const stderr = 'Cancelling the job. Signal again to stop at once.\n';
      expect(await enqueue.signal(signal)).toEqual({ code: signal, stdout: '1\n', stderr });
      expect(await wire.counts('task')).toEqual(NO_JOBS);
      await work.says('aborted');
    },
  );

  it('cancels the job when its output is closed', full, async () => {
    const { work, wait, wire } = await withWorker(STEPS);
    const enqueue = wait();
    await enqueue.says('1\n');
    enqueue.child.stdout.destroy();
    work.child.stdin.write('go');
    expect(await enqueue.ended).toMatchObject({ code: 141, stderr: '' });
    expect(await wire.counts('task')).toEqual(NO_JOBS);
    await work.says('aborted');
  });

  it('warns that no worker watches the tube, and goes on waiting', full, async () => {
    const { start, run, address } = await projectWithServer({ 'jobs.js': worker('() => 7') });
    const pool = ['--servers', `${address},${(await serverProcess()).address}`];
    const enqueue = start('enqueue', 'task', '{}', '--wait', ...pool);
    await enqueue.says('No worker');
    await run('jobs', '--drain', ...pool);
    const stderr = 'warning: No worker watches the tube task. Jobs wait there until one does.\n';
    expect(await enqueue.ended).toEqual({ code: 0, stdout: '7\n', stderr });
  });

  it('passes on its options, warns for the default tube too, and cancels a delayed job', async () => {
    const { start, wire } = await projectWithServer();
    await wire.send('watch other');
    await wire.send('ignore default');
    const at = new Date(Date.now() + 86_400_000).toISOString();
    const enqueue = start(
      'enqueue',
      'task',
      '{}',
      '--wait',
      '--at',
      at,
      ...'--tube default --pri 3 --ttr 9'.split(' '),
    );
    await enqueue.says('No worker watches the tube default');
    expect(await wire.stats('stats-job 1')).toMatchObject({ tube: 'default', state: 'delayed', pri: '3', ttr: '9' });
    expect((await enqueue.signal('SIGINT')).code).toBe('SIGINT');
    expect(await wire.counts('default')).toEqual(NO_JOBS);
  });

  it('exits with 1 when the job is removed', async () => {
    const { start, wire } = await projectWithServer();
    const enqueue = start('enqueue', 'task', '{}', '--wait');
    await enqueue.says('No worker');
    await wire.send('delete 1');
    expect(await enqueue.ended).toMatchObject({ code: 1, stderr: expect.stringMatching(/is gone/) as unknown });
  });

  it('does without a server that is down', async () => {
    const { call, address } = await withWorker('() => 7');
    const ended = await call('enqueue', 'task', '{}', '--wait', '--servers', `${await downAddress()},${address}`);
    expect(ended).toMatchObject({ code: 0, stdout: '7\n' });
  });
});
