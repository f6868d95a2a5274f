import { ESLint } from 'eslint';
import { fileURLToPath } from 'node:url';
import ts from 'typescript-eslint';
import { describe, expect, it } from 'vitest';

// The project's own settings, less the rules that need types, which take a long time to load.
const eslint = new ESLint({
  cwd: fileURLToPath(new URL('..', import.meta.url)),
  overrideConfig: ts.configs.disableTypeChecked,
});

/** What the linter says of the imports in `filePath`, if `code` were its content. */
async function importProblems(filePath: string, code: string) {
  const [result] = await eslint.lintText(code, { filePath });
  return result!.messages.filter(({ ruleId }) => ruleId?.includes('import') ?? true).map(({ message }) => message);
}

describe('the linter', () => {
  it.each([
    ['a value', "import { Tube } from './tube.js';"],
    ['a type', "import type { Tube } from './tube.js';"],
    ['a re-export', "export { Tube } from './tube.js';"],
    ['a dynamic import', "await import('./tube.js');"],
  ])('refuses a circle of imports that is closed by %s', async (_, code) => {
    expect(await importProblems('src/embedded/heap.ts', code)).toEqual([
      'These files import each other in a circle: heap.ts > tube.ts > clock.ts > heap.ts.',
    ]);
  });

  it('refuses a circle that leaves a folder and comes back to another of its files', async () => {
    expect(await importProblems('src/outbox/relay/purge.ts', "import '../outbox.js';")).toEqual([
      expect.stringMatching(/in a circle: relay > outbox\.ts > (.* > )?relay\.$/),
    ]);
  });

  it('lets two imports lead to the same file', async () => {
    expect(await importProblems('src/embedded/tube.ts', "import './clock.js';\nimport './heap.js';")).toEqual([]);
  });

  it.each([
    ['src/jobs/model/log.ts', '../../phases/index.js', 'jobs may import only'],
    ['src/jobs/worker/limits.ts', '../producer/index.js', 'worker may import only'],
    ['src/jobs/worker/limits.ts', '../protocol/json.js', 'through the index.ts of its folder'],
    ['src/outbox/cancel.ts', '../jobs/index.js', 'through jobs/internal'],
    ['src/dashboard/api.ts', '../jobs/protocol/index.js', 'through jobs/internal'],
    ['src/records/sequelize/commits.ts', '../typeorm/validation.js', 'sequelize may import only'],
    ['src/records/write.ts', 'typeorm', 'Not for records'],
    ['src/testing/test-queue.ts', '../nestjs/index.js', 'testing may import only'],
    ['src/testing/test-queue.ts', '@nestjs/common', 'Not for testing'],
    ['src/signal/types.ts', '../common/checks.js', 'runs in a browser'],
  ])('does not let %s import %s', async (file, path, reason) => {
    expect(await importProblems(file, `import '${path}';`)).toEqual([expect.stringContaining(reason)]);
  });
});
