import { spawn } from 'node:child_process';
import { describe, expect, it } from 'vitest';
import { eachCase, full } from '../../support/tiers.js';
import { Wire } from '../../support/wire.js';
import { bin, downAddress, jsonLines, project, Running, worker } from '../support.js';
import { health, isAlive, jobsFile, outcomes, pidsThatSaid, said, setUp } from './support.js';

const TWO = ['--processes', '2'];

describe('work --processes', () => {
  it('runs jobs that never yield side by side, and ends once all have drained', async () => {
    const { work, put } = await setUp();
    for (let job = 0; job < 3; job++) await put('meet', { count: 3 });
    const ended = await work('--processes', '3', '--drain').ended;
    expect(ended.code).toBe(0);
    expect(jsonLines(ended.stdout).map(({ status }) => status)).toEqual(['completed', 'completed', 'completed']);
    expect(new Set(pidsThatSaid(ended, 'running meet')).size).toBe(3);
    expect(pidsThatSaid(ended, 'loaded')).toHaveLength(3);
  });

  it('gives every process the flags, and one embedded server', full, async () => {
    const { start } = project(await downAddress(), { 'jobs.js': jobsFile() });
    const work = start('jobs.js', ...TWO, '--embedded', '--concurrency', '2', '--codec', 'fivebeans', '--json');
    await work.says('Working on jobs.js in 2 processes.');
    const wire = await Wire.open((await work.firstJson()).address!);
    for (let job = 0; job < 4; job++) await wire.put('task', '{"type":"task","payload":{"do":"wait"}}');
    expect(new Set(await said(work, 'running wait', 4)).size).toBe(2);
    expect(work.stderr.match(/Working on/g)).toHaveLength(1);
  });

  it.each([
    ['exits with 0', 'exit', /exited with 0/],
    ['crashes', 'crash', /boom[^]*exited with 1/],
  ])('replaces a process that %s, ever more slowly, until its job is buried', full, async (_title, action, how) => {
    const { work, put } = await setUp('maxStalls: 3');
    await put(action, { code: 0 });
    await put('nothing');
    const running = work('--processes', '1');
    expect(await outcomes(running, 2)).toMatchObject([{ error: { code: 'JOB_STALLED' } }, { status: 'completed' }]);
    const { code, stderr } = await running.signal('SIGTERM');
    expect(stderr).toMatch(how);
    expect(stderr.match(/(?<=Another starts in )[\d.]+/g)).toEqual(['0.1', '0.2', '0.4']);
    expect(code).toBe(0);
  });

  eachCase(1, ['SIGKILL', 'SIGTERM'] as const)(
    'replaces a process that gets %s, and keeps the other',
    async (signal) => {
      const { work, put } = await setUp();
      const running = work(...TWO);
      await running.says('Working on');
      const [first, second] = await said(running, 'loaded', 2);
      process.kill(first!, signal);
      const [, , third] = await said(running, 'loaded', 3);
      for (let job = 0; job < 2; job++) await put('meet', { count: 2 });
      expect(new Set(await said(running, 'running meet', 2))).toEqual(new Set([second, third]));
    },
  );

  it('replaces a process that is killed while it loads', full, async () => {
    const running = (await setUp('', "say('loading'); await until('go');")).work('--processes', '1');
    process.kill((await said(running, 'loading'))[0]!, 'SIGKILL');
    await said(running, 'loading', 2);
    expect((await running.signal('SIGINT')).code).toBe(0);
  });

  it('does not replace a process whose file has stopped its consumer', full, async () => {
    const { work, put } = await setUp();
    await put('stop');
    const ended = await work('--processes', '1').ended;
    expect([ended.code, pidsThatSaid(ended, 'loaded').length]).toEqual([0, 1]);
  });

  it('keeps long lines of several processes whole, for a reader that is behind', full, async () => {
    const { work, put, wire } = await setUp();
    const running = work(...TWO, '--drain');
    running.child.stdout.pause();
    for (let job = 0; job < 2; job++) await put('meet', { count: 2 });
    for (const letter of 'abcd') await put('print', { letter });
    await expect.poll(async () => (await wire.stats())!['cmd-delete']).toBe('6');
    running.child.stdout.resume();
    const printed = (await running.ended).stdout.split('\n').filter((line) => /^[a-d]/.test(line));
    expect(printed.map((line) => line === line[0]!.repeat(100_000))).toEqual(Array(160).fill(true));
  });

  it('ignores the messages that a file sends to a process manager', full, async () => {
    const { work } = await setUp(
      '',
      "for (const message of ['ready', null, { type: 'failed' }]) process.send(message);",
    );
    expect((await work(...TWO, '--drain').ended).code).toBe(0);
  });

  it('serves the health and the summed counts of all processes, past and present', full, async () => {
    const { work, put } = await setUp();
    const running = work(...TWO, '--metrics-port', '0');
    await running.says('Working on');
    const { url } = await running.firstJson();
    const completed = async () => /status="completed"} (\d+)/.exec(await (await fetch(`${url}metrics`)).text())?.[1];
    for (let job = 0; job < 2; job++) await put('meet', { count: 2 });
    await expect.poll(completed).toBe('2');
    for (const pid of await said(running, 'loaded', 2)) process.kill(pid, 'SIGTERM');
    await said(running, 'loaded', 4);
    await put('nothing');
    await expect.poll(completed).toBe('3');
    await expect.poll(async () => (await fetch(`${url}health`)).status).toBe(200);
    await put('wait');
    await said(running, 'running wait');
    running.child.kill('SIGTERM');
    await running.says('Stopping');
    expect(await (await fetch(`${url}health`)).json()).toEqual({ status: 'stopping' });
  });
});

