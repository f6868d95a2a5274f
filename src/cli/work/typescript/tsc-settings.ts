import { dirname, join, parse, resolve } from 'node:path';
import type { Tsconfig } from './tsconfig.js';

/** What to compile, and how. */
export interface Request {
  readonly file: string;
  readonly tsconfig: Tsconfig | undefined;
  /** Whether to compile all that the tsconfig includes, or only the file and its imports. */
  readonly wholeProject: boolean;
  readonly module: 'preserve' | 'esnext' | 'commonjs';
}

/** Turns off whatever would write to the user's folders, or keep tsc from writing one plain file for each source. */
const PLAIN_OUTPUT = {
  noEmit: false,
  noEmitOnError: false,
  noEmitHelpers: false,
  importHelpers: false,
  emitBOM: false,
  outFile: null,
  composite: false,
  incremental: false,
  tsBuildInfoFile: null,
  declaration: false,
  declarationMap: false,
  declarationDir: null,
  emitDeclarationOnly: false,
  generateTrace: null,
  sourceMap: true,
  inlineSourceMap: false,
  mapRoot: null,
  sourceRoot: null,
};

/** Whether a version such as "5.9.3" is that release or a later one. */
export function isAtLeast(version: string, release: string): boolean {
  return version.localeCompare(release, 'en', { numeric: true }) >= 0;
}

/** The default of `useDefineForClassFields`, which follows the user's target and not ours. */
function definesFields(tsconfig: Tsconfig | undefined, version: string): boolean {
  if (!tsconfig) return true;
  const { target = isAtLeast(version, '6') ? 'esnext' : 'es5' } = tsconfig.config.compilerOptions ?? {};
  return !/^es(\d|201\d|202[01])$/i.test(target);
}

function defaultTypeRoots(folder: string): string[] {
  const above = dirname(folder) === folder ? [] : defaultTypeRoots(dirname(folder));
  return [join(folder, 'node_modules/@types'), ...above];
}

/** Narrows a pattern of `include` to the declaration files under it. */
function declarationsIn(pattern: string): string {
  return pattern.endsWith('.d.ts') ? pattern : join(pattern.replace(/[^/]*[*?].*/, ''), '**/*.d.ts');
}

/**
 * The content of a tsconfig file that extends the user's from another folder. So it spells out each path that tsc would
 * look for beside it. The output for a source is at the source's full path under `outDir`.
 */
export function tscSettings(request: Request, version: string, outDir: string): object {
  const { file, tsconfig, wholeProject, module } = request;
  const folder = dirname(tsconfig?.path ?? file);
  const full = (path: string): string => resolve(folder, path);
  const { compilerOptions: theirs = {}, files, exclude } = tsconfig?.config ?? {};
  const include = tsconfig?.config.include ?? (tsconfig && !files ? ['**/*'] : []);
  const listed = (files ?? []).filter((path) => wholeProject || path.endsWith('.d.ts'));
  const aliases = Object.keys(theirs.paths ?? {}).map((pattern) => [pattern, tsconfig?.aliases(pattern)] as const);
  const hasNoCheck = isAtLeast(version, '5.6');
  return {
    extends: tsconfig?.path,
    // An older tsc reports no type errors once a file is missing. They could not be told from syntax errors.
    files: [file, ...listed.map(full), ...(hasNoCheck ? [] : [join(outDir, 'missing.ts')])],
    include: (wholeProject ? include : include.map(declarationsIn)).map(full),
    exclude: exclude?.map(full),
    compilerOptions: {
      ...PLAIN_OUTPUT,
      // The same kind of decorators as without tsc.
      ...(!tsconfig && { experimentalDecorators: true, emitDecoratorMetadata: true }),
      ...(isAtLeast(version, '5.7') && { rewriteRelativeImportExtensions: false }),
      ...(hasNoCheck ? { noCheck: true } : { skipLibCheck: true }),
      // Only metadata depends on the built-in types, and reading them is much of a small compilation.
      ...(!theirs.emitDecoratorMetadata && { lib: ['es5'] }),
      outDir,
      rootDir: parse(file).root,
      // The newest target for which tsc rewrites standard decorators and `using`.
      target: 'es2022',
      useDefineForClassFields: theirs.useDefineForClassFields ?? definesFields(tsconfig, version),
      module,
      moduleResolution: module === 'commonjs' ? 'node' : 'bundler',
      ...(module === 'commonjs' && { esModuleInterop: true }),
      jsx: theirs.jsx === 'react' || theirs.jsx === 'react-jsxdev' ? theirs.jsx : 'react-jsx',
      baseUrl: theirs.baseUrl && full(theirs.baseUrl),
      // TypeScript 7 has no baseUrl, for which the pattern * stands in.
      paths: { ...(theirs.baseUrl && { '*': [full(`${theirs.baseUrl}/*`)] }), ...Object.fromEntries(aliases) },
      typeRoots: theirs.typeRoots?.map(full) ?? defaultTypeRoots(folder),
    },
  };
}
