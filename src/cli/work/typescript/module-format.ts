import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isFile } from '../task.js';
import type { Tsconfig } from './tsconfig.js';

function isInModulePackage(folder: string): boolean {
  const manifest = join(folder, 'package.json');
  if (!isFile(manifest)) return dirname(folder) !== folder && isInModulePackage(dirname(folder));
  return (JSON.parse(readFileSync(manifest, 'utf8').trim()) as { type?: unknown }).type === 'module';
}

/** Whether the user's own build makes CommonJS of this TypeScript file. */
export function buildsCommonJs(file: string, tsconfig: Tsconfig | undefined): boolean {
  if (!tsconfig || file.endsWith('.mts')) return false;
  const module = tsconfig.config.compilerOptions?.module?.toLowerCase() ?? 'nodenext';
  if (module === 'commonjs' || file.endsWith('.cts')) return true;
  return module.startsWith('node') && !isInModulePackage(dirname(file));
}