describe('stopping work --processes', () => {
  eachCase(1, ['the parent', 'the whole group'])('lets running jobs finish after a signal to %s', async (target) => {
    const { put, path, env, write, wire } = await setUp('', "process.on('SIGINT', () => say('heard'));");
    for (let job = 0; job < 3; job++) await put('wait');
    const options = { cwd: path('.'), env, detached: true };
    const running = new Running(spawn(process.execPath, [bin, 'jobs.js', ...TWO, '--json'], options));
    const children = await said(running, 'running wait', 2);
    process.kill(running.child.pid! * (target === 'the parent' ? 1 : -1), 'SIGINT');
    await expect.poll(() => new Set(pidsThatSaid(running, 'heard')).size).toBe(2);
    write('go', '');
    const { code, stdout, stderr } = await running.ended;
    expect([code, ...jsonLines(stdout).map(({ status }) => status)]).toEqual([0, 'completed', 'completed']);
    expect(stderr.match(/Stopping/g)).toHaveLength(1);
    expect(await wire.counts('task')).toMatchObject({ ready: 1, reserved: 0 });
    expect(children.filter(isAlive)).toEqual([]);
  });

  eachCase(1, [
    ['a second signal', '3600'],
    ['the end of the grace', '0'],
  ])('hands running jobs back at %s', async (_title, grace) => {
    const { work, put, wire } = await setUp();
    for (let job = 0; job < 2; job++) await put('wait');
    const running = work(...TWO, '--grace', grace);
    await said(running, 'running wait', 2);
    running.child.kill('SIGTERM');
    await running.says('Stopping');
    if (grace !== '0') running.child.kill('SIGINT');
    const { code, stdout } = await running.ended;
    expect([code, ...jsonLines(stdout).map(({ status }) => status)]).toEqual([0, 'interrupted', 'interrupted']);
    expect(await wire.stats('stats-job 1')).toMatchObject({ state: 'ready', reserves: '1', kicks: '1' });
  });

  it('stops them on SIGUSR2, even if their file listens for that', full, async () => {
    const running = (await setUp('', "process.on('SIGUSR2', () => {});")).work(...TWO, '--grace', '3600');
    await running.says('Working on');
    expect((await running.signal('SIGUSR2')).code).toBe(0);
  });

  it('ends a blocked process once the grace is over, and exits with 1', full, async () => {
    const { work, put, wire } = await setUp();
    await put('loop');
    const running = work(...TWO, '--grace', '0');
    await said(running, 'running loop');
    const { code, stderr } = await running.signal('SIGTERM');
    expect([code, stderr]).toEqual([1, expect.stringMatching(/error: Process \d+ was ended, since it did not answer/)]);
    await expect.poll(() => wire.counts('task')).toMatchObject({ ready: 1 });
  });

  it('ends a process that blocks only once its job is handed back', full, async () => {
    const { work, put } = await setUp();
    await put('loopOnAbort');
    const running = work('--processes', '1', '--grace', '3600');
    await said(running, 'running loopOnAbort');
    running.child.kill('SIGTERM');
    await running.says('Stopping');
    const { code, stderr } = await running.signal('SIGINT');
    expect([code, stderr]).toEqual([1, expect.stringContaining('was ended, since it did not answer')]);
  });

  it('exits with 0 for a signal that comes while the processes start', full, async () => {
    const running = (await setUp()).work(...TWO, '--metrics-port', '0');
    await running.says('listening');
    const { code, stderr } = await running.signal('SIGTERM');
    expect([code, stderr]).toEqual([0, expect.not.stringMatching(/error|warning/)]);
  });

  it('leaves no child behind when the parent is killed, not even one in an endless loop', async () => {
    const { work, put, wire } = await setUp();
    const [waiting] = [await put('wait'), await put('loop')];
    const running = work('--processes', '3');
    await Promise.all([said(running, 'running wait'), said(running, 'running loop')]);
    const children = await said(running, 'loaded', 3);
    running.child.kill('SIGKILL');
    await expect.poll(() => children.filter(isAlive)).toEqual([]);
    expect(Number((await wire.stats(`stats-job ${waiting}`))!.kicks)).toBeGreaterThan(0);
  });

  it('leaves no child behind that is blocked while it loads', full, async () => {
    const running = (await setUp('', "say('loading'); for (;;);")).work(...TWO);
    const children = await said(running, 'loading', 2);
    running.child.kill('SIGKILL');
    await expect.poll(() => children.filter(isAlive)).toEqual([]);
  });
});

