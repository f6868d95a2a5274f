import { readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { downAddress, project, root, worker } from './support.js';

export type Files = Record<string, string | Uint8Array>;

export const tsconfig = (compilerOptions: object, rest: object = {}) => JSON.stringify({ compilerOptions, ...rest });

export const METADATA = { experimentalDecorators: true, emitDecoratorMetadata: true };

/** A project with some of this repository's packages installed, whose `jobs.ts` ends by exporting a consumer. */
export async function projectWith(packages: string[], source: string, files: Files = {}) {
  const made = project(await downAddress(), { 'jobs.ts': source + worker(), ...files });
  for (const name of packages) symlinkSync(join(root, 'node_modules', name), made.path(`node_modules/${name}`));
  /** Runs the worker, and resolves to what it printed of its own. */
  const load = async (name = 'jobs.ts') => {
    const { code, stdout, stderr } = await made.run(name, '--embedded', '--drain', '--json');
    expect(readdirSync(made.path('tmp'))).toEqual([]);
    return { code, stdout: stdout.replace(/^.*\n/, '').trimEnd(), stderr: stderr.replace(/^Working on .*\n/m, '') };
  };
  return { ...made, load };
}

/** The result of a worker that printed this and nothing else. */
export const printed = (stdout: string) => ({ code: 0, stdout, stderr: '' });
