import { once } from 'node:events';
import { connect } from 'node:net';
import { describe, expect, it, onTestFinished } from 'vitest';
import { serverProcess } from '../support/servers.js';
import { eachCase, full } from '../support/tiers.js';
import { Wire } from '../support/wire.js';
import {
  CONTROL,
  downAddress,
  HOSTILE,
  jsonLines,
  project,
  projectWithServer,
  type Running,
  worker,
} from './support.js';

const METRICS = ['jobs.js', '--metrics-port', '0'];
const INPUT = `new Promise((go) => process.stdin.once('data', go))`;
const OUTCOMES = 'signalstalk_worker_outcomes_total';
const DURATION = 'signalstalk_worker_job_duration_seconds';

/** A worker with a handler for each of these names, which all share the tube `task`. */
const handling = (names: string[]) => `
import { Consumer } from 'signalstalk/jobs';
export default ${JSON.stringify(names)}.reduce((all, name) => all.job(name, () => {}, { tube: 'task' }), new Consumer({ backoff: 3600 }));`;

async function siteOf(work: Running) {
  const address = /http:\/\/127\.0\.0\.\d:\d+\//;
  await work.says(address);
  const url = address.exec(work.stdout)![0];
  const metrics = async () => (await fetch(`${url}metrics`)).text();
  const health = async () => {
    const response = await fetch(`${url}health`);
    return [response.status, ((await response.json()) as { status: string }).status];
  };
  const ended = (count: number) => expect.poll(() => work.stdout.match(/ attempt \d/g)?.length).toBe(count);
  return { url, port: Number(new URL(url).port), metrics, health, ended };
}

const samplesOf = (text: string) => text.split('\n').filter((line) => /^\w/.test(line));
const countsOf = (text: string) => samplesOf(text).filter((line) => line.startsWith(`${DURATION}_count`));

eachCase(
  1,
  [[], ['--processes', '2']].map((flags) => [flags]),
)('/ready says whether a server is reached, with %j', async (flags) => {
  const server = await serverProcess();
  const { url, health } = await siteOf(
    project(server.address, { 'jobs.js': handling(['task']) }).start(...METRICS, ...flags),
  );
  const ready = async () => (await fetch(`${url}ready`)).status;
  await expect.poll(ready).toBe(200);

  await server.kill();
  await expect.poll(ready).toBe(503);
  expect(await health()).toEqual([200, 'working']);

  await server.restart();
  await expect.poll(ready).toBe(200);
});

describe("a worker's metrics", () => {
  it('count outcomes and durations by name', async () => {
    const handler = `async ({ fail, ms }) => { if (fail) throw new Error('no'); await new Promise((go) => setTimeout(go, ms)); }`;
    const { start, wire } = await projectWithServer({ 'jobs.js': worker(handler, 'attempts: 3, backoff: 0') });
    for (const args of [{ fail: true }, { ms: 300 }]) await wire.put('task', JSON.stringify(['task', args]));
    const { url, metrics, ended } = await siteOf(start(...METRICS));
    await ended(4);
    const samples = samplesOf(await metrics());
    expect(samples.slice(0, 4)).toEqual([
      `${OUTCOMES}{name="task",status="completed"} 1`,
      `${OUTCOMES}{name="task",status="retrying"} 2`,
      `${OUTCOMES}{name="task",status="failed"} 1`,
      `${OUTCOMES}{name="task",status="interrupted"} 0`,
    ]);
    const valueOf = (series: string) => Number(samples.find((line) => line.includes(series))!.split(' ')[1]);
    expect(valueOf('le="0.25"')).toBeLessThanOrEqual(3);
    expect(['le="60"', 'le="+Inf"', '_count{name="task"}'].map(valueOf)).toEqual([4, 4, 4]);
    expect(valueOf('_sum{name="task"}')).toSatisfy((seconds: number) => seconds > 0.25 && seconds < 60);
    const { headers } = await fetch(`${url}metrics?a=b`);
    expect(headers.get('content-type')).toBe('text/plain; version=0.0.4; charset=utf-8');
  });

  it('keep any name within its label, and give no series twice', async () => {
    const names = ['a"} 1\nb\\', HOSTILE, '\ud800', '\ud801', `${'x'.repeat(200)}1`, `${'x'.repeat(200)}2`];
    const { start, wire } = await projectWithServer({ 'jobs.js': handling(names) });
    for (const name of names) await wire.put('task', JSON.stringify([name]));
    const { metrics, ended } = await siteOf(start(...METRICS));
    await ended(names.length);
    const text = await metrics();
    expect(text).not.toMatch(CONTROL);
    expect(countsOf(text).map((line) => line.slice(`${DURATION}_count`.length))).toEqual([
      String.raw`{name="a\"} 1\\nb\\"} 1`,
      expect.stringContaining(String.raw`{name="a\\u001b`),
      '{name="\ufffd"} 2',
      `{name="${'x'.repeat(200)}…"} 2`,
    ]);
  });

  it('have room for 500 names, of which those with no handler take none', full, async () => {
    const names = Array.from({ length: 503 }, (_, index) => `known${index}`);
    const { start, wire } = await projectWithServer({ 'jobs.js': handling(names) });
    for (const name of ['stranger1', 'stranger2', ...names, 'known0']) await wire.put('task', JSON.stringify([name]));
    const { metrics, ended } = await siteOf(start(...METRICS));
    await ended(506);
    const counts = countsOf(await metrics());
    expect(counts).toHaveLength(501);
    expect(counts.slice(0, 2)).toEqual([`${DURATION}_count{name="(other)"} 5`, `${DURATION}_count{name="known0"} 2`]);
    expect(counts.at(-1)).toContain('known499');
  });
});

