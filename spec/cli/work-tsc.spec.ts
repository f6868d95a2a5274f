import { readdirSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { eachCase, full } from '../support/tiers.js';
import { worker } from './support.js';
import { type Files, METADATA, printed, projectWith, tsconfig } from './typescript-project.js';

const withTsc = (source: string, files?: Files) =>
  projectWith(['typeorm', 'sql.js', 'reflect-metadata', '@types'], source, files);

const METHOD = `
  function logged(_target: object, _key: string, { value }: PropertyDescriptor) { console.log(typeof value); }
  class Mailer { @logged send(): void {} }`;

const STANDARD = `
  function logged(_value: unknown, { kind }: DecoratorContext) { console.log(kind); }
  class Mailer { @logged accessor from = ''; }`;

const FIELDS = `class User { name?: string }\nconsole.log(Object.keys(new User()));`;

/** Prints the metadata of a field of the given type. */
const typeOf = (type: string) => `
  import 'reflect-metadata';
  const show = (target: object, key: string) => console.log(Reflect.getMetadata('design:type', target, key).name);
  class Row { @show field!: ${type} }`;

const ALIASED = {
  'jobs.ts': `import type { Id } from '@/id'; import '@/id'; ${typeOf('Id')}${worker()}`,
  'src/id.ts': 'export type Id = number;',
};
const ALIAS_OPTIONS = { ...METADATA, paths: { '@/*': ['./src/*'] } };

describe('a worker that is compiled as its tsconfig.json says', () => {
  eachCase<[string, string, Files, string]>(1, [
    ['legacy decorators', METHOD, { 'tsconfig.json': tsconfig(METADATA) }, 'function'],
    ['standard decorators', STANDARD, { 'tsconfig.json': tsconfig({ target: 'esnext' }) }, 'accessor'],
    ['decorated fields with metadata, without a tsconfig.json', typeOf('number'), {}, 'Number'],
    [
      'imports of .tsx files that tsc would rewrite',
      'import "./a.tsx";',
      { 'tsconfig.json': tsconfig({ rewriteRelativeImportExtensions: true }), 'a.tsx': 'console.log("a")' },
      'a',
    ],
    [
      'imports of types alone under verbatimModuleSyntax, which load only what has code',
      'import { type A } from "./a.js"; import { type B } from "./b.js"; export { type C } from "./c.js";',
      {
        'tsconfig.json': tsconfig({ verbatimModuleSyntax: true }),
        'a.d.ts': 'export type A = 1;',
        'b.ts': 'export type B = 1; console.log("b");',
        'c.d.ts': 'export type C = 1;',
      },
      'b',
    ],
    ['fields that an old target leaves out', FIELDS, { 'tsconfig.json': tsconfig({ target: 'ES2021' }) }, '[]'],
    ['fields that a new target defines', FIELDS, { 'tsconfig.json': tsconfig({ target: 'es2022' }) }, "[ 'name' ]"],
    [
      'fields that useDefineForClassFields leaves out',
      FIELDS,
      { 'tsconfig.json': tsconfig({ target: 'esnext', useDefineForClassFields: false }) },
      '[]',
    ],
    [
      'a const enum of a declaration file that nothing imports',
      'console.log(Level.High);',
      {
        'tsconfig.json': tsconfig({}, { include: ['types'] }),
        'types/a.d.ts': 'declare const enum Level { High = 7 }',
      },
      '7',
    ],
    [
      "metadata for a type of Node's",
      `import type { UUID } from 'node:crypto'; ${typeOf('UUID')}`,
      { 'tsconfig.json': tsconfig({ ...METADATA, types: ['node'] }) },
      'String',
    ],
    [
      'a tsconfig.json with a byte-order mark, comments and extends',
      '',
      {
        ...ALIASED,
        'tsconfig.json': '\ufeff// ours\r\n{ "extends": "./config/base", /* a comma */ }',
        'config/base.json': tsconfig({ ...METADATA, paths: { '@/*': ['../src/*'] } }),
      },
      'Number',
    ],
    [
      'a tsconfig.json in UTF-16',
      '',
      { ...ALIASED, 'tsconfig.json': Buffer.from(`\ufeff${tsconfig(ALIAS_OPTIONS)}`, 'utf16le') },
      'Number',
    ],
    [
      'paths from baseUrl',
      '',
      { ...ALIASED, 'tsconfig.json': tsconfig({ ...METADATA, baseUrl: 'src', paths: { '@/*': ['*'] } }) },
      'Number',
    ],
    [
      'paths from ${configDir}',
      '',
      { ...ALIASED, 'tsconfig.json': tsconfig({ ...METADATA, paths: { '@/*': ['${configDir}/src/*'] } }) },
      'Number',
    ],
    [
      'the options of the referenced project that includes it',
      '',
      {
        ...ALIASED,
        'tsconfig.json': '{"files":[],"references":[{"path":"./tsconfig.web.json"},{"path":"./tsconfig.node.json"}]}',
        'tsconfig.web.json': tsconfig({}, { include: ['web'] }),
        'tsconfig.node.json': tsconfig(ALIAS_OPTIONS, { include: ['jobs.ts', 'src'] }),
      },
      'Number',
    ],
    [
      'an import from a referenced project, with the options of that project',
      'import "./mail/index.js";',
      {
        'tsconfig.json': tsconfig({}, { files: ['jobs.ts'], references: [{ path: 'mail' }] }),
        'mail/tsconfig.json': tsconfig({ ...METADATA, composite: true }),
        'mail/index.ts': METHOD,
      },
      'function',
    ],
    [
      'a computed import of a file that tsconfig.json leaves out',
      'await import(`./plugins/${"mail"}.js`);',
      { 'tsconfig.json': tsconfig(METADATA, { include: ['src'] }), 'plugins/mail.ts': METHOD },
      'function',
    ],
    [
      'JSX that tsconfig.json leaves to a bundler',
      'import "./mail";',
      {
        'tsconfig.json': tsconfig({ jsx: 'preserve', jsxImportSource: 'view' }),
        'mail.tsx': 'console.log(<p />)',
        'node_modules/view/jsx-runtime.js': 'exports.jsx = (tag) => tag;',
      },
      'p',
    ],
    [
      'type errors, and a syntax error in a file that it does not import',
      `const id: number = 'a'; import { Missing } from 'nowhere'; let b: Missing; ${METHOD}`,
      { 'tsconfig.json': tsconfig({ ...METADATA, noEmitOnError: true }), 'draft.ts': 'const = ' },
      'function',
    ],
  ])('may have %s', async (_title, source, files, output) => {
    expect(await (await withTsc(source, files)).load()).toEqual(printed(output));
  });

  it(
    'leaves nothing in the project, whatever tsconfig.json would write, also when two start at once',
    full,
    async () => {
      const output = {
        outDir: 'out',
        rootDir: 'src',
        declarationDir: 'types',
        tsBuildInfoFile: 'info',
        outFile: 'a.js',
      };
      const flags = { composite: true, emitDeclarationOnly: true, inlineSourceMap: true, importHelpers: true };
      const { path, run } = await withTsc(METHOD, {
        'tsconfig.json': tsconfig({ ...METADATA, ...output, ...flags, generateTrace: 'trace' }),
      });
      const listing = () => ['.', 'node_modules', 'tmp'].map((folder) => readdirSync(path(folder)));
      const before = listing();
      for (const { stdout, stderr } of await Promise.all([1, 2].map(() => run('jobs', '--embedded', '--drain')))) {
        expect(stdout).toMatch(/^function$/m);
        expect(stderr).not.toContain('warning');
      }
      expect(listing()).toEqual(before);
    },
  );

  it.each<[string, Files, RegExp]>([
    ['a syntax error', { 'a.ts': '\nconst a: = 1' }, /a\.ts:2:10: Type expected.*tsc \d/],
    [
      'a broken tsconfig.json',
      { 'tsconfig.json': '{\n"compilerOptions": {} "files": [] }' },
      /tsconfig\.json:2:23: ','/,
    ],
    ['a missing base', { 'tsconfig.json': '{"extends":"./gone"}' }, /tsconfig\.json:1:12: File '\.\/gone' not found/],
  ])('is not run with %s', full, async (_title, files, message) => {
    const { code, stdout, stderr } = await (
      await withTsc('import "./a";', { 'a.ts': 'console.log(1)', ...files })
    ).load();
    expect(stderr).toMatch(message);
    expect(stderr).not.toMatch(/\n +at /);
    expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
  });

  it('comes with a warning for a misspelt option', full, async () => {
    const { code, stderr } = await (await withTsc('', { 'tsconfig.json': tsconfig({ emitMetadata: true }) })).load();
    expect(stderr).toMatch(/^warning: .*tsconfig\.json:1:21: Unknown compiler option 'emitMetadata'.*\n$/);
    expect(code).toBe(0);
  });

  it('needs no temporary folder', full, async () => {
    const { env, path, load } = await withTsc('import "./a";', { 'a.ts': 'console.log(1 as number)' });
    env.TMPDIR = path('gone');
    expect(await load()).toEqual(printed('1'));
  });

  it("does not depend on the project's own TypeScript", full, async () => {
    const { load } = await projectWith([], 'console.log(1 as number);', {
      'node_modules/typescript/package.json': '{"version":"4.9.5","bin":{"tsc":"tsc.js"}}',
      'node_modules/typescript/tsc.js': 'console.log("broken")',
    });
    expect(await load()).toEqual(printed('1'));
  });

  /** Loads a worker whose compiler's process runs `code` first. */
  async function loadWithPreload(code: string) {
    const { env, load } = await projectWith([], 'console.log("ran");', {
      'preload.cjs': `if (process.argv[1]?.includes('compiler')) { ${code} }`,
    });
    env.NODE_OPTIONS = '--require ./preload.cjs';
    return load();
  }

  it('runs though what is preloaded prints in the compiler', full, async () => {
    expect(await loadWithPreload('console.log("out"); console.error("err");')).toEqual(printed('ran'));
  });

  it('is not run if the compiler fails, and says why', full, async () => {
    const { code, stdout, stderr } = await loadWithPreload('console.error("broken"); process.exit(1);');
    expect(stderr).toBe('error: Cannot load jobs.ts:\nThe compiler failed: broken\n');
    expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
  });

  it('stops quietly when Ctrl-C ends the compiler too', full, async () => {
    const interrupt = 'for (const id of [process.ppid, process.pid]) process.kill(id, "SIGINT");';
    expect(await loadWithPreload(interrupt)).toEqual(printed(''));
  });
});

describe.each(['module', 'commonjs'])('TypeORM entities in a package of type %s', (type) => {
  const ENTITIES = {
    'package.json': JSON.stringify({ type }),
    'tsconfig.json': tsconfig({ ...METADATA, target: 'es2021', strict: true }),
    'kinds.ts': `export enum Role { Admin = 'admin' }\nexport type Cents = number;`,
    'entities/user.ts': `
      import { Column, Entity, OneToMany, PrimaryGeneratedColumn } from 'typeorm';
      import { Cents, Role } from '../kinds';
      import { Post } from './post';
      @Entity() export class User {
        @PrimaryGeneratedColumn() id!: number;
        @Column() role!: Role;
        @Column() balance!: Cents;
        @Column() since!: Date;
        @OneToMany(() => Post, (post) => post.author) posts!: Post[];
      }`,
    'entities/post.ts': `
      import { Entity, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
      import { User } from './user';
      @Entity() export class Post {
        @PrimaryGeneratedColumn() id!: number;
        @ManyToOne(() => User, (user) => user.posts) author!: User;
      }`,
    'entities/post.js': 'console.log("stale");',
  };
  const USER = `import { User } from './entities/user';`;
  const GLOB = `[__dirname + '/entities/*.{ts,js}']`;

  it.each([
    ['imported', `${USER} import { Post } from './entities/post';`, '[User, Post]'],
    ['found by a glob, and imported', USER, GLOB],
    ['found by a glob first', '', GLOB],
  ])('get their column types when they are %s', full, async (_title, imports, entities) => {
    const source = `
      import { DataSource } from 'typeorm';
      ${imports}
      const db = await new DataSource({ type: 'sqljs', synchronize: true, entities: ${entities} }).initialize();
      const columns = await db.query("select name, lower(type) as type from pragma_table_info('user')");
      console.log(columns.map(({ name, type }) => name + ' ' + type).join(', '));
      console.log(await db.getRepository((await import('./entities/user')).User).find({ relations: { posts: true } }));`;
    const { load } = await withTsc(source, ENTITIES);
    expect(await load()).toEqual(printed('id integer, role varchar, balance integer, since datetime\n[]'));
  });
});
