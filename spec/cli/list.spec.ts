import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { Proxy } from '../support/proxy.js';
import { clientsOf, gate } from '../support/queues.js';
import { serverProcess } from '../support/servers.js';
import { full } from '../support/tiers.js';
import { Wire } from '../support/wire.js';
import { CONTROL, downAddress, fail, HOSTILE, jsonOf, noScript, projectWithServer, terminal } from './support.js';

interface List {
  jobs: { id: number; server: string; state: string; body: string; args?: unknown }[];
  total: number;
  next: string | null;
}

const listOf = (result: { stdout: string }) => jsonOf(result) as unknown as List;
const idsOf = (result: { stdout: string }) => listOf(result).jobs.map(({ id }) => id);
const downFrom = (length: number) => Array.from({ length }, (_, index) => length - index);

/** Stores jobs with the ids 1 to `length`, each with its id in its arguments. */
function fill(server: { address: string }, length: number, padding = '') {
  const jobs = Array.from({ length }, (_, index) => ({ name: 'task', args: { key: `<${index + 1}>`, padding } }));
  return clientsOf(server).producer().enqueueAll(jobs);
}

/** A proxy that makes the first page of a search run out of time, long before the oldest job. */
async function slowAtFirst(server: { address: string }) {
  const proxy = await Proxy.before(server);
  proxy.holdOnce('onRequest', /^peek \d/m, () => sleep(1100));
  return proxy;
}

