import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { noBeanstalkd, serverProcess } from '../support/servers.js';
import { eachCase } from '../support/tiers.js';
import { bodiesOn, CONTROL, downAddress, HOSTILE, jsonOf, projectWithServer } from './support.js';

const BODIES = ['["task",{"city":"Zürich 🌍 \u0a0d"}]', '["task",{"id":9007199254740993}]'];
const TEXT = `${BODIES.join('\n')}\n`;
const utf16 = (text: string) => Buffer.from(text, 'utf16le');
const GOOD = '["task"]\n\n';

describe('enqueue', () => {
  it('stores a job with its options, and big integers exact', async () => {
    const { call, run, wire, address } = await projectWithServer();
    await wire.send('watch task');
    expect(await run('enqueue', 'task')).toEqual({
      code: 0,
      stdout: `Stored 1@${address} in task.\n`,
      stderr: '',
    });
    const flags = ['--pri', '0', '--delay', '60', '--ttr', '9', '--tube', 'other', '--json'];
    expect(jsonOf(await call('enqueue', 'a:b', '{"id": 9007199254740993}', ...flags))).toEqual({
      id: 2,
      server: address,
      stamp: expect.any(String) as unknown,
    });
    expect(await bodiesOn(wire)).toEqual(['["task",{}]', '["a:b",{"id":9007199254740993}]']);
    expect(await wire.stats('stats-job 1')).toMatchObject({ tube: 'task', pri: '65536', delay: '0', ttr: '120' });
    expect(await wire.stats('stats-job 2')).toMatchObject({ tube: 'other', pri: '0', delay: '60', ttr: '9' });
  });

  it.skipIf(noBeanstalkd)('says why a server refused the job', async () => {
    const { call, server, wire } = await projectWithServer({}, { maxJobSize: 20 });
    const tooBig = await call('enqueue', 'task', `"${'x'.repeat(20)}"`);
    expect(tooBig).toMatchObject({ code: 1, stderr: expect.stringMatching(/31 bytes.*at most 20/) as unknown });
    server.signal('SIGUSR1');
    await expect.poll(() => wire.stats()).toMatchObject({ draining: 'true' });
    expect(await call('enqueue', 'task')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/draining/) as unknown,
    });
  });
});

