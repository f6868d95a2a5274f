import { describe, expect, it } from 'vitest';
import { Proxy } from '../support/proxy.js';
import { serverProcess } from '../support/servers.js';
import { eachCase, full } from '../support/tiers.js';
import { spedUp } from '../support/timings.js';
import { Wire } from '../support/wire.js';
import { downAddress, fail, jsonOf, noScript, terminal, worker } from './support.js';

const UNTOUCHED = { ready: 1, delayed: 2, reserved: 0, buried: 1 };

/** `task` has a failed job, a ready one and two delayed ones. `other` has a delayed job. */
async function withJobs() {
  const context = await terminal();
  const { server, wire } = context;
  await fail(server, { why: 'no' });
  const ready = await wire.put('task', '["task"]');
  const delayed = await wire.put('task', '["task"]', { delay: 1000 });
  for (const tube of ['task', 'other']) await wire.put(tube, '["task"]', { delay: 1000 });
  return { ...context, ids: { failed: '1', ready: `${ready}`, delayed: `${delayed}` } };
}

describe('cancel, promote and remove', () => {
  it('act on ids without asking', async () => {
    const { call, wire, ids } = await withJobs();
    expect(await call('promote', ids.delayed)).toEqual({ code: 0, stdout: 'Promoted 1 job.\n', stderr: '' });
    expect(await wire.counts('task')).toEqual({ ...UNTOUCHED, ready: 2, delayed: 1 });
    expect(jsonOf(await call('cancel', ids.ready, ids.delayed, '--json'))).toEqual({
      count: 2,
      missing: [],
      unreachable: [],
    });
    expect(await wire.counts('task')).toEqual({ ...UNTOUCHED, ready: 0, delayed: 1 });
  });

  it('act on a tube or on all with --yes', async () => {
    const { call, wire } = await withJobs();
    expect((await call('remove', '--tube', 'other', '--yes')).stdout).toBe('Removed 0 jobs.\n');
    expect((await call('promote', '--tube', 'task', '--yes')).stdout).toBe('Promoted 2 jobs.\n');
    expect((await call('cancel', '--tube', 'task', '--yes')).stdout).toBe('Cancelled 3 jobs.\n');
    expect(await wire.counts('task')).toEqual({ ready: 0, delayed: 0, reserved: 0, buried: 1 });
    expect((await call('remove', '--all', '--yes')).stdout).toBe('Removed 1 job.\n');
    expect(await wire.counts('other')).toMatchObject({ delayed: 1 });
    expect(jsonOf(await call('cancel', '--all', '--yes', '--json'))).toMatchObject({ count: 1 });
  });

  it('cancel a job that is running', async () => {
    const { call, start, write, wire, env } = await terminal();
    env.NODE_OPTIONS = spedUp(10, 'workerTimings');
    const handler = `(_, { signal }) => (console.log('running'), new Promise((_, no) => (signal.onabort = () => no(signal.reason))))`;
    write('jobs.js', worker(handler));
    await wire.put('task', '["task"]');
    const work = start('jobs.js');
    await work.says('running');
    expect(await call('cancel', '1')).toEqual({ code: 0, stdout: 'Cancelled 1 job.\n', stderr: '' });
    await work.says('JobCancelledError');
  });

  it.each(['cancel', 'promote', 'remove'])('change nothing when %s is in doubt', async (name) => {
    const { call, wire } = await withJobs();
    for (const [args, message] of [
      [['--all'], /no terminal to ask on\.\nAdd --yes/],
      [['--tube', 'task', '--json'], /job in task, and there is no terminal/],
      [['--yes'], /ids, or --tube, or --all/],
      [['1', '--all', '--yes'], /ids, or --tube, or --all/],
      [['1', '--tube', 'task', '--yes'], /ids, or --tube, or --all/],
      [['--tube', 'other', '--all', '--yes'], /ids, or --tube, or --all/],
      [['--tube', '', '--yes'], /tube/i],
      [['--tube', '--all', '--yes'], /"--all"/],
      [['--tube', 'other', '--tube', 'task', '--yes'], /Give --tube once/],
      [['', '--yes'], /42@host:port/],
    ] as const) {
      expect(await call(name, ...args)).toEqual({
        code: 2,
        stdout: '',
        stderr: expect.stringMatching(message) as unknown,
      });
    }
    expect(await wire.counts('task')).toEqual(UNTOUCHED);
  });

  it.each([
    ['cancel', 'failed', 'ready, delayed or running', 'has failed. To remove it, use "signalstalk remove ID".'],
    ['promote', 'failed', 'delayed', 'has failed. To retry it, use "signalstalk retry ID".'],
    ['promote', 'ready', 'delayed', 'is ready.'],
    ['remove', 'ready', 'failed', 'is ready. To cancel it, use "signalstalk cancel ID".'],
    ['retry', 'delayed', 'failed', 'is delayed. To promote it, use "signalstalk promote ID".'],
  ] as const)('say what fits when %s is given a %s job', async (name, state, wanted, hint) => {
    const { call, wire, ids, address } = await withJobs();
    const result = await call(name, ids[state], '99', '--json');
    expect(result.stderr.split('\n')).toEqual([
      `error: No ${wanted} job has the id ${ids[state]}, 99.`,
      `Job ID ${hint}`.replaceAll('ID', `${ids[state]}@${address}`),
      expect.stringContaining('See what is left'),
      '',
    ]);
    expect(jsonOf(result)).toEqual({ count: 0, missing: [ids[state], '99'], unreachable: [] });
    expect(result.code).toBe(1);
    expect(await wire.counts('task')).toEqual(UNTOUCHED);
  });

  it('explain each job that a bare id could mean, and still exit with 1', async () => {
    const { call, wire, address } = await terminal();
    const other = await serverProcess();
    for (const each of [wire, await Wire.open(other.address)]) await each.put('task', '');
    const { code, stderr } = await call('remove', '1', '--servers', `${address},${other.address}`);
    for (const server of [address, other.address]) expect(stderr).toContain(`Job 1@${server} is ready.`);
    expect(code).toBe(1);
  });
});

