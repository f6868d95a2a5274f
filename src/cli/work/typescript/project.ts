// What TypeScript knows of the user's project: which tsconfig a file has, and which file an import means.
import { realpathSync } from 'node:fs';
import { dirname, resolve, sep } from 'node:path';
import { warn } from '../../output.js';
import { isFile } from '../task.js';
import { isDeclaration, isInPackage, isTypeScript } from './paths.js';

// eslint-disable-next-line @typescript-eslint/no-require-imports -- An import would scan all 9 MB for exports.
import ts = require('typescript');

/** One of the user's tsconfig files, with what it extends merged in. */
export interface Project {
  readonly options: ts.CompilerOptions;
  /** What `files` and `include` name. */
  readonly files: ReadonlySet<string>;
  /** The paths of the tsconfig files that it refers to. */
  readonly references: readonly string[];
}

/** For a worker that has no tsconfig.json above it. */
export const DEFAULT_PROJECT: Project = {
  options: { experimentalDecorators: true, emitDecoratorMetadata: true, module: ts.ModuleKind.ESNext },
  files: new Set(),
  references: [],
};

/** TypeScript numbers its syntax errors below this, and its complaints about options above. */
const FIRST_OTHER_CODE = 2000;
/** A tsconfig file, or one that it extends, is missing. */
const UNREADABLE = [5083, 6053];
/** A tsconfig file names no sources, which a worker does not need it to. */
const NO_INPUTS = [18002, 18003];

/** As in "/app/jobs.ts:2:10: Type expected." `path` is for a diagnostic that has no place of its own. */
function describe({ file, start = 0, messageText }: ts.Diagnostic, path: string): string {
  const at = file?.getLineAndCharacterOfPosition(start);
  const place = file && at ? `${resolve(file.fileName)}:${at.line + 1}:${at.character + 1}` : path;
  return `${place}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`;
}

/** A line for each mistake in the source or tsconfig file at `path`. */
export function describeMistakes(path: string, mistakes: readonly ts.Diagnostic[]): string {
  return mistakes.map((mistake) => `${describe(mistake, path)} (tsc ${ts.version})`).join('\n');
}

/** An error whose message says where the trouble is, and whose stack would be of no use. */
export const compileError = (message: string): Error => Object.assign(new Error(message), { stack: message });

const projects = new Map<string, Project>();

function readProject(path: string): Project {
  const known = projects.get(path);
  if (known) return known;
  // TypeScript wants slashes on Windows too.
  const name = path.replaceAll(sep, '/');
  const source = ts.readJsonConfigFile(name, (each) => ts.sys.readFile(each));
  const parsed = ts.parseJsonSourceFileConfigFileContent(source, ts.sys, dirname(name), undefined, name);
  const problems = ts.getConfigFileParsingDiagnostics(parsed).filter(({ code }) => !NO_INPUTS.includes(code));
  const mistakes = problems.filter(({ code }) => code < FIRST_OTHER_CODE || UNREADABLE.includes(code));
  if (mistakes.length > 0) throw compileError(describeMistakes(path, mistakes));
  for (const problem of problems) warn(describe(problem, path));

  const references = (parsed.projectReferences ?? []).map((each) => resolve(ts.resolveProjectReferencePath(each)));
  const project = {
    options: parsed.options,
    files: new Set(parsed.fileNames.map((each) => resolve(each))),
    // A deployment may have left out the projects that the worker does not need.
    references: references.filter(isFile),
  };
  projects.set(path, project);
  return project;
}

/** The project that includes `file`: `first`, or one that it refers to, however indirectly. By default, `first`. */
export function projectIncluding(file: string, first: Project): Project {
  const reached = new Set([first]);
  for (const project of reached) {
    if (project.files.has(file)) return project;
    for (const path of project.references) reached.add(readProject(path));
  }
  return first;
}

/** The nearest tsconfig.json above `file`, or the project among its references that includes the file. */
export function projectOf(file: string): Project | undefined {
  const path = ts.findConfigFile(dirname(file), isFile);
  return path === undefined ? undefined : projectIncluding(file, readProject(resolve(path)));
}

/** Whether the file's extension, or else its package.json, makes it an ES module. */
export function isMarkedAsModule(file: string): boolean {
  const options = { moduleResolution: ts.ModuleResolutionKind.NodeNext };
  return ts.getImpliedNodeFormatForFile(file, undefined, ts.sys, options) === ts.ModuleKind.ESNext;
}

/** Whether a JavaScript file has `import` or `export` statements. */
export function hasModuleSyntax(file: string): boolean {
  return ts.isExternalModule(ts.createSourceFile(file, ts.sys.readFile(file) ?? '', ts.ScriptTarget.Latest));
}

/** The real path of the code that `specifier` means to `importer`. Undefined if it is no file, or is missing. */
export function resolveFile(
  importer: string,
  specifier: string,
  condition: 'import' | 'require',
  theirs: ts.CompilerOptions,
): string | undefined {
  const options: ts.CompilerOptions = {
    ...theirs,
    moduleResolution: ts.ModuleResolutionKind.Bundler,
    customConditions: ['node', 'node-addons', 'module-sync'],
    resolveJsonModule: true,
    // Else a package's `types` would lead to the JavaScript beside them, which may not be the copy that Node loads.
    noDtsResolution: true,
  };
  const mode = condition === 'import' ? ts.ModuleKind.ESNext : ts.ModuleKind.CommonJS;
  const find = (accepts: (path: string) => boolean): string | undefined => {
    // A file that imports its own name means the package or the JavaScript that it wraps.
    const fileExists = (path: string): boolean =>
      !isDeclaration(path) && resolve(path) !== importer && accepts(path) && isFile(path);
    const host = { ...ts.sys, fileExists };
    return ts.resolveModuleName(specifier, importer, options, host, undefined, undefined, mode).resolvedModule
      ?.resolvedFileName;
  };
  // A package's sources run only if it has no JavaScript.
  const found = find((path) => !(isInPackage(path) && isTypeScript(path))) ?? find(() => true);
  return found && realpathSync(found);
}
