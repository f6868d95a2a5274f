import { describe, expect, it } from 'vitest';
import { Wire } from '../support/wire.js';
import { CONTROL, downAddress, HOSTILE, jsonOf, projectWithServer, worker } from './support.js';

/** A tick that no run of these specs is likely to meet. */
const CRON = '0 3 29 2 *';

const scheduling = (id: string) => `${worker().replace('export default', 'const consumer =')}
export default consumer.schedule('task', '${CRON}', { id: ${JSON.stringify(id)}, timeZone: 'Europe/Paris' });`;

const ONLY_SCHEDULES = `import { Consumer } from 'signalstalk/jobs';
export default new Consumer().schedule('task', '* * * * * *', { overlap: 'allow' });`;

async function withSchedule(id = 'nightly') {
  const context = await projectWithServer({ 'jobs.js': scheduling(id) });
  const work = context.start('jobs');
  await work.says('Working');
  return { ...context, work };
}

describe('schedules', () => {
  it('lists a schedule, which has no next time once its workers have stopped', async () => {
    const { call, work, address } = await withSchedule();
    const { code, stdout, stderr } = await call('schedules');
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout.split('\n').map((line) => line.split(/ {2,}/))).toEqual([
      ['ID', 'JOB', 'CRON', 'TIME ZONE', 'WORKERS', 'NEXT', 'LAST'],
      ['nightly', 'task', CRON, 'Europe/Paris', '1', expect.stringMatching(/^\d{4}-02-29T02:00:00Z$/), 'never'],
      [''],
    ]);
    await work.signal('SIGTERM');
    expect((await call('schedules')).stdout).toMatch(/ 0 {2}none +never\n$/);
    const schedule = { id: 'nightly', name: 'task', tube: 'task', cron: CRON, timeZone: 'Europe/Paris' };
    expect(jsonOf(await call('schedules', '--json'))).toEqual({
      schedules: [{ ...schedule, server: address, workers: 0, next: null, last: null }],
      unreachable: [],
    });
  });

  it('says that there are none, and warns of a server that is down', async () => {
    const { call, address } = await projectWithServer();
    expect((await call('schedules')).stdout).toMatch(/^No schedules\. /);
    const down = await downAddress();
    expect(await call('schedules', '--servers', `${address},${down}`)).toEqual({
      code: 0,
      stdout: expect.stringMatching(/^No schedules on the servers that answered\./) as unknown,
      stderr: `warning: Went on without ${down}: connection refused (ECONNREFUSED).\n`,
    });
  });

  it('prints no control character of an id', async () => {
    const { call } = await withSchedule(HOSTILE);
    for (const args of [['schedules'], ['schedules', '--json'], ['trigger', `${HOSTILE}?`]]) {
      const { stdout, stderr } = await call(...args);
      expect(stdout + stderr).toContain('a\\u001b');
      expect(stdout + stderr).not.toMatch(CONTROL);
    }
  });
});

describe('trigger', () => {
  it("enqueues a schedule's job, which becomes its last", async () => {
    const { call, work, address } = await withSchedule();
    const { code, stdout } = await call('trigger', 'nightly');
    expect({ code, stdout }).toEqual({ code: 0, stdout: expect.stringMatching(/^Stored \d+@.*\.\n$/) as unknown });
    await work.says(new RegExp(`completed +task +${/\d+@/.exec(stdout)![0]}${address}`));
    expect((await call('schedules')).stdout).toMatch(/Z {2}\d{4}-\S+Z\n$/);
    const receipt = jsonOf(await call('trigger', 'nightly', '--json'));
    expect(receipt).toEqual({ id: expect.any(Number) as unknown, server: address });
  });

  it('exits with 1 for an id that no schedule has', async () => {
    const { code, stderr } = await (await projectWithServer()).call('trigger', 'nightly');
    expect(stderr).toMatch(/^error: There is no schedule "nightly".*\n.*"signalstalk schedules list"/);
    expect(code).toBe(1);
  });
});

describe('work', () => {
  it('starts no schedule with --drain', async () => {
    const { run, wire } = await projectWithServer({ 'jobs.js': scheduling('nightly') });
    await wire.put('task', '["task"]');
    expect(await run('jobs', '--drain')).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('completed') as unknown,
    });
    expect(await wire.stats()).toMatchObject({ 'total-jobs': '1' });
  });

  it('starts none either when there is no handler to drain for', async () => {
    const { run, wire } = await projectWithServer({ 'jobs.js': ONLY_SCHEDULES });
    expect(await run('jobs', '--drain')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/no jobs/) as unknown,
    });
    expect(await wire.stats()).toMatchObject({ 'total-jobs': '0' });
  });

  it('keeps running a consumer that has only schedules, through a restart of its server, until a signal', async () => {
    const { start, call, server } = await projectWithServer({ 'jobs.js': ONLY_SCHEDULES });
    const work = start('jobs');
    await work.says('Working');
    await server.kill();
    await work.says(server.address);
    await server.restart();
    const wire = await Wire.open(server.address);
    await expect.poll(async () => (await wire.counts('task')).ready).toBeGreaterThanOrEqual(2);
    expect((await work.signal('SIGTERM')).code).toBe(0);
    expect(jsonOf(await call('schedules', '--json'))).toMatchObject({ schedules: [{ workers: 0 }] });
  });
});
