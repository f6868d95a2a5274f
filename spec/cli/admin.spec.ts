import { existsSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { serverProcess } from '../support/servers.js';
import { Wire } from '../support/wire.js';
import { bin, CONTROL, downAddress, fail, HOSTILE, jsonLines, jsonOf, projectWithServer } from './support.js';

describe('stats', () => {
  it('shows a table of the pool, and warns of a server that is down', async () => {
    const { call, wire, address, server } = await projectWithServer();
    const down = await downAddress();
    await fail(server, { why: 'no' });
    await wire.put('007', '');
    await wire.put('007', '', { delay: 100 });
    await call('pause', '007');
    const { code, stdout, stderr } = await call('stats', '--servers', address, '--servers', down);
    expect(stdout.split('\n')).toEqual([
      'SERVER           STATE  DETAILS',
      expect.stringMatching(`^${address}  up     version`),
      `${down}  down   connection refused (ECONNREFUSED)`,
      '',
      'TUBE  READY  RUNNING  DELAYED  FAILED  WATCHERS  WAITED  PAUSED',
      expect.stringMatching(/^007 {7}1 {8}0 {8}1 {7}0 {9}0 [ \d]{6}s {2}until resumed$/),
      'task      0        0        0       1         0',
      '',
    ]);
    expect(stderr).toBe(`warning: Went on without ${down}: connection refused (ECONNREFUSED).\n`);
    expect(code).toBe(0);
  });

  it('reports as JSON', async () => {
    const { call, wire, address } = await projectWithServer();
    const down = await downAddress();
    await wire.put('task', '');
    const counts = { ready: 1, running: 0, delayed: 0, failed: 0, added: 1, deleted: 0, watchers: 0, pausedSeconds: 0 };
    const [number, text] = [expect.any(Number), expect.any(String)] as unknown[];
    const tubes = [{ name: 'task', ...counts, waitSeconds: number }];
    expect(jsonOf(await call('stats', '--json', '--servers', `${address},${down}`))).toEqual({
      time: text,
      tubes,
      servers: [
        {
          server: address,
          up: true,
          version: text,
          uptimeSeconds: number,
          connections: number,
          draining: false,
          tubes,
        },
        { server: down, up: false, error: 'connection refused (ECONNREFUSED)' },
      ],
    });
  });

  it('shows a wait that grows while a job is ready', async () => {
    const { start, wire } = await projectWithServer();
    await wire.put('task', '');
    await Promise.all([
      start('stats', '--watch').says(/^task .* 0 +[1-9]\d*s$/m),
      start('stats', '--watch', '--json').says(/"waitSeconds":[1-9]/),
    ]);
  });

  it('watches through changes and outages, until a signal', async () => {
    const { start, wire, server } = await projectWithServer();
    const watch = start('stats', '--watch', '--json');
    await watch.says('"tubes":[]');
    await wire.put('task', '');
    await watch.says('"ready":1');
    await server.kill();
    await watch.says('"up":false');
    const { code, stdout } = await watch.signal('SIGINT');
    expect(code).toBe(0);
    expect(jsonLines(stdout).length).toBeGreaterThanOrEqual(3);
  });

  it('stops watching quietly when its reader leaves', async () => {
    const watch = (await projectWithServer()).start('stats', '--watch');
    await watch.says('SERVER');
    watch.child.stdout.destroy();
    expect(await watch.ended).toMatchObject({ code: 0, stderr: '' });
  });

  it.skipIf(!existsSync('/dev/full'))('fails when its output cannot be saved', async () => {
    const { launch } = await projectWithServer();
    const { code, stderr } = await launch('sh', '-c', '"$0" "$1" stats > /dev/full', process.execPath, bin).ended;
    expect(stderr).toMatch(/^error: Cannot write to standard output: ENOSPC.*\n$/);
    expect(code).toBe(1);
  });
});

describe('failed', () => {
  it('lists reasons and arguments as plain text, and stacks on request', async () => {
    const { call, server, address } = await projectWithServer();
    expect((await call('failed')).stdout).toBe('No failed jobs.\n');
    await fail(server, { why: HOSTILE + 'x'.repeat(300) });
    const [short, full] = await Promise.all([call('failed', 'task'), call('failed', '--full')]);
    expect(short.stdout).toMatch(
      new RegExp(
        `^1@${address}  task  \\S+Z  1 attempt\n  RangeError: a.*x…\n  args: \\{"why":"a.*…\n\nListed 1 of 1 `,
      ),
    );
    expect(full.stdout).toMatch(/RangeError: .*x{300}\n +at .*support\.ts/);
    expect(short.stdout + full.stdout).not.toMatch(CONTROL);
    expect((await call('failed', 'other')).stdout).toBe('No failed jobs in other.\n');
  });

  it('reports as JSON, with big integers exact', async () => {
    const { call, server, address } = await projectWithServer();
    await fail(server, { why: 'no', id: 9007199254740993n });
    const result = await call('failed', '--json');
    expect(result.stdout).toContain('"args":{"why":"no","id":9007199254740993}');
    const text: unknown = expect.any(String);
    const job = { id: 1, server: address, tube: 'task', name: 'task', args: expect.anything() as unknown, body: text };
    expect(jsonOf(result)).toEqual({
      jobs: [
        { ...job, stamp: text, error: { name: 'RangeError', message: 'no', stack: text }, attempts: 1, failedAt: text },
      ],
      total: 1,
      withoutReason: 0,
      next: null,
      unreachable: [],
    });
  });

  it('shows the body where the arguments cannot be shown', async () => {
    const { call, server, wire } = await projectWithServer();
    const bodies = ['not json', '["task",{"why":1e999}]', `["task",${'['.repeat(499)}${']'.repeat(499)}]`];
    for (const body of bodies) await wire.put('task', body);
    await fail(server);
    expect((await call('failed')).stdout).toMatch(/body: \["task",\{"why":1e999[^]*body: not json/);
    const { jobs } = jsonOf(await call('failed', '--json')) as { jobs: { body: string; args?: unknown }[] };
    expect(jobs.map(({ body, args }) => args ?? body).reverse()).toEqual(bodies);
  });

  it('says how to get the next page, and on the last how many jobs have no reason', async () => {
    const { call, server, wire } = await projectWithServer();
    const id = await wire.put('default', 'foreign');
    await wire.send('reserve');
    await wire.send(`bury ${id} 0`);
    await fail(server, { why: 'first' }, { why: 'second' }, { why: 'third' });
    const { stdout } = await call('failed', '--limit', '2');
    expect(stdout).toMatch(/third[^]*second[^]*Listed 2 of 4 failed jobs/);
    const last = await call('failed', '--limit', '2', ...stdout.split('add: ')[1]!.trim().split(' '));
    expect(last.stdout).toMatch(/Error: first[^]*Listed 1 of 4 .*\nNo reason is recorded for 1 job,/);
  });
});

describe('retry and remove', () => {
  it('act on ids, a tube or all', async () => {
    const { call, server, wire } = await projectWithServer();
    await fail(server, ...Array.from({ length: 4 }, () => ({ why: 'no' })));
    expect(await call('remove', '1')).toEqual({ code: 0, stdout: 'Removed 1 job.\n', stderr: '' });
    expect((await call('retry', '2')).stdout).toBe('Retried 1 job.\n');
    expect(await call('retry', '--tube', 'other')).toMatchObject({ code: 0, stdout: 'Retried 0 jobs.\n' });
    expect(await wire.counts('task')).toMatchObject({ ready: 1, buried: 2 });
    expect(jsonOf(await call('retry', '--all', '--json'))).toEqual({ count: 2, missing: [], unreachable: [] });
    expect(await wire.counts('task')).toMatchObject({ ready: 3, buried: 0 });
  });

  it('refuse an ambiguous id, and take one that names its server', async () => {
    const { call, server, wire, env } = await projectWithServer();
    const other = await serverProcess();
    env.BEANSTALK_URL = `${server.address},${other.address}`;
    for (const one of [server, other]) await fail(one, { why: 'no' });
    const refused = await call('remove', '1');
    expect(refused.code).toBe(2);
    expect(refused.stderr).toContain(`1@${other.address}`);
    expect((await call('retry', `1@${other.address}`)).code).toBe(0);
    expect(await wire.counts('task')).toMatchObject({ buried: 1 });
    expect(await (await Wire.open(other.address)).counts('task')).toMatchObject({ ready: 1 });
  });

  it('do what they can, and fail for a job that is missing or out of reach', async () => {
    const { call, server, env } = await projectWithServer();
    const down = await downAddress();
    env.BEANSTALK_URL = `${server.address},${down}`;
    await fail(server, { why: 'no' }, { why: 'no' });
    const result = await call('retry', '1', '99', '--json');
    expect(result.code).toBe(1);
    expect(result.stderr).toContain('No failed job has the id 99.');
    const unreachable = [{ server: down, error: 'connection refused (ECONNREFUSED)' }];
    expect(jsonOf(result)).toEqual({ count: 1, missing: ['99'], unreachable });
    const far = await call('remove', `1@${down}`);
    expect(far.code).toBe(1);
    expect(far.stderr).toContain(`Cannot reach the server of 1@${down}`);
    expect(await call('retry', '--all')).toEqual({
      code: 1,
      stdout: 'Retried 1 job.\n',
      stderr: expect.stringContaining(`Jobs may be left on ${down}`) as unknown,
    });
  });
});

describe('pause and resume', () => {
  it('hold a tube back and let it go', async () => {
    const { call, wire } = await projectWithServer();
    await wire.put('default', '');
    expect((await call('pause', 'default', '600')).stdout).toBe('Paused default for 600 seconds.\n');
    expect((await call('stats')).stdout).toMatch(/default .* 9m \d+s\n/);
    expect((await wire.send('reserve-with-timeout 0')).line).toBe('TIMED_OUT');
    expect(jsonOf(await call('resume', 'default', '--json'))).toEqual({ count: 1, missing: [], unreachable: [] });
    expect((await wire.send('reserve-with-timeout 5')).line).toMatch(/^RESERVED/);
  });

  it('warn of a tube that no server has, and fail where there is nothing to resume', async () => {
    const { call } = await projectWithServer();
    expect(await call('pause', 'typo')).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/^warning: .*typo/) as unknown,
    });
    expect(await call('resume', 'other')).toMatchObject({ code: 1, stdout: '' });
  });
});
