import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { eachCase } from '../support/tiers.js';
import { Wire } from '../support/wire.js';
import { bin, CONTROL, downAddress, HOSTILE, jsonOf, project, root } from './support.js';

const COMMANDS = [
  'work',
  'enqueue',
  'stats',
  'list',
  'show',
  'cancel',
  'promote',
  'failed',
  'retry',
  'remove',
  'pause',
  'resume',
  'schedules',
  'trigger',
  'publish',
  'groups',
  'unsubscribe',
  'dashboard',
  'serve',
];

describe('the command line', () => {
  it('is the bin of the package, and tells its version', async () => {
    const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')) as {
      version: string;
      bin: { signalstalk: string };
    };
    expect(join(root, manifest.bin.signalstalk)).toBe(bin);
    expect(readFileSync(bin, 'utf8')).toMatch(/^#!\/usr\/bin\/env node\n/);
    const { run } = project(await downAddress());
    expect(await run('--version')).toEqual({ code: 0, stdout: `${manifest.version}\n`, stderr: '' });
  });

  it.each(COMMANDS)('has an example in the help of %s, and its flags in the manual', async (name) => {
    const { code, stdout } = await project(await downAddress()).call(name, '--help');
    expect(code).toBe(0);
    expect(stdout).toMatch(new RegExp(`Examples?:\n  signalstalk ${name}`));
    const manual = readFileSync(join(root, 'docs/reference/flags.md'), 'utf8');
    for (const flag of stdout.match(/^ {2}--[\w-]+/gm)!) expect(manual).toContain(`\`${flag.trim()}`);
  });

  it('shows the help and exits with 2 when given nothing', async () => {
    const { code, stderr } = await project(await downAddress()).call();
    expect(code).toBe(2);
    expect(stderr).toMatch(/^Usage: signalstalk/);
  });

  it.each([
    [['stat'], /no command or file is named 'stat'\nDid you mean stats\?/],
    [['jobs.ts'], /Cannot find the file jobs\.ts/],
    [['stats', '--wach'], /Did you mean --watch/],
    [['stats', 'extra'], /too many arguments/],
    [['stats', '--servers', 'a:b'], /--servers has the bad address "a:b"/],
    [['work', 'jobs', '--concurrency', '0'], /--concurrency.*whole number from 1/],
    [['work', 'jobs', '--embedded', '--servers', '127.0.0.1:1'], /cannot be used with/],
    [['work', 'jobs', '--port', '0'], /--port goes with --embedded/],
    [['work', 'jobs', '--metrics-host', '127.0.0.1'], /--metrics-host goes with --metrics-port/],
    [['work', 'jobs', '--metrics-port', ''], /--metrics-port.*0 to 65535/],
    [['--servers', '127.0.0.1:1', 'stat'], /Did you mean stats/],
    [['--servers', '127.0.0.1:1', 'serve'], /unknown option '--servers'/],
    [['enqueue'], /either a job's name or --file/],
    [['enqueue', 'task', '--file', 'jobs.jsonl'], /either a job's name or --file/],
    [['enqueue', '--file', 'jobs.jsonl'], /Cannot read jobs\.jsonl: there is no such file/],
    [['enqueue', '--file', 'tmp'], /it is a folder/],
    [['enqueue', 'user:created'], /as in "user\.created"/],
    [['enqueue', 'task', '{id: 1}'], /not JSON.*\nQuote them/],
    [['enqueue', 'task', '--delay', '1.5'], /--delay.*whole number/],
    [['enqueue', 'task', '--pri', ''], /--pri.*whole number/],
    [['enqueue', 'task', '--at', 'tomorrow'], /--at must be an ISO 8601 time, such as .*not "tomorrow"/],
    [['enqueue', 'task', '--at', HOSTILE], /--at must be an ISO 8601 time/],
    [['enqueue', 'task', '--at', '2031-02-30'], /--at must be a date that exists/],
    [['enqueue', '--file', '-', '--at', '9999-01-01'], /--at must be less than 136 years/],
    [['enqueue', 'task', '--at', '2031-01-01', '--delay', '0'], /--at.*cannot be used with.*--delay/],
    [['enqueue', '--file', 'jobs.jsonl', '--wait'], /--wait takes one job/],
    [['enqueue', '-', '--wait'], /--wait takes one job/],
    [['enqueue', 'user:created', '--wait'], /as in "user\.created"/],
    [['schedules', 'all'], /Allowed choices are list/],
    [['trigger'], /missing required argument 'id'/],
    [['failed', '--after', 'x'], /after must be/],
    [['retry'], /ids, or --tube, or --all/],
    [['retry', '1', '--all'], /ids, or --tube, or --all/],
    [['retry', '--tube', 'a', '--tube', 'b'], /Give --tube once/],
    [['list', '--state', 'buried'], /Allowed choices are ready, delayed, running, failed/],
    [['list', '--all', '--limit', '5'], /cannot be used with/],
    [['list', '--after', 'x', '--json'], /after must be/],
    [['list', '--search', 'x'.repeat(1001)], /at most 1000 characters/],
    [['list', ''], /tube/i],
    [['show', HOSTILE], /42@host:port/],
    [['remove', 'x'], /42@host:port/],
    [['pause', 'task', '0'], /whole number from 1/],
    [['serve', '--port', '65536'], /0 to 65535/],
    [['stats', `--${HOSTILE}\n`], /unknown option/],
  ])('refuses %j in at most two lines, with exit code 2', async (args, message) => {
    const { code, stdout, stderr } = await project(await downAddress()).call(...args);
    expect(stderr).toMatch(message);
    expect(stderr).toMatch(/^error: .*\n(.*\n)?$/);
    expect(stderr).not.toMatch(CONTROL);
    expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
  });

  eachCase(2, [
    'stats',
    'failed',
    'retry --all',
    'remove 1',
    'list --json',
    'show 1',
    'cancel 1',
    'promote --all --yes',
    'pause a',
    'resume a',
    'enqueue a',
    'enqueue --file -',
    'enqueue a {} --wait',
    'schedules',
    'trigger a',
  ])('names the address and the fix when %s reaches no server', async (line) => {
    const address = await downAddress();
    const { code, stdout, stderr } = await project(address).run(...line.split(' '));
    expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
    expect(stderr.split('\n')).toEqual([
      expect.stringContaining(`${address}: connection refused`),
      expect.stringMatching(/"signalstalk serve".*install.*beanstalkd/),
      '',
    ]);
  });
});

describe('serve', () => {
  it('takes jobs on loopback, says that it keeps nothing, and exits with 0 on a signal', async () => {
    const serve = project(await downAddress()).start('serve', '--port', '0');
    await serve.says(/^Listening on 127\.0\.0\.1:\d+\..*keeps nothing on disk/);
    const wire = await Wire.open(/[\d.]+:\d+/.exec(serve.stdout)![0]);
    expect(await wire.put('task', '["task"]')).toBe(1);
    expect(await serve.signal('SIGINT')).toMatchObject({ code: 0, stderr: '' });
  });

  it('prints its address as JSON, and refuses a port that is in use', async () => {
    const address = await downAddress();
    const { start, run } = project(address);
    const port = address.split(':')[1]!;
    const serve = start('serve', '--port', port, '--json');
    await serve.says('\n');
    expect(jsonOf(serve)).toEqual({ status: 'listening', address });
    const second = await run('serve', '--port', port);
    expect(second.code).toBe(1);
    expect(second.stderr).toMatch(/is in use\.\nChoose another with --port/);
  });
});
