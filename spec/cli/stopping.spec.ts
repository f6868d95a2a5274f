import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { failJobs } from '../jobs/admin/fail-jobs.js';
import { Proxy } from '../support/proxy.js';
import { clientsOf, gate } from '../support/queues.js';
import { eachCase, full } from '../support/tiers.js';
import { bin, projectWithServer, worker } from './support.js';

/** Each job prints 100 kB. */
const CHATTY = worker(`() => console.log('x'.repeat(99_999))`);

async function unreadWorker(jobs: number, ...flags: string[]) {
  const { start, wire, server } = await projectWithServer({ 'jobs.js': CHATTY });
  await clientsOf(server)
    .producer()
    .enqueueAll(Array.from({ length: jobs }, () => ({ name: 'task' })));
  const work = start('work', 'jobs.js', ...flags);
  work.child.stdout.pause();
  await expect.poll(() => wire.stats()).toMatchObject({ 'cmd-delete': String(jobs) });
  return work;
}

describe('output that nobody reads', () => {
  eachCase(1, [
    ['after a signal', []],
    ['of a drain', ['--drain']],
  ])('does not hold up the exit %s', async (_title, flags) => {
    const { child } = await unreadWorker(20, ...flags);
    if (flags.length === 0) child.kill('SIGTERM');
    expect(await once(child, 'exit')).toEqual([0, null]);
  });

  it('is dropped past a limit, with a warning once it is read again', async () => {
    const work = await unreadWorker(900);
    work.child.stdout.resume();
    await expect.poll(() => work.stderr).toMatch(/warning: Dropped [\d,]+ writes to standard output/);
    expect(work.stdout.length).toBeLessThan(70_000_000);
  });

  it('is not what a burst to a working reader is', full, async () => {
    const handler = `() => { for (let n = 0; n < 200; n++) console.log('x'.repeat(99_999)); }`;
    const { run, wire } = await projectWithServer({ 'jobs.js': worker(handler) });
    await wire.put('task', '["task"]');
    const { stdout } = await run('work', 'jobs.js', '--drain');
    expect(stdout.split('\n')).toHaveLength(202);
  });

  it('does not let a worker that crashed take more jobs', full, async () => {
    const handler = `() => { console.log('x'.repeat(1e6)); setTimeout(() => { throw new Error('crash'); }); }`;
    const { start, wire } = await projectWithServer({ 'jobs.js': worker(handler) });
    await wire.put('task', '["task"]');
    const work = start('work', 'jobs.js');
    work.child.stdout.pause();
    await work.says('crashed');

    await wire.put('task', '["task"]');
    await expect.poll(() => wire.stats()).toMatchObject({ 'current-connections': '1' });
    work.child.stdout.resume();

    expect(await work.ended).toMatchObject({ code: 1 });
    expect(await wire.counts('task')).toMatchObject({ ready: 1 });
  });

  it('is all there for a reader that comes late', full, async () => {
    const work = await unreadWorker(50, '--drain');
    work.child.stdout.resume();
    const { stdout } = await work.ended;
    expect(stdout).toMatch(/^(x+\n.* completed .*\n|x+\n|.* completed .*\n)+$/);
    expect([stdout.match(/^x+$/gm)?.length, stdout.match(/completed/g)?.length]).toEqual([50, 50]);
  });
});

describe('SIGHUP', () => {
  eachCase(1, [
    ['serve --port 0', 'Listening'],
    ['dashboard --port 0', 'The dashboard is at'],
    ['stats --watch', 'SERVER'],
  ])('stops "%s" with exit code 0', async (line, ready) => {
    const command = (await projectWithServer()).start(...line.split(' '));
    await command.says(ready);
    expect(await command.signal('SIGHUP')).toMatchObject({ code: 0 });
  });

  it('lets a removal finish, and then ends the command', async () => {
    const { start, server, wire } = await projectWithServer();
    await failJobs(clientsOf(server), 'a', 1);
    const proxy = await Proxy.before(server);
    const halfway = gate<() => void>();
    proxy.onceOnReply(/DELETED/, (bytes, passage) => {
      let held = bytes;
      proxy.onReply = (more) => void (held += more);
      halfway.open(() => {
        proxy.onReply = (more, other) => other.toClient(more);
        passage.toClient(held);
      });
    });
    const remove = start('remove', `1@${proxy.address}`, '--servers', proxy.address);
    const goOn = await halfway;

    const ended = remove.signal('SIGHUP');
    await remove.says('Finishing');
    goOn();

    expect(await ended).toMatchObject({ code: 'SIGHUP', stdout: 'Removed 1 job.\n' });
    expect(await wire.stats('stats-job 1')).toBeUndefined();
  });

  it.skipIf(spawnSync('script', ['--version']).status !== 0)('from a closed terminal lets a job finish', async () => {
    const handler = `async () => {
      console.log('running');
      await new Promise((go) => process.once('SIGHUP', go));
      await new Promise((go) => setTimeout(go, 200));
      process.kill(process.pid, 'SIGHUP');
      await new Promise((go) => setTimeout(go, 200));
      console.log('to nobody');
    }`;
    const { launch, wire, path } = await projectWithServer({ 'jobs.js': worker(handler) });
    await wire.put('task', '["task"]');
    // As a shell does, it passes the signal on to its job.
    const line = `"${process.execPath}" "${bin}" jobs.js & trap 'kill -HUP $!' HUP; wait $!; wait $!; echo $? > exit`;
    const terminal = launch('script', '-qec', line, '/dev/null');
    await terminal.says('running');

    terminal.child.kill('SIGKILL');

    await expect.poll(() => existsSync(path('exit')) && readFileSync(path('exit'), 'utf8')).toBe('0\n');
    expect(await wire.stats()).toMatchObject({ 'cmd-delete': '1', 'cmd-bury': '0' });
  });
});