describe('enqueue --file', () => {
  it('reads both forms, with the flags as defaults', async () => {
    const lines = '["a"]\n{"name":"b","args":[1],"pri":0,"delay":5,"ttr":7,"tube":"c"}\n{"name":"d","pri":null}';
    const { call, wire } = await projectWithServer({ 'jobs.jsonl': lines });
    for (const tube of ['a', 'c', 'd']) await wire.send(`watch ${tube}`);
    const result = await call('enqueue', '--file', 'jobs.jsonl', '--pri', '3');
    expect(result).toEqual({ code: 0, stdout: 'Stored 3 jobs.\n', stderr: '' });
    expect(await bodiesOn(wire)).toEqual(['["a",{}]', '["b",[1]]', '["d",{}]']);
    expect(await wire.stats('stats-job 2')).toMatchObject({ tube: 'c', pri: '0', delay: '5', ttr: '7' });
    expect(await wire.stats('stats-job 3')).toMatchObject({ tube: 'd', pri: '3' });
  });

  it.each<[string, string | Buffer]>([
    ['files that were joined, each with a byte-order mark', BODIES.map((body) => `\ufeff${body}\n`).join('')],
    ['CRLF, blank lines and no final line end', `\r\n${BODIES.join(' \r\n\t\r\n')}`],
    ['CR', BODIES.join('\r')],
    ['UTF-16', utf16(`\ufeff${TEXT.replaceAll('\n', '\r\n')}`)],
    ['big-endian UTF-16', utf16(`\ufeff${TEXT}`).swap16()],
  ])('reads %s', async (_title, content) => {
    const { call, wire } = await projectWithServer({ 'jobs.jsonl': content });
    await wire.send('watch task');
    expect((await call('enqueue', '--file', 'jobs.jsonl')).stderr).toBe('');
    expect(await bodiesOn(wire)).toEqual(BODIES);
  });

  it.each([
    ['HTML that names another encoding', '"<meta charset=windows-1252>é"', '"<meta charset=windows-1252>é"'],
    ["Unicode's line and paragraph separators", '"a\u2028b\u2029c"', '"a\u2028b\u2029c"'],
    ['U+FFFD that is written as an escape', '"\\ufffd"', '"\ufffd"'],
  ])('keeps %s in a job', async (_title, written, stored) => {
    const { call, wire } = await projectWithServer({ 'jobs.jsonl': `["task",${written}]\n` });
    await call('enqueue', '--file', 'jobs.jsonl');
    expect(await bodiesOn(wire)).toEqual([`["task",${stored}]`]);
  });

  it('takes an empty file as no jobs, with a warning', async () => {
    const { call } = await projectWithServer({ 'jobs.jsonl': '' });
    expect(await call('enqueue', '--file', 'jobs.jsonl')).toEqual({
      code: 0,
      stdout: 'Stored 0 jobs.\n',
      stderr: 'warning: The input has no jobs.\n',
    });
  });

  it.each<[string, string | Buffer, number, RegExp]>([
    ['broken JSON', `${GOOD.repeat(600)}[${HOSTILE}`, 1201, /not JSON/],
    ['JSON over several lines', '{\n"name": "task"\n}', 1, /part of a JSON document/],
    ['a list over several lines', '[\n["task"],\n["task"]\n]', 1, /part of a JSON document.*jq -c/],
    ['a list of jobs', '[["task"],["task"]]', 1, /a list of jobs.*jq -c/],
    ['a number for a name', '[1,{}]', 1, /does not start with a job's name/],
    ['an unknown key', `${GOOD}{"name":"task","priority":1}`, 3, /unknown key "priority"/],
    ['a third item', `${GOOD}["task",{},{"pri":1}]`, 3, /more than a name and arguments/],
    ['no name', `${GOOD}{"args":{}}`, 3, /name must be a string/],
    ['a bad name', `${GOOD}["a b"]`, 3, /contains " "/],
    ['a bad option', `${GOOD}{"name":"task","delay":"5"}`, 3, /delay must be an integer/],
    ['a number out of range', `${GOOD}["task",{"n":1e999}]`, 3, /args\.n is Infinity/],
    ['a job over the limit', `${GOOD}["task","${'é'.repeat(40_000)}"]`, 3, /80011 bytes.*at most 65535/],
    ['Latin-1', Buffer.from(`${GOOD}["task","é"]`, 'latin1'), 3, /not valid UTF-8.*another encoding/],
    ['UTF-16 after UTF-8', Buffer.concat([Buffer.from(GOOD), utf16(GOOD)]), 3, /UTF-16 was added/],
    ['UTF-16 that was cut', utf16(`\ufeff${GOOD}["task"]`).subarray(0, -1), 3, /not valid UTF-16/],
    ['UTF-16 with no mark', utf16(TEXT), 1, /UTF-16 with no byte-order mark.*Save the file as UTF-8/],
    ['big-endian UTF-16 with no mark', utf16(TEXT).swap16(), 1, /UTF-16 with no byte-order mark/],
    ['half a character in UTF-16', utf16(`\ufeff${GOOD}["task","\ud83c"]\n`), 3, /is damaged/],
    ['a character that stands for lost text', `${GOOD}["task","Z\ufffdrich"]`, 3, /U\+FFFD.*write it as \\ufffd/],
    ['a bad job before bad bytes', Buffer.from('[1]\n["task","é"]\n', 'latin1'), 1, /does not start with/],
    ['a zip archive', Buffer.from('504b030414000000', 'hex'), 1, /zip archive/],
    ['UTF-32', Buffer.from('fffe00005b000000', 'hex'), 1, /UTF-32/],
    ['gzip', gzipSync(GOOD), 1, /compressed/],
  ])('stores nothing, and names the line and the cause, for %s', async (_title, content, line, cause) => {
    const { call, wire, path } = await projectWithServer({ 'jobs.jsonl': content });
    const { code, stderr } = await call('enqueue', '--file', 'jobs.jsonl');
    expect(stderr.split('\n')).toEqual([
      `error: Line ${line} of jobs.jsonl is bad, so no job was stored.`,
      expect.stringMatching(cause),
      '',
    ]);
    expect(stderr).not.toMatch(CONTROL);
    expect(code).toBe(1);
    expect(await bodiesOn(wire)).toEqual([]);
    expect(readdirSync(path('tmp'))).toEqual([]);
  });

  it('checks against the smallest limit of the servers that are up', async () => {
    const { call, address, wire } = await projectWithServer({ 'jobs.jsonl': TEXT });
    await wire.send('watch task');
    const small = await serverProcess({ maxJobSize: 20 });
    const { stderr } = await call('enqueue', '--file', 'jobs.jsonl', '--servers', `${address},${small.address}`);
    expect(stderr).toContain(`${small.address} takes at most 20`);
    const down = await downAddress();
    expect(await call('enqueue', '--file', 'jobs.jsonl', '--servers', `${address},${down}`)).toEqual({
      code: 0,
      stdout: 'Stored 2 jobs.\n',
      stderr: `warning: Went on without ${down}: connection refused (ECONNREFUSED).\n`,
    });
  });

  it('takes a long line where the server takes its job', async () => {
    const body = `["task","${'x'.repeat(1_500_000)}"]`;
    const { call, wire } = await projectWithServer({ 'jobs.jsonl': body }, { maxJobSize: 2_000_000 });
    await call('enqueue', '--file', 'jobs.jsonl');
    expect(await bodiesOn(wire)).toEqual([body]);
  });

  it('refuses an endless line without waiting for its end', async () => {
    const enqueue = (await projectWithServer()).start('enqueue', '--file', '-');
    enqueue.child.stdin.write(GOOD + 'x'.repeat(1_100_000));
    const { code, stderr } = await enqueue.ended;
    expect(stderr).toMatch(/Line 3 of standard input .*\n.*limit of 1,048,576 bytes/);
    expect(code).toBe(1);
  });

  eachCase(1, [['--file', '-'], ['-'], ['--file', '/dev/stdin']])(
    'reads standard input in order with %s %s',
    async (...args) => {
      const { start, wire } = await projectWithServer();
      const bodies = Array.from({ length: 1200 }, (_, index) => `["task",{"n":${index},"text":"${'🌍'.repeat(30)}"}]`);
      const enqueue = start('enqueue', ...args);
      enqueue.child.stdin.end(bodies.join('\n'));
      expect((await enqueue.ended).stdout).toBe('Stored 1,200 jobs.\n');
      expect(await bodiesOn(wire)).toEqual(bodies);
    },
  );

  it('says where it could not keep the jobs', async () => {
    const { call, env, path } = await projectWithServer({ 'jobs.jsonl': TEXT });
    env.TMPDIR = path('missing');
    expect((await call('enqueue', '--file', 'jobs.jsonl')).stderr).toMatch(/No job was stored\.\nSet TMPDIR/);
  });

  describe('from a named pipe', () => {
    async function piped() {
      const context = await projectWithServer();
      execFileSync('mkfifo', [context.path('pipe')]);
      const enqueue = context.start('enqueue', '--file', 'pipe');
      const pipe = await open(context.path('pipe'), 'w');
      await pipe.write(TEXT);
      return { ...context, enqueue, pipe };
    }

    it('stores the jobs once the writer is done', async () => {
      const { enqueue, pipe, wire } = await piped();
      await pipe.close();
      expect((await enqueue.ended).code).toBe(0);
      expect(await bodiesOn(wire)).toEqual(BODIES);
    });

    it('ends at a bad line while the writer goes on', async () => {
      const { enqueue, pipe } = await piped();
      await pipe.write('bad\n');
      expect((await enqueue.ended).stderr).toContain('Line 3 of pipe');
      await pipe.close();
    });

    it.each([
      ['SIGINT', 'error: Interrupted. No job was stored.\n'],
      ['SIGKILL', ''],
    ] as const)('leaves no job and no file after %s', async (signal, stderr) => {
      const { enqueue, pipe, wire, path } = await piped();
      expect(await enqueue.signal(signal)).toEqual({ code: signal, stdout: '', stderr });
      await pipe.close();
      expect(await bodiesOn(wire)).toEqual([]);
      expect(readdirSync(path('tmp'))).toEqual([]);
    });
  });
});
