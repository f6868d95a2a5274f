import { realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { createJiti, type Jiti } from 'jiti';
import { type Imports, importsOf } from './imports.js';
import { serveLibraries } from './library-imports.js';
import { mapStacks } from './stacks.js';
import { createTransform, IMPORTS_MODULE } from './transform.js';
import { findTsc } from './tsc.js';
import { tsconfigOf } from './tsconfig.js';

/** Runs a worker that Node cannot run by itself, and resolves to its exports. Call it once in a process. */
export function importWithJiti(path: string): Promise<unknown> {
  const file = realpathSync(path);
  const tsconfig = tsconfigOf(file);
  const imports = (importer: string, jiti: Jiti): Imports => importsOf(importer, jiti, tsconfig);
  const jiti = createJiti(file, {
    // Its cache would go to a shared temporary folder, where others could replace the code.
    fsCache: false,
    interopDefault: true,
    // For `require.resolve` and `import.meta.resolve`, which stay jiti's.
    tsconfigPaths: true,
    transform: createTransform(findTsc(file), tsconfig),
    virtualModules: { [IMPORTS_MODULE]: { importsOf: imports } },
  });
  mapStacks();
  // The command and libraries import from no file of the user's, so they are never part of a cycle.
  const outside = imports(join(dirname(file), '[command]'), jiti);
  serveLibraries(outside);
  return outside.import(file);
}
