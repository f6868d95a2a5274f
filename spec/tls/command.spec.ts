import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { jobsFile, outcomes, said } from '../cli/processes/support.js';
import { jsonOf, project, worker } from '../cli/support.js';
import { serverProcess } from '../support/servers.js';
import { certificates } from '../support/stunnel.js';
import { needs } from '../support/tiers.js';

const { tlsOf, stunnel } = certificates();
const FLAGS = ['--tls-ca', 'ca', '--tls-cert', 'cert', '--tls-key', 'key'];

async function setUp(files: Record<string, string> = {}) {
  const { port } = await stunnel(await serverProcess());
  const address = `tls://localhost:${port}`;
  return { address, ...project(address, { ...tlsOf(), ...files }) };
}

describe('the command behind stunnel', needs('stunnel'), () => {
  it('enqueues, publishes, shows and cancels, with the flags before or after its name', async () => {
    const { address, call } = await setUp({ 'jobs.jsonl': '["task",{}]\n' });
    expect(await call('enqueue', 'task', '{}', ...FLAGS)).toMatchObject({ stdout: `Stored 1@${address} in task.\n` });
    for (const line of ['enqueue --file jobs.jsonl', 'publish placed {}', 'stats', `cancel 1@${address}`]) {
      expect(await call(...FLAGS, ...line.split(' ')), line).toMatchObject({ code: 0 });
    }
    expect(jsonOf(await call('show', '2', '--json', ...FLAGS))).toMatchObject({ id: 2, server: address });
  });

  it('reads files with any byte-order mark and line end', async () => {
    const { call, write } = await setUp();
    for (const [encoding, end] of [
      ['utf8', '\r\n'],
      ['utf16le', '\r\n'],
      ['utf8', '\r'],
    ] as const) {
      for (const [name, text] of Object.entries(tlsOf())) {
        write(name, Buffer.from(`\ufeff${text.replaceAll('\n', end)}`, encoding));
      }
      expect(await call('stats', ...FLAGS)).toMatchObject({ code: 0 });
    }
  });

  it('names the flag at fault, and shows no key', async () => {
    const { call } = await setUp();
    const { key } = tlsOf();
    const pasted = await call('stats', '--tls-cert', 'cert', '--tls-key', key);
    expect([pasted.code, pasted.stderr]).toEqual([2, expect.stringContaining('Cannot read the file of --tls-key')]);
    expect(pasted.stderr).not.toContain(key.slice(28, 60));
    expect((await call('stats', '--tls-ca', 'key')).stderr).toContain('--tls-ca has no certificate');
    expect((await call('stats', '--tls-ca', 'ca')).stderr).toMatch(/wants a client certificate.*\n.*--tls-cert/);
    expect((await call('stats', ...FLAGS, '--tls-servername', 'other')).stderr).toContain('for another host');
  });

  it("works, gives the flags to the file's own producer, and waits for a result", async () => {
    const { start, run } = await setUp({
      'jobs.js': worker("async () => (await new Producer().enqueue('next')).server"),
    });
    const running = start('jobs.js', ...FLAGS);
    await running.says('Working on');
    expect(await run('enqueue', 'task', '{}', '--wait', ...FLAGS)).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('tls://') as unknown,
    });
  });

  it('serves a dashboard that can enqueue', async () => {
    const { address, start } = await setUp();
    const running = start('dashboard', '--port', '0', '--json', ...FLAGS);
    await running.says('listening');
    const { url, token } = await running.firstJson();
    const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
    const reply = await fetch(`${url}api/enqueue`, { method: 'POST', headers, body: '{"name":"a","args":"{}"}' });
    expect(await reply.text()).toContain(`"server":"${address}"`);
  });

  it.each([
    ['the flags', '', FLAGS],
    ["the worker's file", "tls: { ca: read('ca'), cert: read('cert'), key: read('key') }", []],
  ])('blames the job that blocks a process, with the certificates of %s', async (_title, option, flags) => {
    const file = jobsFile(`attempts: 1, ${option}`, "import { readFileSync as read } from 'node:fs';");
    const { start, call } = await setUp({ 'jobs.js': file });
    const running = start('work', 'jobs.js', '--json', '--processes', '1', ...flags);
    const [pid] = await said(running, 'loaded');
    if (process.platform === 'linux') expect(readFileSync(`/proc/${pid}/cmdline`, 'utf8')).not.toContain('PRIVATE');
    await call('enqueue', 'task', '{"do":"loop"}', '--ttr', '2', ...FLAGS);
    expect(await outcomes(running, 1)).toMatchObject([{ status: 'failed', error: { code: 'JOB_TIMEOUT' } }]);
  });

  it('lets a program end whose producer is idle, as CommonJS too', async () => {
    const { launch } = await setUp({
      'send.cjs': `
        const { readFileSync: read } = require('node:fs');
        const { Producer } = require('./node_modules/signalstalk/dist/cjs/jobs/index.js');
        const tls = { ca: read('ca'), cert: read('cert'), key: read('key') };
        new Producer({ tls }).enqueue('a').then(({ id }) => console.log(id));`,
    });
    expect(await launch(process.execPath, 'send.cjs').ended).toEqual({ code: 0, stdout: '1\n', stderr: '' });
  });
});
