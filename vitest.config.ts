import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (path: string): string => fileURLToPath(new URL(`src/${path}`, import.meta.url));

/** This file replaces a module, so it needs modules of its own. */
const ISOLATED = ['spec/records/typeorm/version-0.3.spec.ts'];

export default defineConfig({
  resolve: {
    alias: [
      { find: /^signalstalk$/, replacement: source('index.ts') },
      { find: /^signalstalk\/(sequelize|typeorm)$/, replacement: source('records/$1/index.ts') },
      { find: /^signalstalk\/(\w+)$/, replacement: source('$1/index.ts') },
    ],
  },
  test: {
    projects: [
      {
        extends: true,
        test: {
          name: 'specs',
          include: ['spec/**/*.spec.ts'],
          exclude: ISOLATED,
          // A new process and its imports would cost each file a second.
          isolate: false,
        },
      },
      { extends: true, test: { name: 'isolated', include: ISOLATED } },
      {
        extends: true,
        test: {
          name: 'types',
          typecheck: {
            enabled: true,
            only: true,
            include: ['spec/**/*.spec-d.ts'],
            tsconfig: 'spec/tsconfig.types.json',
          },
        },
      },
    ],
    tags: [{ name: 'full', description: 'Only in npm run test:full', timeout: 110_000 }],
    // Most specs wait for a server or a timer, so it takes this many to fill even two cores.
    maxWorkers: 6,
    globalSetup: 'spec/support/find-tools.ts',
    setupFiles: 'spec/support/each-file.ts',
    restoreMocks: true,
    unstubEnvs: true,
    // Specs that check for leaks call gc(). A larger young generation saves those with many jobs a tenth of their time.
    execArgv: ['--expose-gc', '--max-semi-space-size=64'],
    // Deadlines for events that should come within moments, wide enough for a busy machine.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 20_000, interval: 20 } },
    coverage: { include: ['src'] },
  },
});
