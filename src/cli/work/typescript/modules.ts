// Runs compiled files. Each is a CommonJS module in Node's own cache, so that it runs once, however it is reached. When
// it is imported, its code is the body of an async function, so that it can use `require` and top-level `await` alike.
// Node loads everything else, which is why the worker and the command share one copy of this library.
import { realpathSync } from 'node:fs';
import Module, { createRequire, isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isModuleNamespaceObject } from 'node:util/types';
import { nothingRan } from '../nothing-ran.js';
import { compile, IMPORT_NAMES } from './compile.js';
import { isInPackage, isTypeScript, resolve, sourceOf } from './paths.js';
import { DEFAULT_PROJECT, hasModuleSyntax, isMarkedAsModule, type Project, projectOf, resolveFile } from './project.js';

/** Node's way to run a module's code, with `module`, `__dirname` and source maps. */
interface Compilable {
  _compile(code: string, file: string, format: 'commonjs'): void;
}

type How = 'import' | 'require';

const requireByPath = createRequire(import.meta.url);
// eslint-disable-next-line @typescript-eslint/no-deprecated -- Node 20 has no other hook for require.
const { cache, extensions } = requireByPath;

/** Each module that was compiled, by its exports. Node forgets the source map of one that nothing holds. */
const compiled = new Map<unknown, NodeJS.Module>();

/** The importer of what the command and libraries ask for. No file imports it, so it is never part of a cycle. */
const OUTSIDE = '';

/** It serves for files that have no tsconfig.json above them. */
let workerProject = DEFAULT_PROJECT;

const projectFor = (file: string): Project =>
  isInPackage(file) ? DEFAULT_PROJECT : (projectOf(file) ?? workerProject);

/** Whether it is TypeScript, or the user's JavaScript that has imports though it is not marked as an ES module. */
const needsCompiling = (file: string): boolean =>
  isTypeScript(file) ||
  (/\.jsx?$/.test(file) && !isInPackage(file) && !isMarkedAsModule(file) && hasModuleSyntax(file));

/** Runs a file as `module`. When it is imported, the result is a promise of its end. */
function run(module: NodeJS.Module, file: string, how: How): unknown {
  const project = projectFor(file);
  const { code, map } = compile(file, project);
  const { statement, call, meta } = IMPORT_NAMES;
  // Spaces keep the columns.
  const body = how === 'import' ? code : code.replaceAll(`await ${statement}(`, `      ${statement}(`);
  // Two functions, so that the file may declare a `require` of its own. They have a line to themselves in the map.
  const head = `module.exports = (require, ${statement}, ${call}, ${meta}) => ${how === 'import' ? 'async ' : ''}() => {`;
  const inlineMap = Buffer.from(JSON.stringify({ ...map, mappings: `;${map.mappings}` })).toString('base64');
  const wrapped = `${head}\n${body}\n};\n//# sourceMappingURL=data:application/json;base64,${inlineMap}`;
  const exports: unknown = module.exports;
  compiled.set(exports, module);
  // eslint-disable-next-line no-restricted-syntax -- It is what a handler in `require.extensions` is meant to call.
  (module as unknown as Compilable)._compile(wrapped, file, 'commonjs');
  const withImports = module.exports as (...imports: unknown[]) => () => unknown;
  module.exports = exports;
  return withImports(...importsOf(file, project, how))();
}

