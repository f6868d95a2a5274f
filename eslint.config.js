import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import { builtinModules } from 'node:module';
import ts from 'typescript-eslint';
import { noImportCircles } from './scripts/lint/no-import-circles.js';

/** Each folder of `src`, and the folders that it may import. docs/contributing/architecture.md draws this. */
const layers = {
  common: [],
  signal: ['common'],
  phases: ['common', 'signal'],
  records: ['common', 'phases'],
  beanstalk: ['common'],
  jobs: ['common', 'beanstalk', 'signal'],
  embedded: ['common', 'beanstalk'],
  outbox: ['common', 'beanstalk', 'jobs'],
  testing: ['common', 'jobs', 'embedded', 'outbox'],
  dashboard: ['common', 'jobs', 'outbox'],
  otel: ['common', 'jobs'],
  nestjs: ['common', 'jobs', 'phases'],
  cli: ['common', 'beanstalk', 'jobs', 'embedded', 'dashboard'],
};

/** The same for the folders within `jobs`, `outbox` and `records`, among themselves. */
const innerLayers = {
  jobs: {
    model: [],
    protocol: ['model'],
    frameworks: ['model', 'protocol'],
    reports: ['model', 'protocol'],
    schedules: ['model', 'protocol'],
    events: ['model', 'protocol'],
    limits: ['model', 'protocol'],
    producer: ['model', 'protocol', 'reports', 'events'],
    worker: ['model', 'protocol', 'reports', 'schedules', 'events', 'limits'],
    admin: ['model', 'protocol', 'reports', 'schedules', 'events', 'producer'],
    internal: ['model', 'protocol', 'reports', 'schedules', 'events', 'producer', 'worker', 'index'],
  },
  outbox: {
    database: [],
    table: ['database'],
    backlog: ['database', 'table'],
    history: ['database', 'table', 'backlog'],
    relay: ['database', 'table'],
  },
  records: { sequelize: [], typeorm: [] },
};

/** Packages that belong to one folder. */
const owners = {
  fivebeans: 'beanstalk',
  sequelize: 'records/sequelize',
  typeorm: 'records/typeorm',
  'cron-parser': 'jobs/schedules',
  '@opentelemetry/api': 'otel',
  '@nestjs': 'nestjs',
  commander: 'cli',
  'encoding-sniffer': 'cli',
  typescript: 'cli',
};

const inBrowser = ['common', 'signal', 'phases'];
/** The files of `common` that need Node, and that the root entry point therefore does without. */
const commonForNode = ['async-context', 'checks', 'option-names', 'real-time', 'waiting', 'watchdog'];
const noNode = {
  regex: `^(node:|(${builtinModules.join('|')})$|\\.\\./common/(${commonForNode.join('|')})\\.js$)`,
  message: 'The root entry point runs in a browser.',
};

const fakeable = ['Timeout', 'Interval', 'Immediate']
  .flatMap((kind) => [`set${kind}`, `clear${kind}`])
  .concat('performance', 'queueMicrotask');

const noUnderscore = {
  selector: ':matches(MemberExpression[property.name=/^_/], MethodDefinition[key.name=/^_/])',
  message: "Members that start with an underscore are another library's internals.",
};
const noRawStats = {
  selector: 'CallExpression > MemberExpression[property.name=/^stats(Job|Tube)$/]',
  message: 'Use viewJob or viewTube, which say what the answer means.',
};

const commonJsAndJest = ['require', 'module', 'fetch', 'jest', 'describe', 'beforeEach', 'test', 'expect'];

/** Forbids `folder` those of the folders in `siblings` that it does not list. They are `depth` or more steps up. */
function siblingPattern(folder, siblings, depth = 1) {
  const allowed = siblings[folder];
  const others = [...Object.keys(siblings), 'index'].filter((other) => other !== folder && !allowed.includes(other));
  return {
    regex: `^(\\.\\./){${depth},}(${others.join('|')})(/|\\.js$)`,
    message: `${folder} may import only: ${allowed.join(', ') || 'itself'}.`,
  };
}

/** Keeps `folder` to the doors of `jobs`. The outbox has only one. */
function doorPattern(folder) {
  const message = 'Import it through the index.ts of its folder.';
  if (folder === 'jobs') return { regex: '^\\.\\./(?!\\.\\./)[^/]+/(?!index\\.js$)', message };
  const doors = folder === 'outbox' ? 'internal/index' : '(internal/)?index';
  return { regex: `/jobs/(?!${doors}\\.js$)`, message: 'Import it through jobs/internal/index.ts.' };
}

