import { describe, expect, it } from 'vitest';
import { full } from '../support/tiers.js';
import { downAddress, jsonOf, projectWithServer, worker } from './support.js';

/** A project whose server is reached only through --servers. */
async function elsewhere(files?: Record<string, string>) {
  const context = await projectWithServer(files);
  context.env.BEANSTALK_URL = await downAddress();
  return context;
}

describe("--servers before the command's name", () => {
  it.each([
    'stats',
    'failed',
    'list mail.welcome',
    'show 1',
    'cancel 1',
    'retry --all',
    'pause task',
    'schedules',
    'enqueue mail.welcome',
    'work jobs.js --drain',
  ])('works for %s', async (line) => {
    const { call, run, address, wire } = await elsewhere({ 'jobs.js': worker() });
    await wire.put('task', '["task"]');
    const args = ['--servers', address, ...line.split(' ')];
    expect(await (line.startsWith('work') ? run(...args) : call(...args))).toMatchObject({ code: 0 });
  });

  it('takes "=" and --json, and adds up with one after the name', async () => {
    const { call, address } = await elsewhere();
    const down = await downAddress();
    expect(jsonOf(await call('--json', `--servers=${address}`, 'stats', '--servers', down))).toMatchObject({
      servers: [{ server: address }, { server: down }],
    });
  });

  it('leaves the short form of work as it is', full, async () => {
    const { run, address } = await elsewhere({ 'jobs.js': worker() });
    for (const args of [
      ['--servers', address, 'jobs', '--drain'],
      [`--servers=${address}`, '--drain', 'jobs'],
      ['--json', '--servers', address, '--drain', '--', 'jobs'],
    ]) {
      expect(await run(...args)).toEqual({ code: 0, stdout: '', stderr: 'Working on jobs until no job is ready.\n' });
    }
  });
});

describe("a worker with a command's name", () => {
  it('leaves the word to the command, and is run by its path', async () => {
    const { call, run, wire } = await projectWithServer({ 'list.js': worker(), 'schedules.js': worker() });
    await wire.put('task', '["task"]');
    expect((await call('list')).stdout).toContain('Listed 1 of 1');
    for (const args of [['schedules'], ['schedules', 'list']])
      expect((await call(...args, '--json')).stdout).toContain('"schedules":[]');
    expect((await run('./list', '--drain')).stdout).toContain('completed');
  });
});
