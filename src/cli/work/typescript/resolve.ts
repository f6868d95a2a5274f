import { isBuiltin } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { createJiti } from 'jiti';
import { isFile } from '../task.js';
import type { Tsconfig } from './tsconfig.js';

export const isTypeScript = (path: string): boolean => /\.([cm]?ts|tsx)$/.test(path);

export const isDeclaration = (path: string): boolean => /\.d\.[cm]?ts$/.test(path);

export const isInPackage = (path: string): boolean => /[\\/]node_modules[\\/]/.test(path);

/** JavaScript files that the TypeScript beside them imports, and which therefore are not its output. */
const wrapped = new Set<string>();

/** The TypeScript file that lies beside one of the user's JavaScript files, or else the path as it is. */
export function sourceOf(path: string): string {
  if (isInPackage(path) || wrapped.has(path) || !/\.[cm]?js$/.test(path)) return path;
  return [path.replace(/js$/, 'ts'), path.replace(/js$/, 'tsx')].find(isFile) ?? path;
}

/** It knows no tsconfig, since jiti would follow `paths` to a declaration file. */
const resolver = createJiti(import.meta.url, { fsCache: false });

/** The file that `specifier` means to `importer`. Undefined if it is no file, or is missing. */
export function resolveFile(
  importer: string,
  specifier: string,
  condition: 'import' | 'require',
  tsconfig: Tsconfig | undefined,
): string | undefined {
  if (isBuiltin(specifier) || specifier.startsWith('data:')) return undefined;
  const options = { parentURL: pathToFileURL(importer), try: true as const, conditions: ['node', condition] };
  const aliases = (tsconfig?.aliases(specifier) ?? []).filter((path) => !isDeclaration(path));
  for (const name of [...aliases, specifier]) {
    const url = resolver.esmResolve(name, options) ?? resolver.esmResolve(name.replace(/\.jsx?$/, '.tsx'), options);
    const path = url?.startsWith('file:') ? fileURLToPath(url) : undefined;
    // A file that imports its own name means the package or the JavaScript that it wraps.
    if (path === undefined || path === importer) continue;
    if (sourceOf(path) === importer) wrapped.add(path);
    return sourceOf(path);
  }
  return undefined;
}
