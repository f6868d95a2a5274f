// What a path says of a file, and Node's resolve hook, which asks only that. The hook may run in a thread of its own,
// so this file does without TypeScript.
import { fileURLToPath } from 'node:url';
import { isFile } from '../task.js';

export const isTypeScript = (path: string): boolean => /\.([cm]?ts|tsx)$/.test(path);

export const isDeclaration = (path: string): boolean => /\.d\.[cm]?ts$/.test(path);

export const isInPackage = (path: string): boolean => /[\\/]node_modules[\\/]/.test(path);

/** The TypeScript file that lies beside one of the user's JavaScript files, or else the path as it is. */
export function sourceOf(path: string): string {
  if (isInPackage(path) || !/\.[cm]?js$/.test(path)) return path;
  return [path.replace(/js$/, 'ts'), path.replace(/js$/, 'tsx')].find(isFile) ?? path;
}

interface Context {
  readonly parentURL?: string;
  readonly conditions: Iterable<string>;
}

const MODULES = new URL('modules.js', import.meta.url).href;

/** A module that stands for a file. `import()` resolves to what its `then` gives, so it need not list the exports. */
function standIn(file: string): string {
  const source = `import { importFromOutside } from ${JSON.stringify(MODULES)};
    export const then = (resolve, reject) => importFromOutside(${JSON.stringify(file)}).then(resolve, reject);`;
  return `data:text/javascript,${encodeURIComponent(source)}`;
}

/** Node's resolve hook. It diverts a package's import of the user's TypeScript. */
export function resolve(specifier: string, context: Context, next: (specifier: string) => unknown): unknown {
  const { parentURL = '', conditions } = context;
  // `modules.ts` imports only what it has resolved already.
  const byPackage = isInPackage(parentURL) && parentURL !== MODULES && [...conditions].includes('import');
  if (!byPackage || !/^(file:|\/)/.test(specifier)) return next(specifier);
  const file = sourceOf(fileURLToPath(new URL(specifier, 'file:')));
  if (!isTypeScript(file) || isInPackage(file)) return next(specifier);
  return { url: standIn(file), shortCircuit: true };
}