describe('list', () => {
  it('takes --tube as the other commands do, and helps with a state that is given as a tube', async () => {
    const { call, wire } = await projectWithServer();
    const id = await wire.put('mail', '');
    await wire.put('other', '');
    expect(idsOf(await call('list', '--tube', 'mail', '--json'))).toEqual([id]);
    expect(await call('list', 'other', '--tube', 'mail')).toMatchObject({ code: 2, stdout: '' });
    expect((await call('list', 'ready')).stdout).toBe(
      'No jobs in ready.\nFor the jobs in that state, use --state ready.\n',
    );
  });

  it('shows jobs of every state, and narrows by tube, state and text', async () => {
    const { call, server, wire, address } = await projectWithServer();
    expect(await call('list')).toEqual({ code: 0, stdout: 'No jobs.\n', stderr: '' });
    await fail(server, { why: 'no' });
    const running = await wire.put('default', 'foreign');
    await wire.send('reserve');
    const delayed = await wire.put('mail', '["mail.welcome",{"to":"Ada"}]', { delay: 100 });
    const ready = await wire.put('task', '["task",{"to":"Bo"}]');
    const age: unknown = expect.stringMatching(/^\d+s$/);
    expect((await call('list')).stdout.split('\n').map((line) => line.split(/ {2,}/))).toEqual([
      ['ID', 'STATE', 'JOB', 'ATTEMPT', 'AGE', 'ARGUMENTS'],
      [`${ready}@${address}`, 'ready', 'task', '1', age, '{"to":"Bo"}'],
      [`${delayed}@${address}`, 'delayed', 'mail.welcome in mail', '1', age, '{"to":"Ada"}'],
      [`${running}@${address}`, 'running', 'default', '1', age, 'body: foreign'],
      [`1@${address}`, 'failed', 'task', '1', age, '{"why":"no"}'],
      [''],
      ['Listed 4 of 4 jobs.'],
      [''],
    ]);
    expect(idsOf(await call('list', 'task', '--json'))).toEqual([ready, 1]);
    expect(idsOf(await call('list', '--state', 'running', '--json'))).toEqual([running]);
    expect((await call('list', '--search', 'ada')).stdout).toMatch(
      /\n\d+@.*"Ada"\}\n\nFound 1 with "ada" among 4 jobs\.\n$/,
    );
    expect((await call('list', 'mail', '--state', 'ready')).stdout).toBe('No ready jobs in mail.\n');
    expect(jsonOf(await call('list', 'none', '--json'))).toEqual({ jobs: [], total: 0, next: null, unreachable: [] });
  });

  it('stops at its limit and goes on from there, or lists all', async () => {
    const { call, server } = await projectWithServer();
    await fill(server, 2100);
    const { stdout } = await call('list');
    expect(stdout).toContain('Listed 20 of 2,100 jobs.\n');
    const more = await call('list', '--json', '--limit', '1500', ...stdout.split('add: ')[1]!.trim().split(' '));
    expect(idsOf(more)).toEqual(downFrom(2100).slice(20, 1520));
    const rest = await call('list', '--json', '--all', '--after', listOf(more).next!);
    expect(idsOf(rest)).toEqual(downFrom(580));
    expect(listOf(rest)).toMatchObject({ total: 2100, next: null });
    const lines = (await call('list', '--all')).stdout.split('\n').slice(1, -3);
    expect(lines.map((line) => parseInt(line))).toEqual(downFrom(2100));
    expect(new Set(lines.map((line) => line.indexOf('ready'))).size).toBe(1);
  });

  it('goes on through an empty page', async () => {
    const { call, server } = await projectWithServer();
    await fill(server, 500);
    const result = await call('list', '--search', '<1>', '--json', '--servers', (await slowAtFirst(server)).address);
    expect(idsOf(result)).toEqual([1]);
    expect(result.stderr).toBe('');
  });

  it.skipIf(noScript)('shows its progress on a terminal, and clears it', async () => {
    const { onTerminal, server } = await terminal();
    await fill(server, 500);
    const { stdout } = await onTerminal(`list --search '<1>' --servers ${(await slowAtFirst(server)).address}`).ended;
    const [progress, result] = stdout.split('\r\x1b[2K').slice(-2);
    expect(progress).toMatch(/^Searching [█░]+ +\d+% 0 jobs so far$/);
    expect(result).toContain('Found 1 with');
  });

  it('ends on Ctrl-C with whole JSON, and a cursor that misses nothing', async () => {
    const { start, call, server, env } = await projectWithServer();
    await fill(server, 1500);
    const proxy = await Proxy.before(server);
    env.BEANSTALK_URL = proxy.address;
    const [held, go] = [gate(), gate()];
    proxy.holdOnce('onRequest', /^peek \d/m, () => (held.open(), go));
    const list = start('list', '--all', '--json');
    await held;
    const ended = list.signal('SIGINT');
    await list.says('Ending the list.');
    go.open();
    expect((await ended).code).toBe('SIGINT');
    const rest = await call('list', '--all', '--json', '--after', listOf(list).next!);
    expect([...idsOf(list), ...idsOf(rest)]).toEqual(downFrom(1500));
  });

  it('searches no further than its reader has read, and ends quietly when that leaves', full, async () => {
    const { start, server, wire } = await projectWithServer();
    await fill(server, 3000, 'x'.repeat(2000));
    const list = start('list', '--all', '--json');
    list.child.stdout.once('data', () => list.child.stdout.pause());
    await list.says('"jobs"');
    // Long enough to read every job, if nothing held it up.
    await sleep(1000);
    list.child.stdout.destroy();
    expect(await list.ended).toMatchObject({ code: 0, stderr: '' });
    expect(Number((await wire.stats())!['cmd-peek'])).toBeLessThan(2000);
  });

  it('fails with whole JSON when its server goes down part-way', full, async () => {
    const { start, server } = await projectWithServer();
    await fill(server, 1500, 'x'.repeat(2000));
    const list = start('list', '--all', '--json');
    list.child.stdout.once('data', () => list.child.stdout.pause());
    await list.says('"jobs"');
    await server.kill();
    list.child.stdout.resume();
    const { code, stderr } = await list.ended;
    expect(stderr).toMatch(/^error: Cannot reach beanstalkd/);
    expect(code).toBe(1);
    expect(listOf(list).next).toBeTypeOf('string');
  });

  it('lists the rest of a pool, and fails, if a server is down', async () => {
    const { call, server, address } = await projectWithServer();
    const [other, down] = [await serverProcess(), await downAddress()];
    await Promise.all([fill(server, 700), fill(other, 700)]);
    const result = await call('list', '--all', '--json', '--servers', `${address},${down},${other.address}`);
    expect(new Set(listOf(result).jobs.map(({ id, server }) => `${id}@${server}`)).size).toBe(1400);
    expect(jsonOf(result).unreachable).toEqual([{ server: down, error: 'connection refused (ECONNREFUSED)' }]);
    expect(result.stderr).toMatch(`error: The list lacks jobs`);
    expect(result.stderr).toMatch(down);
    expect(result.code).toBe(1);
  });
});

