import { chmodSync, existsSync, readFileSync, realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, it } from 'vitest';
import { embeddedServer } from '../support/queues.js';
import { embeddedAt, oddSocket, onBothSockets } from '../support/sockets.js';
import { eachCase, full } from '../support/tiers.js';
import { fail, jsonLines, jsonOf, project, worker } from './support.js';

onBothSockets('the command with a socket', (start) => {
  it("works on it, and passes --servers on to the worker file's producers", async () => {
    const { path, address } = oddSocket();
    await start(path);
    const relay = `async (first) => {
      const producer = new Producer();
      if (first === true) await producer.enqueue('task', false);
      await producer.close();
    }`;
    const { call, run } = project(oddSocket().address, { 'jobs.js': worker(relay) });
    expect((await call('enqueue', 'task', 'true', '--servers', address)).stdout).toBe(`Stored 1@${address} in task.\n`);
    const { code, stdout, stderr } = await run('work', 'jobs.js', '--drain', '--json', '--servers', address);
    expect([code, stderr]).toEqual([0, expect.stringContaining('Working on jobs.js')]);
    expect(jsonLines(stdout)).toMatchObject([1, 2].map((id) => ({ id, status: 'completed', server: address })));
  });

  it('takes the ids that it prints, from a pool in BEANSTALK_URL', async () => {
    const { path, address } = oddSocket();
    const [server, tcp] = [await start(path), await embeddedServer()];
    for (const each of [{ address }, tcp]) await fail(each, { why: 'No' });
    const { call } = project(`${address},${tcp.address}`);
    const id = `1@${address}`;
    expect((await call('failed')).stdout).toContain(id);
    expect((await call('promote', id)).stderr).toContain(`use "signalstalk retry ${id}"`);
    expect(await call('retry', id)).toMatchObject({ code: 0 });
    expect((await call('list', '--state', 'ready')).stdout).toContain(id);
    expect(jsonOf(await call('show', id, '--json'))).toMatchObject({ id: 1, server: address, state: 'ready' });
    await server.close();
    expect((await call('retry', id, `1@${tcp.address}`)).stderr).toContain(`Cannot reach the server of ${id}.`);
  });
});

describe('a socket that cannot be used', () => {
  it('has a worker wait for it', async () => {
    const { path, address } = oddSocket();
    const { start, call } = project(address, { 'jobs.js': worker() });
    const running = start('work', 'jobs.js');
    await running.says('No server can be reached yet');
    await running.says(`${address}: no such socket (ENOENT)`);
    await embeddedAt(path);
    await call('enqueue', 'task');
    await running.says(`1@${address}`);
  });

  it('is reported as forbidden, and is not taken over', full, async () => {
    const { path, address } = oddSocket();
    await embeddedAt(path);
    chmodSync(path, 0);
    chmodSync(dirname(path), 0o777);
    const program = `
      import { startServer } from 'signalstalk/embedded';
      import { Producer } from 'signalstalk/jobs';
      if (process.getuid() === 0) process.setuid(65534); // root may use any socket
      await new Producer().enqueue('a').catch((error) => console.log(error.message));
      const path = process.argv[2];
      await startServer({ path }).then((server) => server.close(), (error) => console.log(error.code));`;
    const { stdout } = await project(address, { 'main.js': program }).launch(process.execPath, 'main.js', path).ended;
    expect(stdout).toContain(`${address}: no permission to write to the socket, or to enter its folder (EACCES)`);
    expect(stdout).toContain('ADDRESS_IN_USE');
  });
});

describe('serve --socket', () => {
  it('serves a relative path, takes over from a killed server, and cleans up', async () => {
    const { start, call, path } = project('unix:./Q');
    const address = `unix:${realpathSync(path('.'))}/Q`;
    const killed = start('serve', '--socket', 'Q');
    await killed.says(`Listening on ${address}.`);
    await killed.signal('SIGKILL');
    expect(existsSync(path('Q'))).toBe(true);

    const rivals = [1, 2, 3].map(() => start('serve', '--socket', 'Q', '--json'));
    for (const rival of rivals) await rival.says(/listening|the socket is in use/);
    const [winner, ...others] = rivals.filter(({ stdout }) => stdout !== '');
    expect([jsonOf(winner!), others]).toEqual([{ status: 'listening', address }, []]);
    expect(jsonOf(await call('enqueue', 'a', '--json'))).toMatchObject({ id: 1, server: address });
    expect(await winner!.signal('SIGTERM')).toMatchObject({ code: 0 });
    expect(existsSync(path('Q'))).toBe(false);
  });

  eachCase(1, [
    [['notes.txt'], 1, 'a file that is not a socket is there'],
    [['missing/Q'], 1, 'its folder does not exist'],
    [['Q', '--port', '0'], 2, 'cannot be used with'],
    [['unix:./Q'], 2, 'no "unix:" before it'],
    [['a'.repeat(100)], 2, 'bytes, and this one has'],
    [[''], 2, 'name of a file'],
  ])('refuses %j', async (args, code, words) => {
    const { run, path } = project('unix:./Q', { 'notes.txt': 'mine' });
    const ended = await run('serve', '--socket', ...args);
    expect([ended.code, ended.stderr]).toEqual([code, expect.stringContaining(words)]);
    expect(readFileSync(path('notes.txt'), 'utf8')).toBe('mine');
  });
});
