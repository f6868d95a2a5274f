import { describe, expect, it } from 'vitest';
import { buryElsewhere, clientOf, serve } from '../dashboard/support/site.js';
import { eachCase, full } from '../support/tiers.js';
import { downAddress, jsonOf, project, projectWithServer, type Running } from './support.js';

async function siteOf(running: Running) {
  const url = /http:\/\/127\.0\.0\.1:(\d+)\//;
  await running.says(url);
  const token = /token\W+([\da-f]{48})/.exec(running.stdout)?.[1];
  const always = token ? { authorization: `Bearer ${token}` } : {};
  return { ...clientOf(Number(url.exec(running.stdout)![1]), always), token };
}

describe('dashboard, on beanstalkd', () => {
  it('serves the page, metrics and changes on loopback, and exits with 0 on a signal', async () => {
    const { start, server, wire } = await projectWithServer();
    await buryElsewhere(server, 'task');
    const running = start('dashboard', '--port', '0');
    const { ask, post, url, token } = await siteOf(running);

    expect(await (await fetch(url)).text()).toContain('<title>signalstalk</title>');
    expect((await ask('/metrics')).text).toContain(`signalstalk_jobs_failed{server="${server.address}",tube="task"} 1`);
    await post('/api/retry', { tube: 'task' });
    expect(await wire.counts('task')).toMatchObject({ ready: 1, buried: 0 });
    expect(await running.signal('SIGTERM')).toEqual({
      code: 0,
      stdout: `The dashboard is at ${url}/#token=${token!}\n`,
      stderr: '',
    });
  });

  it('makes up a token, without which it shows nothing', async () => {
    const { start } = await projectWithServer();
    const [one, other] = await Promise.all([1, 2].map(() => siteOf(start('dashboard', '--port', '0'))));
    expect(await clientOf(one!.port).status('/api/stats')).toBe(401);
    expect(await one!.status('/api/stats', { authorization: `Bearer ${other!.token!}` })).toBe(401);
    expect(await one!.status('/api/stats')).toBe(200);
  });

  it('changes nothing with --read-only', async () => {
    const { start, server, wire } = await projectWithServer();
    await buryElsewhere(server, 'task');
    const { post } = await siteOf(start('dashboard', '--port', '0', '--read-only'));
    expect((await post('/api/remove', { all: true })).status).toBe(403);
    expect(await wire.counts('task')).toMatchObject({ buried: 1 });
  });
});

describe('dashboard', () => {
  it('starts while its servers are down, and prints its URL as JSON', full, async () => {
    const down = await downAddress();
    const running = project(await downAddress()).start('dashboard', '--port', '0', '--json', '--servers', down);
    const { ask, url, token } = await siteOf(running);
    expect(jsonOf(running)).toEqual({ status: 'listening', url: `${url}/`, token });
    expect((await ask('/metrics')).text).toContain(`signalstalk_server_up{server="${down}"} 0`);
  });

  eachCase(1, [
    ['--token', ['--token', 'sesame'], {}],
    ['SIGNALSTALK_TOKEN', [], { SIGNALSTALK_TOKEN: 'sesame' }],
  ])('takes a token from %s, never prints it, and answers to its public hosts', async (_from, args, variables) => {
    const { start, env } = project(await downAddress());
    Object.assign(env, variables);
    const running = start('dashboard', '--port', '0', '--public-host', 'a.test', '--public-host', 'b.test', ...args);
    const { status } = await siteOf(running);
    const statusAt = (host: string) => status('/metrics', { host, authorization: 'Bearer sesame' });
    expect(await status('/metrics')).toBe(401);
    expect(await Promise.all(['a.test', 'b.test', 'c.test'].map(statusAt))).toEqual([200, 200, 403]);
    expect(JSON.stringify(await running.signal('SIGINT'))).not.toContain('sesame');
  });

  eachCase(1, [
    [['--host', '0.0.0.0', '--token', ''], 2, /token must be/],
    [['--host', ''], 2, /--host is empty/],
    [[], 1, /is in use\.\nChoose another with --port/],
  ])('refuses to start with %j on a port that is taken', async (args, exitCode, message) => {
    const { port } = await serve((_request, response) => response.end());
    const { code, stdout, stderr } = await project(await downAddress()).run('dashboard', '--port', `${port}`, ...args);
    expect(stderr).toMatch(message);
    expect({ code, stdout }).toEqual({ code: exitCode, stdout: '' });
  });

  it('has an example in its help', async () => {
    const { stdout } = await project(await downAddress()).call('dashboard', '--help');
    expect(stdout).toMatch(/Examples:\n {2}signalstalk dashboard /);
  });
});