describe('show', () => {
  it('gives a failed job with its reason and stack, and big integers exact', async () => {
    const { call, server, address } = await projectWithServer();
    await fail(server, { why: 'no', id: 9007199254740993n });
    const args = '{"why":"no","id":9007199254740993}';
    const time: unknown = expect.stringMatching(/^(enqueued|failed {2}) {3}\S+Z \(\d+s ago\)$/);
    expect((await call('show', '1')).stdout.split('\n').slice(0, 12)).toEqual([
      `id         1@${address}`,
      'name       task',
      'tube       task',
      'state      failed',
      'attempt    1',
      'priority   65536',
      'ttr        120 seconds',
      time,
      time,
      `args       ${args}`,
      'error      RangeError: no',
      expect.stringMatching(/^ +at .*support\.ts/),
    ]);
    const json = await call('show', `1@${address}`, '--json');
    expect(jsonOf(json)).toMatchObject({ id: 1, server: address, state: 'failed', error: { message: 'no' } });
    for (const { stdout } of [json, await call('list', '--json')]) expect(stdout).toContain(`"args":${args}`);
  });

  it('says when a delayed job is ready, and cuts nothing', async () => {
    const { call, wire } = await projectWithServer();
    await wire.put('task', 'x'.repeat(5000), { delay: 7000 });
    expect((await call('show', '1')).stdout).toMatch(/\nready +\S+Z \(in 1h 5\dm\)\nbody +x{5000}\n$/);
  });

  it('fails for an id that is missing, ambiguous or out of reach', async () => {
    const { call, wire, address } = await projectWithServer();
    const [other, down] = [await serverProcess(), await downAddress()];
    for (const each of [wire, await Wire.open(other.address)]) await each.put('task', '');
    for (const [id, servers, code, message] of [
      ['9', address, 1, 'No job has the id 9.'],
      ['1', `${address},${other.address}`, 2, `1@${other.address}`],
      ['9', `${address},${down}`, 1, `Cannot reach beanstalkd at ${down}`],
    ] as const) {
      const stderr: unknown = expect.stringContaining(message);
      expect(await call('show', id, '--json', '--servers', servers)).toEqual({ code, stdout: '', stderr });
    }
  });
});

describe('list and show', () => {
  it('print any body as text that cannot steer a terminal', async () => {
    const { call, server, wire } = await projectWithServer();
    await fail(server, { why: HOSTILE });
    const unwritable = ['["task",{"why":1e999}]', `["task",${'['.repeat(499)}${']'.repeat(499)}]`];
    const ids = [1];
    for (const body of [
      JSON.stringify([HOSTILE, { HOSTILE }]),
      HOSTILE,
      Buffer.from([0xff, 0, 0x9b]),
      '',
      ...unwritable,
    ]) {
      ids.push(await wire.put('task', body));
    }
    for (const args of [['list'], ['list', '--search', HOSTILE], ...ids.map((id) => ['show', `${id}`])]) {
      for (const { code, stdout, stderr } of await Promise.all([call(...args), call(...args, '--json')])) {
        expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
        expect(stdout).not.toMatch(CONTROL);
      }
    }
    const { jobs } = listOf(await call('list', '--json', '--limit', '5'));
    expect(jobs.map(({ args, body }) => args ?? body).reverse()).toEqual([
      HOSTILE,
      '\ufffd\0\ufffd',
      '',
      ...unwritable,
    ]);
  });
});