describe("a worker's health check", () => {
  it('passes between loading and stopping', async () => {
    const source = `await ${INPUT}; ${worker(`() => { console.log('running'); return ${INPUT}; }`)}`;
    const { start, wire } = await projectWithServer({ 'jobs.js': source });
    await wire.put('task', '["task"]');
    const work = start(...METRICS);
    const { health } = await siteOf(work);
    expect(await health()).toEqual([503, 'loading']);
    work.child.stdin.write('go');
    await Promise.all([work.says('running'), work.says('Working')]);
    expect(await health()).toEqual([200, 'working']);
    const ended = work.signal('SIGTERM');
    await work.says('Stopping');
    expect(await health()).toEqual([503, 'stopping']);
    work.child.stdin.write('go');
    expect((await ended).code).toBe(0);
  });

  it('passes through an outage, which the worker logs', async () => {
    const { start, server } = await projectWithServer({ 'jobs.js': worker() });
    await server.kill();
    const work = start(...METRICS);
    const { health, ended } = await siteOf(work);
    await work.says('No server can be reached yet');
    expect(await health()).toEqual([200, 'working']);
    await server.restart();
    await (await Wire.open(server.address)).put('task', '["task"]');
    await ended(1);
  });

  it('fails once the file has stopped its consumer, and keeps no process alive', full, async () => {
    const source = `${worker().replace('export default', 'const consumer =')}
      process.stdin.once('data', () => consumer.stop().then(() => console.log('stopped')));
      export default consumer;`;
    const work = (await projectWithServer({ 'jobs.js': source })).start(...METRICS);
    const { health, port } = await siteOf(work);
    await work.says('Working');
    work.child.stdin.write('stop');
    await work.says('stopped');
    const client = connect(port, '127.0.0.1').on('error', () => undefined);
    const talking = setInterval(() => client.write('GET /health HTTP/1.1\r\nHost: a\r\n\r\n'), 50);
    onTestFinished(() => clearInterval(talking));
    await once(client, 'data');
    expect(await health()).toEqual([503, 'stopped']);
    work.child.stdin.end();
    expect((await work.ended).code).toBe(0);
  });
});

describe("a worker's listener", () => {
  it('is on the given host, prints its URL as JSON, and serves nothing else', async () => {
    const { start } = project(await downAddress(), { 'jobs.js': worker() });
    const work = start(...METRICS, '--json', '--embedded', '--metrics-host', '127.0.0.1');
    const { url } = await siteOf(work);
    expect(jsonLines(work.stdout)[1]).toEqual({ status: 'listening', url });
    await work.says('Working');
    const statusOf = async (path: string, method: string) => (await fetch(url + path, { method })).status;
    expect(await statusOf('health', 'HEAD')).toBe(200);
    expect(await statusOf('health', 'POST')).toBe(405);
    expect(await statusOf('%', 'GET')).toBe(404);
  });

  it('does not hide a file that never finishes loading', full, async () => {
    const { run } = project(await downAddress(), { 'jobs.js': 'await new Promise(() => {})' });
    expect((await run(...METRICS)).stderr).toContain('never finished loading');
  });

  it('fails before the file loads if its port is in use or its host is empty', full, async () => {
    const { start, run } = project(await downAddress(), { 'jobs.js': `console.log('loaded'); ${worker()}` });
    const { port } = await siteOf(start(...METRICS));
    expect(await run('jobs.js', '--metrics-port', `${port}`)).toEqual({
      code: 1,
      stdout: '',
      stderr: `error: Port ${port} is in use.\nChoose another with --metrics-port, or a free one with --metrics-port 0.\n`,
    });
    const empty = await run('jobs.js', '--metrics-port', `${port}`, '--metrics-host', '');
    expect(empty).toMatchObject({ code: 2, stdout: '' });
    expect(empty.stderr).toContain('--metrics-host is empty');
  });
});
