import { statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { CommonOptions } from '../options.js';
import type { TlsFlags } from '../tls.js';

/** The flags of `work`. `grace` is seconds, and `maxMemory` is megabytes. */
export interface WorkOptions extends CommonOptions, TlsFlags {
  readonly concurrency?: number;
  readonly prefetch?: number | 'auto';
  readonly processes?: number;
  readonly maxMemory?: number;
  readonly grace: number;
  readonly drain?: boolean;
  readonly embedded?: boolean;
  readonly port?: number;
  readonly metricsPort?: number;
  readonly metricsHost?: string;
}

/** What to work on: the file at `path`, which the user called `name`. */
export interface Task extends WorkOptions {
  readonly path: string;
  readonly name: string;
}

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
