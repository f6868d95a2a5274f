import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import { builtinModules } from 'node:module';
import ts from 'typescript-eslint';

/** Each folder of `src`, and the folders that it may import. */
const layers = {
  common: [],
  signal: ['common'],
  phases: ['common', 'signal'],
  records: ['common', 'phases'],
  beanstalk: ['common'],
  jobs: ['common', 'beanstalk', 'signal', 'phases'],
  embedded: ['common', 'beanstalk'],
  testing: ['common', 'beanstalk', 'jobs', 'embedded'],
  dashboard: ['common', 'jobs'],
  cli: ['common', 'signal', 'phases', 'records', 'beanstalk', 'jobs', 'embedded', 'dashboard'],
};

/** Packages that belong to one folder. */
const owners = {
  fivebeans: 'beanstalk',
  sequelize: 'records',
  typeorm: 'records',
  commander: 'cli',
  jiti: 'cli',
  'get-tsconfig': 'cli',
};

const inBrowser = ['common', 'signal', 'phases'];
const noNode = {
  regex: `^(node:|(${builtinModules.join('|')})$)`,
  message: 'The root entry point runs in a browser.',
};

const fakeable = ['Timeout', 'Interval', 'Immediate']
  .flatMap((kind) => [`set${kind}`, `clear${kind}`])
  .concat('performance', 'queueMicrotask');

const commonJsAndJest = ['require', 'module', 'fetch', 'jest', 'describe', 'beforeEach', 'test', 'expect'];

function importRules(folder, allowed) {
  const others = Object.keys(layers).filter((other) => other !== folder && !allowed.includes(other));
  const packages = Object.keys(owners).filter((name) => owners[name] !== folder);
  const patterns = [
    { regex: `^(${[...packages, 'signalstalk', 'rxjs/internal'].join('|')})(/|$)`, message: `Not for ${folder}.` },
    {
      regex: `^(\\.\\./)+(${[...others.map((other) => `${other}/`), 'index\\.js$'].join('|')})`,
      message: `${folder} may import only: ${allowed.join(', ') || 'itself'}.`,
    },
    ...(inBrowser.includes(folder) ? [noNode] : []),
  ];
  return { files: [`src/${folder}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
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
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      'no-restricted-syntax': [
        'error',
        {
          selector: ':matches(MemberExpression[property.name=/^_/], MethodDefinition[key.name=/^_/])',
          message: "Members that start with an underscore are another library's internals.",
        },
      ],
    },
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
  Object.entries(layers).map(([folder, allowed]) => importRules(folder, allowed)),
  // The one file of common that the root entry point does not import.
  { files: ['src/common/real-time.ts'], rules: { 'no-restricted-imports': 'off' } },
  {
    files: ['src/{beanstalk,jobs,embedded,testing}/**'],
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
    files: ['spec/**'],
    rules: {
      '@typescript-eslint/no-non-null-assertion': 'off',
      // Specs throw what users' code might.
      '@typescript-eslint/only-throw-error': 'off',
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
    },
  },
);
