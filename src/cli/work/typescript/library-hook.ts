import { fileURLToPath } from 'node:url';
import { isInPackage, isTypeScript, sourceOf } from './resolve.js';

interface Context {
  readonly parentURL?: string;
  readonly conditions: Iterable<string>;
}

interface Resolved {
  readonly url: string;
  readonly shortCircuit?: boolean;
}

const LOADER = new URL('library-imports.js', import.meta.url).href;

/** A module that stands for a file. `import()` resolves to what its `then` gives, so it need not list the exports. */
function standIn(file: string): string {
  const source = `import { importForLibrary } from ${JSON.stringify(LOADER)};
    export const then = (resolve, reject) => importForLibrary(${JSON.stringify(file)}).then(resolve, reject);`;
  return `data:text/javascript,${encodeURIComponent(source)}`;
}

/** Node's resolve hook, which may run in a thread of its own. It diverts a package's import of the user's TypeScript. */
export function resolve(specifier: string, context: Context, next: (specifier: string) => unknown): unknown {
  const { parentURL = '', conditions } = context;
  // jiti imports only what has been resolved already.
  const byPackage =
    isInPackage(parentURL) && !parentURL.includes('/node_modules/jiti/') && [...conditions].includes('import');
  if (!byPackage || !/^(file:|\/)/.test(specifier)) return next(specifier);
  const file = sourceOf(fileURLToPath(new URL(specifier, 'file:')));
  if (!isTypeScript(file) || isInPackage(file)) return next(specifier);
  return { url: standIn(file), shortCircuit: true } satisfies Resolved;
}