describe.skipIf(noScript)('a change to many jobs, on a terminal', () => {
  it('says how many jobs are where, and goes ahead on a yes', async () => {
    const { onTerminal, wire, address, env } = await withJobs();
    const down = await downAddress();
    Object.assign(env, { NO_COLOR: '1', BEANSTALK_URL: `${address},${down}` });
    const cancel = onTerminal('cancel --all');
    await cancel.says('[y/N]');
    expect(cancel.stdout.split('\r\n').map((line) => line.split(/ {2,}/))).toEqual([
      ['TUBE', 'SERVER', 'READY', 'DELAYED', 'RUNNING'],
      ['task', address, '1', '2', '0'],
      ['other', address, '0', '1', '0'],
      [expect.stringContaining(`${down} is not counted`)],
      [expect.stringContaining('deleted for good')],
      ['Cancel 4 jobs in every tube? [y/N] '],
    ]);
    expect(await wire.counts('task')).toEqual(UNTOUCHED);
    cancel.child.stdin.write('y\n');
    expect(await cancel.ended).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(`Cancelled 4 jobs.[^]*Jobs may be left on ${down}`) as unknown,
    });
  });

  it('changes only the jobs that it counted, and that still fit', async () => {
    const { onTerminal, wire } = await withJobs();
    const cancel = onTerminal('cancel --tube task');
    await cancel.says('Cancel 3 jobs in task?');
    await wire.put('task', '["task"]');
    for (const command of ['reserve-job 1', 'delete 1']) await wire.send(command);
    const before = await wire.counts('task');
    cancel.child.stdin.write('y\n');
    expect(await cancel.ended).toMatchObject({ code: 0 });
    expect(await wire.counts('task')).toEqual({ ...before, ready: 1, delayed: 0 });
  });

  it('say that jobs may have been changed, if the only server goes part-way', async () => {
    const { call, server } = await withJobs();
    const proxy = await Proxy.before(server);
    proxy.onceOnReply(/DELETED/, (_bytes, passage) => passage.reset());
    const { code, stderr } = await call('cancel', '--all', '--yes', '--servers', proxy.address);
    expect([code, stderr]).toEqual([1, expect.stringContaining('some jobs may have been cancelled already')]);
  });

  eachCase(1, [
    ['Enter', '\n', 1],
    ['another word', 'yikes\n', 1],
    ['Ctrl-D', '\x04', 1],
    ['Ctrl-C', '\x03', 130],
  ])('changes nothing on %s', async (_key, typed, code) => {
    const { onTerminal, wire } = await withJobs();
    const promote = onTerminal('promote --tube task');
    await promote.says('Promote 2 jobs in task? [y/N]');
    promote.child.stdin.write(typed);
    expect((await promote.ended).code).toBe(code);
    expect(await wire.counts('task')).toEqual(UNTOUCHED);
  });

  it('asks nothing with no job to change, with --yes, or for retry', full, async () => {
    const { onTerminal } = await withJobs();
    expect((await onTerminal('remove --tube other').ended).stdout).toBe('Removed 0 jobs.\r\n');
    expect((await onTerminal('promote --all --yes').ended).stdout).toBe('Promoted 3 jobs.\r\n');
    expect((await onTerminal('retry --all').ended).stdout).toBe('Retried 1 job.\r\n');
  });

  it('takes no answer from a redirected input', async () => {
    const { onTerminal, write, wire } = await withJobs();
    write('answer', 'y\n');
    expect((await onTerminal('remove --all < answer').ended).code).toBe(2);
    expect(await wire.counts('task')).toEqual(UNTOUCHED);
  });
});
