import { describe, expect, it } from 'vitest';
import { serverProcess } from '../support/servers.js';
import { eachCase, full } from '../support/tiers.js';
import { CONTROL, downAddress, HOSTILE, jsonLines, project, projectWithServer, worker } from './support.js';

/** Runs until something arrives on standard input. */
const WAITING = `async () => { console.error('running'); await new Promise((go) => process.stdin.once('data', go)); }`;

describe('work', () => {
  const failing = worker('(args) => { if (args.fail) throw new TypeError(args.fail); }', 'attempts: 2, backoff: 0');

  it('logs one line for each outcome, with no control character from a job', async () => {
    const { run, wire, address } = await projectWithServer({ 'jobs.js': failing });
    await wire.put('task', '["task"]');
    await wire.put('task', JSON.stringify(['task', { fail: `two\nlines ${HOSTILE}` }]));
    const { code, stdout, stderr } = await run('work', 'jobs.js', '--drain');
    expect(code).toBe(0);
    expect(stdout.split('\n')).toEqual([
      expect.stringMatching(`^\\S+Z  completed +task  1@${address}  attempt 1, \\d+ ms$`),
      expect.stringMatching(/retrying .* attempt 1, \d+ ms, next in 0 s {2}TypeError: two\\nlines a\\u001b/),
      expect.stringMatching(/failed .* attempt 2, \d+ ms {2}TypeError/),
      '',
    ]);
    expect(stdout + stderr).not.toMatch(CONTROL);
  });

  it("gives a job that failed for good to the consumer's log function, though it prints the outcome too", async () => {
    const options = "attempts: 1, log: ({ code }) => console.error('logged', code)";
    const { run, wire } = await projectWithServer({ 'jobs.js': worker('() => { throw new Error(); }', options) });
    await wire.put('task', '["task"]');
    expect((await run('work', 'jobs.js', '--drain')).stderr).toContain('logged JOB_FAILED');
  });

  it('logs JSON lines', async () => {
    const { run, wire, address } = await projectWithServer({ 'jobs.js': failing });
    await wire.put('task', '["task"]');
    await wire.put('task', JSON.stringify(['task', { fail: HOSTILE }]));
    const { stdout } = await run('work', 'jobs.js', '--drain', '--json');
    const time: unknown = expect.stringMatching(/^\d{4}-.*Z$/);
    const job = { time, server: address, tube: 'task', name: 'task', durationMs: expect.any(Number) as unknown };
    const error = { name: 'TypeError', message: HOSTILE, stack: expect.stringContaining('jobs.js:3') as unknown };
    expect(jsonLines(stdout)).toEqual([
      { ...job, status: 'completed', id: 1, attempt: 1 },
      { ...job, status: 'retrying', id: 2, attempt: 1, delay: 0, error },
      { ...job, status: 'failed', id: 2, attempt: 2, error },
    ]);
    expect(stdout).not.toMatch(CONTROL);
  });

  eachCase(2, ['SIGTERM', 'SIGUSR2', 'SIGINT', 'SIGQUIT', 'SIGHUP'] as const)(
    'finishes the running job on %s, and takes no more',
    async (name) => {
      const { start, wire } = await projectWithServer({ 'jobs.js': worker(WAITING) });
      await wire.put('task', '["task"]');
      await wire.put('task', '["task"]');
      const work = start('work', 'jobs.js');
      await work.says('running');
      const ended = work.signal(name);
      await work.says('Stopping');
      work.child.stdin.write('go');
      expect(await ended).toMatchObject({ code: 0, stdout: expect.stringMatching(/^\S+ +completed .*\n$/) as unknown });
      expect(await wire.counts('task')).toEqual({ ready: 1, reserved: 0, delayed: 0, buried: 0 });
    },
  );

  eachCase(1, [
    ['a second signal', ['--grace', '3600'], 'SIGINT'],
    ['a second signal while draining', ['--grace', '3600', '--drain'], 'SIGINT'],
    ['the end of the grace', ['--grace', '0'], undefined],
  ] as const)('hands running jobs back at %s', async (_title, flags, second) => {
    const { start, wire } = await projectWithServer({ 'jobs.js': worker(WAITING) });
    await wire.put('task', '["task"]');
    const work = start('work', 'jobs.js', ...flags);
    await work.says('running');
    const ended = work.signal('SIGTERM');
    await work.says('Stopping');
    if (second) work.child.kill(second);
    expect(await ended).toMatchObject({ code: 0, stdout: expect.stringContaining('interrupted') as unknown });
    expect(await wire.counts('task')).toMatchObject({ ready: 1 });
  });

  // Some packages listen for every signal, and act on one only if nothing else listens.
  it('stops on SIGUSR2 although its file listens for it', full, async () => {
    const source = `process.on('SIGUSR2', () => console.error('mine')); ${worker()}`;
    const work = (await projectWithServer({ 'jobs.js': source })).start('work', 'jobs.js');
    await work.says('Working');
    expect(await work.signal('SIGUSR2')).toMatchObject({ code: 0, stderr: expect.stringContaining('mine') as unknown });
  });

  it('gives running jobs 25 seconds, so that it has ended when Kubernetes kills at 30', async () => {
    const { start, wire } = await projectWithServer({ 'jobs.js': worker(WAITING) });
    await wire.put('task', '["task"]');
    const work = start('work', 'jobs.js');
    await work.says('running');
    work.child.kill('SIGTERM');
    await work.says(/Stopping.* 25 s/);
  });

  it('counts a signal once when npm passes it on', async () => {
    const twice = `async () => {
      process.emit('SIGINT'); process.emit('SIGINT');
      await new Promise((go) => process.stdin.once('data', go));
    }`;
    const { start, wire } = await projectWithServer({ 'jobs.js': worker(twice) });
    await wire.put('task', '["task"]');
    const work = start('work', 'jobs.js');
    await work.says('Stopping');
    await wire.stats();
    work.child.stdin.write('go');
    expect((await work.ended).stdout).toContain('completed');
  });

  eachCase(1, ['exports', 'has started'])(
    'overrides the servers and concurrency of a consumer that the file %s',
    async (kind) => {
      const options = `servers: '${await downAddress()}', concurrency: 1`;
      const { start, wire, address, write } = await projectWithServer({ 'jobs.js': worker(WAITING, options) });
      write('started.js', 'import consumer from "./jobs.js"; await consumer.start(); export default consumer;');
      for (let count = 0; count < 4; count++) await wire.put('task', '["task"]');
      const work = start(kind === 'exports' ? 'jobs' : 'started', '--servers', address, '--concurrency', '3');
      await work.says(/(running\n[^]*){3}/);
      expect(await wire.counts('task')).toMatchObject({ ready: 1, reserved: 3 });
    },
  );

  eachCase(1, [
    ['exports', '', '2', 3],
    ['has started', 'prefetch: 2', '0', 1],
    ['exports', 'prefetch: 2', 'auto', 1],
  ])('overrides the prefetch of a consumer that the file %s', async (kind, options, prefetch, reserved) => {
    const handler = `(args) => args.quick || (${WAITING})(args)`;
    const { start, wire, write } = await projectWithServer({ 'jobs.js': worker(handler, options) });
    write('started.js', 'import consumer from "./jobs.js"; await consumer.start(); export default consumer;');
    const work = start(kind === 'exports' ? 'jobs' : 'started', '--prefetch', prefetch);
    await work.says('Working');
    await wire.send('pause-tube task 600');
    for (let count = 0; count < 8; count++) await wire.put('task', `["task",{"quick":${count < 3}}]`);
    await wire.send('pause-tube task 0');
    await work.says('running');
    await expect.poll(() => wire.counts('task')).toMatchObject({ ready: 5 - reserved, reserved });
  });

  it("hosts the embedded server, which the file's own producer reaches too", async () => {
    const chain = '(args) => args.more && new Producer().enqueue("task")';
    const { start, call } = project(await downAddress(), { 'jobs.js': worker(chain) });
    const work = start('--embedded', 'jobs.js', '--json');
    await work.says('Working');
    const { address } = await work.firstJson();
    await call('enqueue', 'task', '{"more":true}', '--servers', address!);
    await work.says(/completed[^]*completed/);
    const { code, stdout } = await work.signal('SIGTERM');
    expect(code).toBe(0);
    expect(jsonLines(stdout)).toMatchObject([{ status: 'listening' }, { id: 1, server: address }, { id: 2 }]);
  });

  it('says what to do when no server is up, and works once one is', async () => {
    const server = await serverProcess();
    await server.kill();
    const { start, call, run } = project(server.address, { 'jobs.js': worker() });
    const work = start('jobs');
    await work.says(new RegExp(`${server.address}[^]*signalstalk serve`));
    expect(await run('jobs', '--drain')).toMatchObject({ code: 1, stderr: expect.stringMatching(/serve/) as unknown });
    await server.restart();
    await call('enqueue', 'task');
    await work.says('completed');
  });

  it('exits with all its output although the file keeps a handle open', full, async () => {
    const source = `setInterval(() => {}, 1000); ${worker('() => console.log("x".repeat(2_000_000))')}`;
    const { run, wire } = await projectWithServer({ 'jobs.js': source });
    await wire.put('task', '["task"]');
    const { code, stdout } = await run('jobs', '--drain');
    expect(code).toBe(0);
    expect(stdout.indexOf('\n')).toBe(2_000_000);
    expect(stdout.slice(2_000_001)).toMatch(/completed.*\n$/);
  });

  it('exits with 0 when the file stops its own consumer', async () => {
    const source = worker('() => void import("./jobs.js").then((self) => self.default.stop())');
    const { run, wire } = await projectWithServer({ 'jobs.js': source });
    await wire.put('task', '["task"]');
    expect((await run('jobs')).code).toBe(0);
  });

  it('goes on working when its output is closed', async () => {
    const { start, wire } = await projectWithServer({ 'jobs.js': worker('() => process.stdout.write("hello")') });
    for (let count = 0; count < 20; count++) await wire.put('task', '["task"]');
    const work = start('jobs', '--drain');
    work.child.stdout.destroy();
    work.child.stderr.destroy();
    expect((await work.ended).code).toBe(0);
    expect(await wire.stats()).toMatchObject({ 'cmd-delete': '20', 'current-jobs-ready': '0' });
  });

  it('shows the stack of an error that nothing catches, and leaves the job to the server', async () => {
    const stray = '(args) => new Promise(() => void Promise.reject(new Error(args.text)))';
    const { run, wire } = await projectWithServer({ 'jobs.js': worker(stray) });
    await wire.put('task', JSON.stringify(['task', { text: HOSTILE }]));
    const { code, stderr } = await run('jobs');
    expect(code).toBe(1);
    expect(stderr).toMatch(/The worker crashed:\nError: a.*\n +at .*jobs\.js:3/);
    expect(stderr).not.toMatch(CONTROL);
    await expect.poll(() => wire.counts('task')).toMatchObject({ ready: 1 });
  });
});
