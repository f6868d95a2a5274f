import { createRequire } from 'node:module';
import type { Jiti } from 'jiti';
import { PendingImports } from './pending-imports.js';
import { isInPackage, isTypeScript, resolveFile } from './resolve.js';
import { type Tsconfig, tsconfigOf } from './tsconfig.js';

/** What one module loads others with. */
export interface Imports {
  readonly require: (specifier: string) => unknown;
  /** An import in a module that was itself required. */
  readonly importSync: (specifier: string) => unknown;
  readonly import: (specifier: string) => Promise<unknown>;
}

/** jiti keeps its modules here too. */
const { cache } = createRequire(import.meta.url);
const pending = new PendingImports();

/**
 * jiti wraps a module's exports, so that named and default imports both work. Its wrapper keeps the first value that it
 * reads of each, and cannot be called as tsc's `import * as` can. So the module's own exports go first.
 */
function liveExports(file: string, wrapped: unknown): unknown {
  const own = Object(cache[file]?.exports) as object;
  const isCallable = typeof own === 'function' && !('default' in own);
  if (own === wrapped || !(isCallable || (isTypeScript(file) && '__esModule' in own))) return wrapped;
  return new Proxy(own, { get: (_own, key): unknown => Reflect.get(key in own ? own : (wrapped as object), key) });
}

/** For `require`, which must give the very object that `module.exports` was set to. */
function ownExports(file: string, wrapped: unknown): unknown {
  const module = cache[file];
  return module && !('__esModule' in Object(module.exports)) ? module.exports : liveExports(file, wrapped);
}

/** The TypeScript module at `file`, if it has begun to run and not finished. */
function unfinished(file: string): NodeJS.Module | undefined {
  return isTypeScript(file) && cache[file]?.loaded === false ? cache[file] : undefined;
}

/** The imports of the module `importer`, built on the `jiti` that it was given as its `require`. */
export function importsOf(importer: string, jiti: Jiti, fallback: Tsconfig | undefined): Imports {
  const tsconfig = isInPackage(importer) ? undefined : (tsconfigOf(importer) ?? fallback);
  const load = async (file: string): Promise<unknown> =>
    unfinished(file)?.exports ?? liveExports(file, await jiti.import(file));
  const requireWithJiti: Imports['require'] = jiti;
  const loadSync = (specifier: string, exportsOf: typeof liveExports): unknown => {
    const file = resolveFile(importer, specifier, 'require', tsconfig);
    // jiti would run a second copy of the library.
    if (/^signalstalk(\/|$)/.test(specifier) && !isTypeScript(file ?? '')) return createRequire(importer)(specifier);
    return file ? (unfinished(file)?.exports ?? exportsOf(file, requireWithJiti(file))) : requireWithJiti(specifier);
  };
  return {
    require: Object.assign((specifier: string) => loadSync(specifier, ownExports), jiti),
    importSync: (specifier) => loadSync(specifier, liveExports),
    import: async (specifier) => {
      const file = resolveFile(importer, specifier, 'import', tsconfig);
      return file ? pending.import(importer, file, () => load(file)) : jiti.import(specifier);
    },
  };
}