describe('work --processes that cannot work', () => {
  eachCase(1, [
    ['throws', "throw new Error('no database');", /error: Cannot load jobs.js:\n.*no database/],
    ['throws in all processes at once', jobsFile('', "actions.meet({ count: 3 }); throw 'no';"), /error: Cannot load/],
    ['has a syntax error', 'export default {', /error: Cannot load jobs.js:/],
    ['exports no consumer', 'export default 1;', /error: jobs.js must default-export a Consumer/],
    ['exits', 'process.exit(3);', /error: Cannot load jobs.js:\nProcess \d+ exited with 3/],
    ['never finishes loading', 'await new Promise(() => {});', /error: jobs.js never finished loading/],
    ['drains a server that is down', worker(), /error: Cannot reach beanstalkd/],
  ])('ends with one error if the file %s', async (_title, source, error) => {
    const { run } = project(await downAddress(), { 'jobs.js': source });
    const { code, stderr } = await run('work', 'jobs.js', '--processes', '3', '--drain');
    expect([code, stderr]).toEqual([1, expect.stringMatching(error)]);
    expect(stderr.match(/^error:/gm)).toHaveLength(1);
  });

  it('lets the others finish their jobs if a replacement cannot load', full, async () => {
    const { work, put, write } = await setUp();
    const running = work(...TWO, '--metrics-port', '0');
    const children = await said(running, 'loaded', 2);
    await put('wait');
    const [busy] = await said(running, 'running wait');
    write('jobs.js', 'export default {');
    process.kill(
      children.find((pid) => pid !== busy)!,
      'SIGKILL',
    );
    await running.says('Cannot load');
    // The first signal is no second one, although the command is stopping already.
    running.child.kill('SIGTERM');
    for (let turn = 0; turn < 3; turn++) expect(await health(running)).toBe('stopping');
    write('go', '');
    const { code, stdout } = await running.ended;
    expect([code, jsonLines(stdout).slice(1)]).toMatchObject([1, [{ status: 'completed' }]]);
  });

  it.each([
    ['--processes', '0'],
    ['--processes', '257'],
    ['--max-memory', '1GB'],
  ])('refuses %s %s', async (...flag) => {
    const { code, stderr } = await project(await downAddress(), { 'jobs.js': worker() }).call('jobs.js', ...flag);
    expect([code, stderr]).toEqual([2, expect.stringContaining('Give a whole number from 1 to')]);
  });
});

describe('work --max-memory', () => {
  it('replaces a process that has grown, once its job has finished, however long that takes', async () => {
    const { work, put, write } = await setUp();
    for (const action of ['growAndWait', 'nothing', 'nothing']) await put(action);
    const running = work('--max-memory', '250', '--grace', '0', '--drain');
    await running.says(/warning: Process \d+ uses \d+ MB, which is over --max-memory 250/);
    write('go', '');
    const { code, stdout, stderr } = await running.ended;
    expect([code, jsonLines(stdout)]).toMatchObject([0, Array(3).fill({ status: 'completed', attempt: 1 })]);
    const [first, second, third] = pidsThatSaid(running, 'loaded');
    expect([pidsThatSaid(running, 'running growAndWait'), third]).toEqual([[first], undefined]);
    expect(pidsThatSaid(running, 'running nothing')).toEqual([second, second]);
    expect(stderr).not.toContain('Another starts');
  });

  it('stays healthy while a process that has grown finishes its job', full, async () => {
    const { work, put } = await setUp();
    const running = work('--max-memory', '250', '--metrics-port', '0');
    await running.says('Working on');
    await put('growAndWait');
    await running.says('over --max-memory');
    // The child tells of its status within a tick of the warning.
    const seen = new Set<string>();
    for (const end = Date.now() + 500; Date.now() < end;) seen.add(await health(running));
    expect([...seen]).toEqual(['working']);
  });

  it('does not wait for the end of the first job if that began before the first reading', full, async () => {
    const { work, put, write } = await setUp();
    await put('wait');
    const running = work('--max-memory', '1');
    await running.says('over --max-memory');
    write('go', '');
    expect(await outcomes(running, 1)).toMatchObject([{ status: 'completed' }]);
    await said(running, 'loaded', 2);
  });

  it('still gets through the jobs if the limit is less than a process needs to start', full, async () => {
    const { work, put } = await setUp();
    const running = work('--max-memory', '1');
    await running.says('Working on');
    for (const count of [1, 2]) {
      await put('nothing');
      await outcomes(running, count);
      await said(running, 'loaded', count + 1);
    }
    expect(pidsThatSaid(await running.signal('SIGTERM'), 'loaded')).toHaveLength(3);
  });
});
