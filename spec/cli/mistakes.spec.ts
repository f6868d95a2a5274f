import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
// Only the reader can be given a line cut at every place, without a process for each.
import { readJob } from '../../src/cli/enqueue/job.js';
import { failJobs, RECORDS } from '../jobs/admin/fail-jobs.js';
import { clientsOf } from '../support/queues.js';
import { serverProcess } from '../support/servers.js';
import { eachCase, full } from '../support/tiers.js';
import { bin, jsonLines, jsonOf, projectWithServer, worker } from './support.js';

async function withWorker(files?: Record<string, string>) {
  const context = await projectWithServer(files);
  await context.wire.send('watch task');
  const shell = (line: string) => context.launch('sh', '-c', line, process.execPath, bin).ended;
  return { ...context, shell };
}

describe('enqueue with no arguments', () => {
  const ENQUEUE = '"$0" "$1" enqueue task';

  eachCase(1, [[`echo '{"a":1}' | ${ENQUEUE}`], [`${ENQUEUE} < args.json`], [`{ sleep 3; echo 1; } | ${ENQUEUE}`]])(
    'stores nothing in %s',
    async (line) => {
      const { shell, wire } = await withWorker({ 'args.json': '{"a":1}' });
      const { stderr, code } = await shell(line);
      expect(stderr).toMatch(/^error: Standard input is not read.*\n.*\{\}/);
      expect([code, await wire.stats()]).toMatchObject([2, { 'total-jobs': '0' }]);
    },
  );

  eachCase(1, [[`true | ${ENQUEUE}`], [`${ENQUEUE} < /dev/null`]])('stores the job in %s', async (line) => {
    expect(await (await withWorker()).shell(line)).toMatchObject({ code: 0, stderr: '' });
  });

  it('leaves its input to the caller once it is given {}', async () => {
    const { stdout } = await (await withWorker()).shell(`echo left | { ${ENQUEUE} {}; cat; }`);
    expect(stdout).toMatch(/^Stored .*\nleft\n$/);
  });

  it('refuses a name that is a file', async () => {
    const { call, wire } = await withWorker({ task: '["task"]' });
    expect((await call('enqueue', 'task')).stderr).toMatch(/^error: task is a file.*"--file task"/);
    expect(await wire.stats()).toMatchObject({ 'total-jobs': '0' });
    expect(await call('enqueue', 'task', '{}')).toMatchObject({ code: 0, stderr: '' });
  });
});

describe('enqueue warns', () => {
  it.each(['other', 'default'])('that no worker watches the tube %s', async (tube) => {
    const { call, wire } = await withWorker();
    await wire.send('ignore default');
    expect((await call('enqueue', tube, '{}')).stderr).toMatch(`warning: No worker watches the tube ${tube}.`);
  });

  it('once of all the tubes of a file that no worker watches', async () => {
    const lines = ['task', 'a', 'b', 'c', 'd', 'e', 'f', 'a'].map((name) => `["${name}"]\n`).join('');
    const { stderr } = await (await withWorker({ 'jobs.jsonl': lines })).call('enqueue', '--file', 'jobs.jsonl');
    expect(stderr).toMatch(/^warning: No worker watches the tubes a, b, c, d, e and 1 more\..*\n$/);
  });
});

describe('enqueue --file names', () => {
  it.each<[string, string, string | Buffer, RegExp]>([
    ['a last line that is cut off', 'jobs.jsonl', '["task"]\n["task",{"a":1,', /Line 2.*\nIt is cut off/],
    ['a cut within a character', 'jobs.jsonl', Buffer.from('["task","🌍').subarray(0, -1), /It is cut off/],
    ['a cut line with a line end', 'jobs.jsonl', '["task",{"a":"b\n', /it is cut off/],
    ['CSV', 'jobs.txt', 'name,args,\ntask,1,\n', /looks like CSV/],
    ['CSV with quotes and semicolons', 'jobs.txt', '\ufeff"name";"args"\r\n', /looks like CSV/],
    ['CSV of one column', 'jobs.csv', '"name"\n"task"\n', /looks like CSV/],
  ])('%s', async (_title, name, content, cause) => {
    const { code, stderr } = await (await projectWithServer({ [name]: content })).call('enqueue', '--file', name);
    expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringMatching(cause) as unknown });
  });
});

it('names a last line as cut off, wherever it was cut', () => {
  const property = fc.property(fc.jsonValue({ maxDepth: 2 }), (args) => {
    const line = JSON.stringify({ name: 'task', args });
    for (let length = 1; length < line.length; length++) {
      const read = () => readJob(line.slice(0, length).trim(), { file: 'jobs.jsonl', hasLineEnd: false });
      expect(read).toThrow('It is cut off');
    }
  });
  fc.assert(property, { seed: 8, numRuns: 100 });
});

describe('work', () => {
  it('prints a refused job once', async () => {
    const { run, wire } = await projectWithServer({ 'jobs.js': worker() });
    await wire.put('task', 'no JSON');
    const { stdout, stderr } = await run('work', 'jobs.js', '--drain');
    expect((stdout + stderr).match(/cannot be read/g)).toHaveLength(1);
    expect(stdout).toContain('cannot be read');
  });

  it("still tells the consumer's own logger of a refused job", async () => {
    const logger = `logger: { error: (line) => console.error('mine', line) }`;
    const { run, wire } = await projectWithServer({ 'jobs.js': worker(undefined, logger) });
    await wire.put('task', 'no JSON');
    expect((await run('work', 'jobs.js', '--drain')).stderr).toMatch(/mine .*cannot be read/);
  });

  it('cuts a long error in a line of JSON, and keeps its cause', async () => {
    const handler = `() => { throw new Error('x'.repeat(1e6), { cause: new Error('deadlock') }); }`;
    const { run, wire } = await projectWithServer({ 'jobs.js': worker(handler) });
    await wire.put('task', '["task"]');
    const { stdout } = await run('work', 'jobs.js', '--drain', '--json');
    expect(stdout.length).toBeLessThan(9000);
    expect(jsonLines(stdout)).toMatchObject([{ error: { stack: expect.stringContaining('deadlock') as unknown } }]);
  });
});

describe('failed', () => {
  it('never shows a list that it could not read as empty', async () => {
    const { call, server, wire, address } = await projectWithServer();
    await failJobs(clientsOf(server), 'a', 1);
    await wire.send(`pause-tube ${RECORDS} 600`);

    const alone = await call('failed');
    const inPool = await call('failed', '--servers', `${address},${(await serverProcess()).address}`);

    expect(alone).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining('is paused') as unknown });
    expect(inPool.stdout).toContain(`The failed jobs of ${address} are unknown`);
    await call('resume', RECORDS);
    expect(jsonOf(await call('failed', '--json'))).toMatchObject({ jobs: [{ id: 1 }] });
  });

  it('lists a job that is too long to read, with that reason, beside the others', full, async () => {
    const { call, run, server, wire } = await projectWithServer({ 'jobs.js': worker() }, { maxJobSize: 2 ** 30 });
    await failJobs(clientsOf(server), 'a', 1);
    await wire.put('task', Buffer.alloc(520 * 2 ** 20, 'x'));
    await run('work', 'jobs.js', '--drain');

    expect(jsonOf(await call('failed', '--json'))).toMatchObject({
      jobs: [
        {
          body: `${'x'.repeat(1024)}…`,
          error: { message: expect.stringContaining('over the limit of 511 MiB') as unknown },
        },
        { name: 'a' },
      ],
    });
  });
});
