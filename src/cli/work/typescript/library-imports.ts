import Module, { createRequire } from 'node:module';
import type { Imports } from './imports.js';
import { resolve } from './library-hook.js';
import { sourceOf } from './resolve.js';

let loader: Imports;

/** Called by the module that the hook puts in place of a TypeScript file. */
export function importForLibrary(file: string): Promise<unknown> {
  return loader.import(file);
}

function divertRequire(): void {
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- Node 20 has no other hook for require.
  const { extensions, cache } = createRequire(import.meta.url);
  const loadJavaScript = extensions['.js'];
  const load = (module: NodeJS.Module, file: string): void => {
    // Node has put an empty module there, which would pass for one that is loading.
    Reflect.deleteProperty(cache, file);
    module.exports = loader.require(file);
  };
  extensions['.js'] = (module, file): unknown => (sourceOf(file) === file ? loadJavaScript : load)(module, file);
  // Node then also tries them, after its own, for a path without an extension.
  for (const extension of ['.ts', '.tsx', '.mts', '.cts']) extensions[extension] = load;
}

/**
 * A library that loads the user's files by their paths, as TypeORM does with a glob of entities, asks Node and not jiti.
 * This gives it the modules that the worker's own imports get.
 */
export function serveLibraries(imports: Imports): void {
  loader = imports;
  divertRequire();
  const { registerHooks } = Module as { registerHooks?: (hooks: object) => void };
  if (registerHooks) registerHooks({ resolve });
  else Module.register('./library-hook.js', import.meta.url);
}