function importRules(folder, inner) {
  const path = inner ? `${folder}/${inner}` : folder;
  const packages = Object.keys(owners).filter((name) => owners[name] !== path);
  const patterns = [
    { regex: `^(${[...packages, 'signalstalk', 'rxjs/internal'].join('|')})(/|$)`, message: `Not for ${path}.` },
    siblingPattern(folder, layers, inner ? 2 : 1),
    ...(inner ? [siblingPattern(inner, innerLayers[folder])] : []),
    ...(folder !== 'jobs' || inner ? [doorPattern(folder)] : []),
    ...(inBrowser.includes(folder) ? [noNode] : []),
  ];
  return { files: [`src/${path}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

export default defineConfig(
  { ignores: ['dist', 'coverage', '.cache'] },
  js.configs.recommended,
  ts.configs.strictTypeChecked,
  {
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      'no-eval': 'error',
      'no-new-func': 'error',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
    },
  },
  {
    files: ['**/*.{js,cjs,mjs}'],
    extends: [ts.configs.disableTypeChecked],
    languageOptions: { globals: { console: 'readonly', process: 'readonly', URL: 'readonly' } },
  },
  {
    // Each has dependencies and settings of its own, and is type-checked by them.
    files: ['scripts/package/projects/**'],
    extends: [ts.configs.disableTypeChecked],
    languageOptions: { globals: Object.fromEntries(commonJsAndJest.map((name) => [name, 'readonly'])) },
    rules: { '@typescript-eslint/no-require-imports': 'off' },
  },
  {
    files: ['src/**'],
    plugins: { local: { rules: { 'no-import-circles': noImportCircles } } },
    rules: {
      'local/no-import-circles': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      'no-restricted-syntax': ['error', noUnderscore, noRawStats],
    },
  },
  {
    files: ['src/beanstalk/**', 'src/jobs/protocol/{job,server}-view.ts'],
    rules: { 'no-restricted-syntax': ['error', noUnderscore] },
  },
  {
    files: ['src/jobs/*.ts'],
    ignores: ['src/jobs/index.ts'],
    rules: { 'no-restricted-syntax': ['error', { selector: 'Program', message: 'Put it in a folder of jobs.' }] },
  },
  {
    files: ['src/**'],
    ignores: ['src/cli/**'],
    rules: {
      'no-restricted-properties': [
        'error',
        ...['on', 'once', 'exit', 'exitCode'].map((property) => ({
          object: 'process',
          property,
          message: 'Only the command touches process signals and exit codes.',
        })),
      ],
    },
  },
  {
    files: ['src/**/*.cjs'],
    languageOptions: { globals: { require: 'readonly', exports: 'readonly' } },
    rules: {
      '@typescript-eslint/no-require-imports': 'off',
      '@typescript-eslint/explicit-function-return-type': 'off',
    },
  },
  Object.keys(layers).map((folder) => importRules(folder)),
  Object.entries(innerLayers).flatMap(([folder, inner]) => Object.keys(inner).map((name) => importRules(folder, name))),
  {
    files: commonForNode.map((name) => `src/common/${name}.ts`),
    rules: { 'no-restricted-imports': ['error', { patterns: [siblingPattern('common', layers)] }] },
  },
  {
    files: ['src/{beanstalk,jobs,outbox,embedded,testing,otel,nestjs}/**', 'src/common/{waiting,watchdog}.ts'],
    rules: {
      'no-restricted-globals': [
        'error',
        ...fakeable.map((name) => ({ name, message: 'Fake timers stop it. Use common/real-time.ts.' })),
      ],
    },
  },
  {
    files: ['src/index.ts'],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ regex: `^(?!\\./(${inBrowser.join('|')})/)`, message: noNode.message }] },
      ],
    },
  },
  {
    // A module of Nest is a class that may have nothing in it, and Nest declares its options as a class too.
    files: ['{src,spec}/nestjs/**', 'examples/nestjs.ts', 'scripts/package/projects/nestjs-*/**'],
    rules: {
      '@typescript-eslint/no-extraneous-class': 'off',
      '@typescript-eslint/no-unsafe-class-instance-assignment': 'off',
    },
  },
  {
    files: ['spec/**'],
    rules: {
      '@typescript-eslint/no-non-null-assertion': 'off',
      // Specs throw what users' code might.
      '@typescript-eslint/only-throw-error': 'off',
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
    },
  },
);
