import { statSync } from 'node:fs';
import { join, resolve } from 'node:path';

const EXTENSIONS = ['.ts', '.mts', '.cts', '.js', '.mjs', '.cjs'];

export function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** The full path of a worker's file: as it is given, with an extension, or as the index of a folder. */
export function findFile(given: string): string | undefined {
  const path = resolve(given);
  const extended = [path, join(path, 'index')].flatMap((stem) => EXTENSIONS.map((extension) => stem + extension));
  return [path, ...extended].find(isFile);
}
