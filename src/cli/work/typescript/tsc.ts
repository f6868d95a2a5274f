import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire, type SourceMapPayload } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, extname, join, parse, resolve } from 'node:path';
import { CompileError } from './compile-error.js';
import { isAtLeast, type Request, tscSettings } from './tsc-settings.js';

/** The user's compiler. It is run as a program, since TypeScript 7 does not have the API of 5 and 6. */
export interface Tsc {
  readonly bin: string;
  readonly version: string;
}

/** What tsc made of one source. */
export interface TscOutput {
  readonly code: string;
  readonly map: SourceMapPayload;
}

/** One of tsc's errors. `text` starts with the file, the line and the column. */
export interface Diagnostic {
  readonly file: string;
  readonly code: number;
  readonly text: string;
}

/** The result of one run. Files go by their real paths, and `diagnostics` has those in the user's files. */
export interface Compilation {
  readonly outputs: Map<string, TscOutput>;
  readonly diagnostics: readonly Diagnostic[];
  readonly printed: string;
}

/** The TypeScript that `file` would import, if it is version 5 or later. */
export function findTsc(file: string): Tsc | undefined {
  const require = createRequire(file);
  try {
    const manifest = require.resolve('typescript/package.json');
    const { version, bin } = require(manifest) as { version: string; bin: Record<string, string> };
    const command = Object.entries(bin).find(([name]) => name.startsWith('tsc'));
    return command && isAtLeast(version, '5') ? { version, bin: resolve(dirname(manifest), command[1]) } : undefined;
  } catch {
    return undefined;
  }
}

function readOutputs(outDir: string, root: string): Map<string, TscOutput> {
  const outputs = new Map<string, TscOutput>();
  for (const name of existsSync(outDir) ? readdirSync(outDir, { recursive: true, encoding: 'utf8' }) : []) {
    if (!/\.[cm]?js\.map$/.test(name)) continue;
    const map = JSON.parse(readFileSync(join(outDir, name), 'utf8')) as SourceMapPayload;
    const code = readFileSync(join(outDir, name.slice(0, -'.map'.length)), 'utf8');
    const source = realpathSync(join(root, name.replace(/\.\w+\.map$/, extname(map.sources[0] ?? ''))));
    outputs.set(source, { code, map: { ...map, sources: [source] } });
  }
  return outputs;
}

function readDiagnostics(printed: string, folder: string): Diagnostic[] {
  const lines = printed.matchAll(/^(\S.*?)\((\d+),(\d+)\): error TS(\d+): (.*)/gm);
  return [...lines].flatMap(([, name = '', line = '', column = '', code, message = '']) => {
    const path = resolve(folder, name);
    if (dirname(path) === folder || !existsSync(path)) return [];
    const file = realpathSync(path);
    return [{ file, code: Number(code), text: `${file}:${line}:${column}: ${message}` }];
  });
}

/** Compiles in a private temporary folder, which is gone when this returns. It blocks, since `require` cannot wait. */
export function runTsc({ bin, version }: Tsc, request: Request): Compilation {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'signalstalk-')));
  try {
    const outDir = join(folder, 'out');
    writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(tscSettings(request, version, outDir)));
    const { error, signal, stdout, stderr } = spawnSync(
      process.execPath,
      [bin, '--project', '.', '--pretty', 'false'],
      {
        cwd: folder,
        encoding: 'utf8',
        maxBuffer: Infinity,
      },
    );
    if (error) throw error;
    if (signal) throw new CompileError(`tsc was ended by ${signal}.`);
    const outputs = readOutputs(outDir, parse(request.file).root);
    return { outputs, diagnostics: readDiagnostics(stdout, folder), printed: stdout + stderr };
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
