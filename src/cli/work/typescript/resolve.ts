import { isBuiltin } from 'node:module';
import { isAbsolute } from 'node:path';
import type { Jiti } from 'jiti';
import { isFile } from '../find-file.js';
import type { Tsconfig } from './tsconfig.js';

export const isTypeScript = (path: string): boolean => /\.([cm]?ts|tsx)$/.test(path);

export const isInPackage = (path: string): boolean => /[\\/]node_modules[\\/]/.test(path);

/** The TypeScript file that lies beside one of the user's JavaScript files, or else the path as it is. */
export function sourceOf(path: string): string {
  if (isInPackage(path) || !/\.[cm]?js$/.test(path)) return path;
  return [path.replace(/js$/, 'ts'), path.replace(/js$/, 'tsx')].find(isFile) ?? path;
}

/** The file that `specifier` means to the module that `jiti` belongs to. Undefined if it is no file, or is missing. */
export function resolveFile(
  jiti: Jiti,
  specifier: string,
  condition: 'import' | 'require',
  tsconfig: Tsconfig | undefined,
): string | undefined {
  if (isBuiltin(specifier) || specifier.startsWith('data:')) return undefined;
  const options = { paths: undefined, try: true, conditions: ['node', condition] };
  for (const candidate of [...(tsconfig?.aliases(specifier) ?? []), specifier]) {
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- It gives a path, where esmResolve gives a URL.
    const path = jiti.resolve(candidate, options) as string | undefined;
    if (path && isAbsolute(path)) return sourceOf(path);
  }
  return undefined;
}
