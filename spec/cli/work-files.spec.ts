import { describe, expect, it } from 'vitest';
import { eachCase, full } from '../support/tiers.js';
import { downAddress, project, projectWithServer, worker } from './support.js';

const TYPED = `enum Kind { One }\n${worker('(args: { id?: number }): Kind => Kind.One')}`;
const REQUIRED = `const consumer = new (require('signalstalk/jobs').Consumer)().job('task', () => {});`;

describe('the file of a worker', () => {
  eachCase<[string, string, Record<string, string>]>(2, [
    ['TypeScript with no extension given', 'jobs', { 'jobs.ts': TYPED }],
    ['a folder with an index', 'jobs', { 'jobs/index.js': worker() }],
    ['a name with spaces and signs', 'my #1 100%.js', { 'my #1 100%.js': worker() }],
    ['TypeScript in a CommonJS project', 'jobs.ts', { 'jobs.ts': TYPED, 'package.json': '{}' }],
    ['CommonJS', 'jobs', { 'jobs.cjs': `${REQUIRED} module.exports = consumer;` }],
    ['CommonJS in TypeScript', 'jobs', { 'jobs.cts': `${REQUIRED} module.exports = consumer;` }],
    [
      'compiled to CommonJS',
      'jobs',
      { 'jobs.cjs': `${REQUIRED} exports.__esModule = true; exports.default = consumer;` },
    ],
    ['JavaScript that imports TypeScript', 'jobs', { 'jobs.js': 'export { default } from "./a.ts"', 'a.ts': TYPED }],
    [
      'JavaScript that imports TypeScript that imports a type',
      'jobs',
      {
        'jobs.js': 'export { default } from "./a.ts"',
        'a.ts': `import { Args } from './b.ts'; ${worker('(args: Args) => {}')}`,
        'b.ts': 'export interface Args {}',
      },
    ],
    [
      'TypeScript with decorated fields',
      'jobs',
      {
        'jobs.ts': `const column = () => {}; class User { @column name!: string; @column age: number } new User(); ${TYPED}`,
      },
    ],
    [
      'TypeScript with path aliases',
      'jobs',
      {
        'jobs.ts': 'export { default } from "@/a.js"',
        'src/a.ts': TYPED,
        'tsconfig.json': '{"compilerOptions":{"paths":{"@/*":["./src/*"]}}}',
      },
    ],
  ])('may be %s', async (_title, name, files) => {
    const { run, wire } = await projectWithServer(files);
    await wire.put('task', '["task"]');
    const { code, stdout, stderr } = await run(name, '--drain');
    expect(stderr).toBe(`Working on ${name} until no job is ready.\n`);
    expect(stdout).toContain('completed');
    expect(code).toBe(0);
  });

  it('gets the same stacks in TypeScript as in JavaScript', full, async () => {
    const source = `try { Buffer.alloc(-1) } catch ({ stack }) { console.log(Error.stackTraceLimit, stack.split('jobs.')[0]) }`;
    const { run } = project(await downAddress(), { 'jobs.js': source, 'jobs.ts': source });
    const withoutLastLine = async (name: string) => (await run(name)).stdout.replace(/.*\n$/, '');
    const stack = await withoutLastLine('jobs.js');
    expect(stack).toMatch(/^10 RangeError \[ERR_OUT_OF_RANGE\].*\n +at /);
    expect(await withoutLastLine('jobs.ts')).toBe(stack);
  });

  it('does not hide a command of the same name', async () => {
    const { call, run } = await projectWithServer({ 'stats.js': 'throw new Error("loaded")' });
    expect((await call('stats')).code).toBe(0);
    expect((await run('./stats')).stderr).toContain('loaded');
  });

  eachCase(2, [
    ['jobs.js', 'export default { a: 1 }', /must default-export a Consumer, not \{ a: 1 \}/],
    ['jobs.ts', 'export const a = 1', /must default-export a Consumer\.\n/],
    ['jobs.ts', worker().replace('default', 'const mail ='), /"export default mail"/],
    ['jobs.js', 'import { Consumer } from "signalstalk/jobs"; export default new Consumer()', /has no jobs/],
    ['jobs.js', 'await new Promise(() => {})', /never finished loading/],
    ['jobs.js', '\nconst = 1', /jobs\.js:2/],
    ['jobs.cjs', '\nconst = 1', /jobs\.cjs:2/],
    ['jobs.ts', '\nconst a: = 1', /jobs\.ts:2/],
    ['jobs.js', 'import "not-installed"', /not-installed/],
    ['jobs.ts', 'type A = 1;\n\nthrow new Error("no", { cause: "why" })', /Error: no\n +at .*jobs\.ts:3[^]*why/],
    ['jobs.js', 'throw undefined', /Cannot load jobs\.js:\nundefined/],
  ])('fails with the cause when %s is %j', async (name, source, message) => {
    const { code, stderr } = await project(await downAddress(), { [name]: source }).run(name);
    expect(stderr).toMatch(message);
    expect(stderr).not.toMatch(/node:internal|node_modules|dist\/cli/);
    expect(code).toBe(1);
  });

  eachCase(1, ['jobs.js', 'jobs.cjs', 'jobs.ts'])('is run only once when %s throws', async (name) => {
    const { stdout, stderr } = await project(await downAddress(), {
      [name]: 'console.log("ran"); JSON.parse("{")',
    }).run(name);
    expect(stdout).toBe('ran\n');
    expect(stderr).toContain(`${name}:1`);
  });

  it('is given up on a signal while it loads, before any job is taken', async () => {
    const slow = `console.log('loading'); await new Promise(() => setInterval(() => {}, 1000)); ${worker()}`;
    const work = project(await downAddress(), { 'jobs.js': slow }).start('jobs');
    await work.says('loading');
    expect(await work.signal('SIGTERM')).toEqual({ code: 0, stdout: 'loading\n', stderr: '' });
  });
});
