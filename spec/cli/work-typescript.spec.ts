import { describe, expect, it } from 'vitest';
import { eachCase, full } from '../support/tiers.js';
import { worker } from './support.js';
import { type Files, printed, projectWith, tsconfig } from './typescript-project.js';

const STALE = 'console.log("stale");';

describe('a TypeScript worker', () => {
  eachCase<[string, string, Files, string]>(1, [
    [
      'runs the source, not the stale JavaScript beside it',
      'import "./a.js"; import "./b"; import "@/c.mjs"; require("./d"); await import("./e.js");',
      {
        'tsconfig.json': tsconfig({ paths: { '@/*': ['./*'] } }),
        ...Object.fromEntries(['jobs.js', 'a.js', 'b.js', 'c.mjs', 'd/index.js', 'e.js'].map((name) => [name, STALE])),
        ...Object.fromEntries(
          ['a.ts', 'b.ts', 'c.mts', 'd/index.ts', 'e.ts'].map((name) => [name, `console.log('${name[0]!}')`]),
        ),
      },
      'a\nb\nc\nd\ne',
    ],
    [
      'runs the JavaScript of a package that ships its sources too',
      'import "both";',
      { 'node_modules/both/index.js': 'console.log("js")', 'node_modules/both/index.ts': 'console.log("ts")' },
      'js',
    ],
    [
      'follows the paths of a referenced project',
      'import "~/a";',
      {
        'tsconfig.json': '{"files":[],"references":[{"path":"./tsconfig.app.json"},{"path":"."}]}',
        'tsconfig.app.json': tsconfig({ paths: { '~/*': ['./src/*'] } }),
        'src/a.ts': 'console.log("a")',
      },
      'a',
    ],
    [
      'sees an export change',
      'import { count, add } from "./a"; console.log(count, add(), count);',
      { 'a.ts': 'export let count = 0; export const add = () => ++count;' },
      '0 1 1',
    ],
    [
      'waits for a file that another import is still loading',
      'console.log(await Promise.all([1, 2].map(async () => (await import("./a")).value)));',
      { 'a.ts': 'import "node:os"; export const value = await new Promise((done) => setImmediate(done, 1));' },
      '[ 1, 1 ]',
    ],
    [
      'may be in a cycle with JavaScript',
      'import { a } from "./a"; console.log(a());',
      {
        'package.json': '{}',
        'a.ts': 'import { b } from "./b.js"; export const name = "a"; export const a = () => b();',
        'b.js': 'import { name } from "./a"; export const b = () => name;',
      },
      'a',
    ],
    [
      'may mix import and require',
      'import a = require("./a"); import b from "./b.cjs"; import c from "./c.json"; console.log(a, b, c.c);',
      { 'a.ts': 'export = 1;', 'b.cts': 'module.exports = 2;', 'c.json': '{"c":3}' },
      '1 2 3',
    ],
    [
      'may call what it imports with a star, as it can without esModuleInterop',
      'import * as star from "old"; import plain from "old"; console.log(star(), star.version, plain());',
      { 'node_modules/old/index.js': 'module.exports = () => 1; module.exports.version = 2;' },
      '1 2 1',
    ],
    [
      'gets one copy of signalstalk from import and require',
      'import { Signal } from "signalstalk"; import "./a.cts"; console.log(globalThis.Required === Signal);',
      { 'a.cts': 'globalThis.Required = require("signalstalk").Signal;' },
      'true',
    ],
    [
      'gets the build of a package that Node would, wherever its types are',
      'import dual from "dual"; console.log(dual, require("dual"));',
      {
        'node_modules/dual/package.json': '{"exports":{"types":"./a.d.ts","import":"./a.mjs","require":"./b.js"}}',
        'node_modules/dual/a.d.ts': 'export default "";',
        'node_modules/dual/a.js': 'module.exports = "beside the types";',
        'node_modules/dual/a.mjs': 'export default await "imported";',
        'node_modules/dual/b.js': 'module.exports = "required";',
      },
      'imported required',
    ],
    [
      'gets a default from a package that was compiled to CommonJS, whether or not it has one',
      'import one from "one"; import none, { a } from "none"; console.log(one, none.a, a);',
      {
        'node_modules/one/index.js': 'exports.__esModule = true; exports.default = 1;',
        'node_modules/none/index.js': 'exports.__esModule = true; Object.assign(exports, { a: 2 });',
      },
      '1 2 2',
    ],
    [
      'may use import.meta and top-level await in a CommonJS package, and declare its own require',
      `import { createRequire } from 'node:module';
       const require = createRequire(import.meta.url);
       console.log(await require('./a').a, import.meta.dirname === __dirname, import.meta.resolve('./a.js').slice(-4));`,
      {
        'package.json': '{}',
        'a.ts': 'import { b } from "./b.mjs"; export const a = b;',
        'b.mts': 'export const b = 1;',
      },
      '1 true a.ts',
    ],
    [
      'may import or require an ES module in JavaScript that imports TypeScript',
      'import { a } from "./imported.js"; console.log(a, require("./required.js").a);',
      {
        'imported.js': 'export { a } from "./a";',
        'required.js': 'export { a } from "./a";',
        'a.ts': 'export const a = 1;',
      },
      '1 1',
    ],
    [
      'runs a file once, however it is reached',
      `import "./a"; import load from "loader";
       require("./a.js"); await import("./a.ts"); await load(new URL("a.ts", import.meta.url).href);`,
      { 'a.ts': 'console.log("a");', 'node_modules/loader/index.js': 'module.exports = (url) => import(url);' },
      'a',
    ],
    [
      'gets the very class that a file exports, from each require',
      `import Imported from "./a.cjs"; import "./b.cjs";
       console.log(require("./a.cjs") === Imported, globalThis.Required === Imported, require("./a.cjs").count());`,
      {
        'a.cts': 'module.exports = class { static #count = 1; static count() { return this.#count; } }',
        'b.cts': 'globalThis.Required = require("./a.cjs");',
      },
      'true true 1',
    ],
    [
      'may wrap JavaScript or a package of its own name',
      'import { a } from "./a"; import { old } from "./old"; console.log(a, old);',
      {
        'package.json': '{}',
        'tsconfig.json': tsconfig({ paths: { '*': ['./*'] } }),
        'a.ts': 'import wrapped from "./a.js"; export const a = wrapped;',
        'a.js': 'module.exports = "a";',
        'old.ts': 'import wrapped from "old"; export const old = wrapped;',
        'node_modules/old/index.js': 'module.exports = "old";',
      },
      'a old',
    ],
    ['finds a .tsx file by its compiled name', 'import "./a.js";', { 'a.tsx': 'console.log("a")' }, 'a'],
    [
      'loads a package, and not the declarations that paths gives for it',
      'import old from "old"; console.log(old());',
      {
        'tsconfig.json': tsconfig({ paths: { old: ['./old.d.ts'] } }),
        'old.d.ts': 'export default function old(): number;',
        'node_modules/old/index.js': 'module.exports = () => 1;',
      },
      '1',
    ],
    [
      'serves a library that requires a file without its extension',
      'import load from "loader"; console.log(load(__dirname + "/a").a);',
      { 'a.ts': 'export const a: number = 1;', 'node_modules/loader/index.js': 'module.exports = require;' },
      '1',
    ],
    [
      'has legacy decorators where there is no tsconfig.json',
      `function logged(_target: object, _key: string, { value }: PropertyDescriptor) { console.log(typeof value); }
       function inject(_target: object, _key: string, index: number) { console.log(index); }
       class Mailer { @logged send(@inject _to: string): void {} }`,
      {},
      '0\nfunction',
    ],
    [
      'stays in strict mode, after a #! line',
      '#!/usr/bin/env node\n// A comment.\nconsole.log((function () { return this; })());',
      {},
      'undefined',
    ],
  ])('%s', async (_title, source, files, output) => {
    expect(await (await projectWith([], source, files)).load()).toEqual(printed(output));
  });

  it.each([
    ['commonjs', 'module', 'as written'],
    ['nodenext', 'commonjs', 'as written'],
    ['nodenext', 'module', 'first'],
    ['esnext', 'commonjs', 'first'],
  ])('with module %s, in a package of type %s, runs imports %s', full, async (module, type, order) => {
    const { load } = await projectWith([], 'import { b } from "./main.js"; console.log(b);', {
      'package.json': JSON.stringify({ type }),
      'tsconfig.json': tsconfig({ module }),
      'main.ts': 'export default console.log(1); import "./a.js"; console.log(2); export * from "./b.js";',
      'a.ts': 'console.log("a");',
      'b.ts': 'console.log("b"); export const b = 3;',
    });
    expect(await load()).toEqual(printed(order === 'first' ? 'a\nb\n1\n2\n3' : '1\na\n2\nb\n3'));
  });

  it("gives the source's line and column in a job's stack", async () => {
    const { load, path } = await projectWith([], '', {
      'jobs.ts': `import { fail } from './my é%20 (1)/a';\ntype A = 1;${worker('(_: A) => fail()')}
        await new Producer().enqueue('task');`,
      'my é%20 (1)/a.ts': 'enum A { B }\ninterface C {\n}\n\nexport function fail(a?: A): C { throw new Error("no"); }',
    });
    const { error } = JSON.parse((await load()).stdout) as { error: { stack: string } };
    const [, first, second] = error.stack.split('\n');
    expect(first).toContain(`fail (${path('my é%20 (1)/a.ts')}:5:40)`);
    expect(second).toContain(`${path('jobs.ts')}:4:61`);
  });

  it('gives the column on the first line too', full, async () => {
    const { stderr } = await (await projectWith([], 'const a: number = 1; throw new Error("no");')).load();
    expect(stderr).toMatch(/Error: no\n +at .*jobs\.ts:1:28\)?\n$/);
  });
});

describe('decorators', () => {
  const METHOD = `
    function logged(_target: object, _key: string, { value }: PropertyDescriptor) { console.log(typeof value); }
    class Mailer { @logged send(): void {} }
    console.log(typeof new Mailer().send);`;
  const load = async (options: object, source = METHOD) => {
    const files = { 'a.ts': source, 'tsconfig.json': tsconfig(options) };
    return (await projectWith([], `import './a'; ${source}`, files)).load();
  };

  it('get the descriptor of a method', async () => {
    expect(await load({ experimentalDecorators: true })).toEqual(printed('function\n'.repeat(4).trim()));
  });
});