/** What a file loads others with: its `require`, its import statements, its `import()` and its `import.meta`. */
function importsOf(file: string, project: Project, how: How): unknown[] {
  const url = pathToFileURL(file).href;
  // Node takes what TypeScript cannot find, such as an addon, and has the error for what is missing.
  const nodeRequire = createRequire(file);
  const find = (specifier: string, condition: How): string | undefined => {
    const name = /^file:[^?#]*$/.test(specifier) ? fileURLToPath(specifier) : specifier;
    return isBuiltin(name) ? undefined : resolveFile(file, name, condition, project.options);
  };

  const require = (specifier: string): unknown => nodeRequire(find(specifier, 'require') ?? specifier);
  const resolvePath = (specifier: string, options?: { paths?: string[] }): string =>
    (options ? undefined : find(specifier, 'require')) ?? nodeRequire.resolve(specifier, options);
  const resolveUrl = (specifier: string): string => {
    if (isBuiltin(specifier)) return import.meta.resolve(specifier);
    const found = find(specifier, 'import');
    if (!found && /^(\.*\/|\w+:)/.test(specifier)) return new URL(specifier, url).href;
    return pathToFileURL(found ?? nodeRequire.resolve(specifier)).href;
  };
  const importModule = async (specifier: string | URL): Promise<unknown> => {
    const name = String(specifier);
    const found = find(name, 'import');
    if (found) return importFile(file, found);
    return asModule(/^(data|file):|^\.*\/.*\?/.test(name) ? await import(new URL(name, url).href) : nodeRequire(name));
  };

  return [
    Object.assign(require, nodeRequire, { resolve: Object.assign(resolvePath, nodeRequire.resolve) }),
    how === 'import' ? importModule : (specifier: string) => asModule(require(specifier)),
    importModule,
    { url, filename: file, dirname: dirname(file), env: process.env, resolve: resolveUrl },
  ];
}

/**
 * Exports as compiled imports expect them, which is with `__esModule`. As in Node, those of a CommonJS module are their
 * own default, unless it was compiled from an ES module that has one.
 */
function asModule(exports: unknown): unknown {
  const own = Object(exports) as object;
  if ('__esModule' in own && ('default' in own || compiled.has(own))) return exports;
  const get = (_own: object, key: PropertyKey): unknown => {
    if (key === '__esModule') return true;
    return key === 'default' && !isModuleNamespaceObject(own) ? exports : Reflect.get(own, key);
  };
  return new Proxy(own, { get });
}

/** The end of each file's first import, and who is waiting for which. */
const loads = new Map<string, Promise<unknown>>();
const waits = new Set<{ readonly importer: string; readonly file: string }>();

function waitsFor(first: string, last: string): boolean {
  const reached = new Set([first]);
  for (const from of reached) {
    for (const { importer, file } of waits) if (importer === from) reached.add(file);
  }
  return reached.has(last);
}

/** Waits for a file that is still loading, as Node does. Only an import that closes a cycle gets unfinished exports. */
async function importFile(importer: string, file: string): Promise<unknown> {
  if (waitsFor(file, importer)) return asModule(cache[file]?.exports);
  const wait = { importer, file };
  waits.add(wait);
  try {
    // It starts a moment later, so that it is in `loads` before any of its code runs.
    const loading = loads.get(file) ?? Promise.resolve(file).then(load);
    loads.set(file, loading);
    return asModule(await loading);
  } finally {
    waits.delete(wait);
  }
}

/** JavaScript goes to Node, and is compiled only if Node cannot follow its imports. */
async function load(file: string): Promise<unknown> {
  if (file in cache || /\.(json|node)$/.test(file)) return requireByPath(file);
  if (needsCompiling(file)) return runImported(file);
  try {
    const namespace: unknown = await import(pathToFileURL(file).href);
    // Node names only those exports of a CommonJS module that it can see in the source.
    return cache[file]?.exports ?? namespace;
  } catch (error) {
    if (isInPackage(file) || !nothingRan(error)) throw error;
    return runImported(file);
  }
}

async function runImported(file: string): Promise<unknown> {
  const module = (cache[file] = Object.assign(new Module(file), { filename: file }));
  try {
    await run(module, file, 'import');
  } catch (error) {
    // A later `require` must not get half of its exports.
    Reflect.deleteProperty(cache, file);
    throw error;
  }
  module.loaded = true;
  return module.exports;
}

/** For the command, and for the module that the resolve hook puts in place of a TypeScript file. */
export function importFromOutside(path: string): Promise<unknown> {
  return importFile(OUTSIDE, realpathSync(path));
}

/**
 * Has Node's `require` and `import()` come here for TypeScript. So a library that loads the user's files by their
 * paths, as TypeORM does with a glob of entities, gets the modules that the worker's own imports get.
 */
function hookIntoNode(): void {
  const loadJavaScript = extensions['.js'];
  // Node then also tries them, after its own, for a path without an extension.
  for (const extension of ['.ts', '.tsx', '.mts', '.cts']) {
    extensions[extension] = (module, file) => run(module, file, 'require');
  }
  extensions['.js'] = (module, file): unknown => {
    const source = sourceOf(file);
    // JavaScript that is loaded by the TypeScript beside it is wrapped by that, and not its output.
    if (source !== file && cache[source]?.loaded !== false) return (module.exports = requireByPath(source) as unknown);
    if (needsCompiling(file)) return run(module, file, 'require');
    try {
      return loadJavaScript(module, file);
    } catch (error) {
      if (isInPackage(file) || !isMarkedAsModule(file) || !nothingRan(error)) throw error;
      return run(module, file, 'require');
    }
  };
  const { registerHooks } = Module as { registerHooks?: (hooks: object) => void };
  if (registerHooks) registerHooks({ resolve });
  else Module.register('./paths.js', import.meta.url);
}

/** Runs a worker that Node cannot run by itself, and resolves to its exports. Call it once in a process. */
export function importWorker(path: string): Promise<unknown> {
  workerProject = projectOf(realpathSync(path)) ?? DEFAULT_PROJECT;
  process.setSourceMapsEnabled(true);
  hookIntoNode();
  return importFromOutside(path);
}
