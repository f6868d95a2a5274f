import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (path: string): string => fileURLToPath(new URL(`src/${path}`, import.meta.url));

export default defineConfig({
  resolve: {
    alias: [
      { find: /^signalstalk$/, replacement: source('index.ts') },
      { find: /^signalstalk\/(sequelize|typeorm)$/, replacement: source('records/$1/index.ts') },
      { find: /^signalstalk\/(\w+)$/, replacement: source('$1/index.ts') },
    ],
  },
  test: {
    include: ['spec/**/*.spec.ts'],
    typecheck: { include: ['spec/**/*.spec-d.ts'] },
    globalSetup: 'spec/support/find-tools.ts',
    // Specs that check for leaks call gc().
    execArgv: ['--expose-gc'],
    // Deadlines for events that should come within moments, wide enough for a busy machine.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 20_000, interval: 10 } },
    coverage: { include: ['src'] },
  },
});
