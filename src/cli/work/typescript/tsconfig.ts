import { readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { createFilesMatcher, createPathsMatcher, findTsconfig, parseTsconfig } from 'get-tsconfig';
import type { TsConfigJsonResolved } from 'get-tsconfig';
import { messageOf } from '../../../jobs/errors.js';
import { isFile } from '../task.js';
import { CompileError } from './compile-error.js';

/** One of the user's tsconfig files, with what it extends merged in. */
export interface Tsconfig {
  readonly path: string;
  readonly config: TsConfigJsonResolved;
  /** Whether `files` or `include` names this file. */
  readonly includes: (file: string) => boolean;
  /** The full paths that `paths` and `baseUrl` give for an import, in the order to try them. */
  readonly aliases: (specifier: string) => string[];
}

const known = new Map<string, Tsconfig>();

function parse(path: string): Tsconfig {
  // get-tsconfig would take such a file for an empty one.
  if (readFileSync(path).includes(0)) throw new Error('It is not UTF-8. Save it as UTF-8.');
  const config = parseTsconfig(path);
  const matches = createFilesMatcher({ path, config });
  const aliases = createPathsMatcher({ path, config }) ?? (() => []);
  return { path, config, aliases, includes: (file) => matches(file) !== undefined };
}

function read(path: string): Tsconfig {
  try {
    const tsconfig = known.get(path) ?? parse(path);
    known.set(path, tsconfig);
    return tsconfig;
  } catch (error) {
    throw new CompileError(`${path}: ${messageOf(error)}`);
  }
}

/** The project that includes `file`: `tsconfig` itself, or else one that it refers to, however indirectly. */
export function projectIncluding(file: string, tsconfig: Tsconfig): Tsconfig | undefined {
  const paths = new Set([tsconfig.path]);
  for (const path of paths) {
    const project = read(path);
    if (project.includes(file)) return project;
    for (const reference of project.config.references ?? []) {
      const target = resolve(dirname(path), reference.path);
      // A deployment may have left out the projects that the worker does not need.
      const found = [target, join(target, 'tsconfig.json')].find(isFile);
      if (found) paths.add(found);
    }
  }
  return undefined;
}

/** The nearest tsconfig.json above `file`, or the project among its references that includes the file. */
export function tsconfigOf(file: string): Tsconfig | undefined {
  const path = findTsconfig(dirname(file));
  if (path === undefined) return undefined;
  const nearest = read(resolve(path));
  return projectIncluding(file, nearest) ?? nearest;
}
