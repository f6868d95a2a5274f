// The program of the compiler's process, which reads one request from its input. It compiles a whole program, and not
// one file at a time, because a decorator's metadata can depend on a type from another file, as when a TypeORM column
// has an imported enum.
import type { SourceMapPayload } from 'node:module';
import { resolve } from 'node:path';
import { json } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { type CompilerReply, type CompilerRequest, IMPORT_NAMES, REPLY_MARK } from './compile.js';
import { isTypeScript } from './paths.js';
import { describeMistakes, isMarkedAsModule, resolveFile } from './project.js';

// eslint-disable-next-line @typescript-eslint/no-require-imports -- As in project.ts.
import ts = require('typescript');

/** Whatever the user's build makes, each source must give one plain file and its map. Nothing is written to disk. */
const OUTPUT: ts.CompilerOptions = {
  module: ts.ModuleKind.CommonJS,
  moduleResolution: ts.ModuleResolutionKind.Bundler,
  // The newest target for which TypeScript rewrites standard decorators and `using`.
  target: ts.ScriptTarget.ES2022,
  esModuleInterop: true,
  rewriteRelativeImportExtensions: false,
  resolveJsonModule: false,
  noCheck: true,
  noEmit: false,
  noEmitOnError: false,
  noEmitHelpers: false,
  importHelpers: false,
  emitBOM: false,
  outFile: undefined,
  outDir: undefined,
  composite: false,
  incremental: false,
  declaration: false,
  emitDeclarationOnly: false,
  sourceMap: true,
  inlineSourceMap: false,
  inlineSources: false,
  // Else it refuses to compile JavaScript, whose output would have the name of its source.
  suppressOutputPathCheck: true,
};

function optionsFor(file: string, options: ts.CompilerOptions): ts.CompilerOptions {
  const { target = ts.ScriptTarget.Latest, jsx, customConditions = [] } = options;
  return {
    ...options,
    ...OUTPUT,
    // Its default follows the user's target, and not ours.
    useDefineForClassFields: options.useDefineForClassFields ?? target >= ts.ScriptTarget.ES2022,
    jsx: jsx === ts.JsxEmit.React || jsx === ts.JsxEmit.ReactJSXDev ? jsx : ts.JsxEmit.ReactJSX,
    customConditions: [...customConditions, 'node', 'import'],
    allowJs: !isTypeScript(file),
    noResolve: !isTypeScript(file),
    // Only metadata depends on the built-in types, and reading them is much of a small compilation.
    ...(!(options.emitDecoratorMetadata && options.configFilePath) && { lib: ['lib.es5.d.ts'] }),
  };
}

/** Whether the user's own build makes CommonJS of this file, where a statement between imports runs between them. */
function buildsCommonJs(file: string, { module = ts.ModuleKind.NodeNext }: ts.CompilerOptions): boolean {
  if (/\.m[jt]s$/.test(file)) return false;
  if (module === ts.ModuleKind.CommonJS || file.endsWith('.cts')) return true;
  return module >= ts.ModuleKind.Node16 && module <= ts.ModuleKind.NodeNext && !isMarkedAsModule(file);
}

function specifierOf(statement: ts.Statement): string | undefined {
  const from = ts.isImportDeclaration(statement) || ts.isExportDeclaration(statement) ? statement : undefined;
  return from?.moduleSpecifier && ts.isStringLiteral(from.moduleSpecifier) ? from.moduleSpecifier.text : undefined;
}

/** Whether it is like `import { type A } from './a.js'`, which `verbatimModuleSyntax` keeps even with no a.js. */
function namesOnlyTypes(statement: ts.Statement): boolean {
  const imported = ts.isImportDeclaration(statement) ? statement.importClause : undefined;
  const names = ts.isExportDeclaration(statement) ? statement.exportClause : imported?.namedBindings;
  return !imported?.name && !!names && 'elements' in names && names.elements.every(({ isTypeOnly }) => isTypeOnly);
}

/** Moves a file's imports to the top where its own build would, and drops those that have nothing to load. */
function arrangeImports(source: ts.SourceFile, file: string, theirs: ts.CompilerOptions): ts.SourceFile {
  const kept = source.statements.filter((statement) => {
    const specifier = specifierOf(statement);
    return !specifier || !namesOnlyTypes(statement) || resolveFile(file, specifier, 'import', theirs);
  });
  const rank = (statement: ts.Statement): number => (specifierOf(statement) ? 0 : 1);
  if (!buildsCommonJs(file, theirs)) kept.sort((one, other) => rank(one) - rank(other));
  return ts.factory.updateSourceFile(source, kept);
}

/** A transformer that puts what `replace` returns in the place of each node. */
function replacing(replace: (node: ts.Node) => ts.Node): ts.TransformerFactory<ts.SourceFile> {
  return (context) => (source) => {
    const visit = (node: ts.Node): ts.Node => replace(ts.visitEachChild(node, visit, context));
    return ts.visitEachChild(source, visit, context);
  };
}

const call = (name: string, args: readonly ts.Expression[]): ts.Expression =>
  ts.factory.createCallExpression(ts.factory.createIdentifier(name), undefined, args);

/** TypeScript would make a `require` of `import()`, and leave `import.meta` as it is. */
const replaceImportExpressions = replacing((node) => {
  if (ts.isMetaProperty(node) && node.keywordToken === ts.SyntaxKind.ImportKeyword) {
    return ts.factory.createIdentifier(IMPORT_NAMES.meta);
  }
  if (!ts.isCallExpression(node) || node.expression.kind !== ts.SyntaxKind.ImportKeyword) return node;
  return ts.setTextRange(call(IMPORT_NAMES.call, node.arguments), node);
});

/** Replaces each `require` that TypeScript has made of an import, so that it can wait for a top-level `await`. */
const awaitImportStatements = replacing((node) => {
  if (!ts.isCallExpression(node) || !ts.isIdentifier(node.expression)) return node;
  const [specifier] = node.arguments;
  // Only the user's own code has a position.
  if (!specifier || node.expression.text !== 'require' || node.expression.pos >= 0) return node;
  // `import a = require('a')` asks for a `require`.
  if (ts.findAncestor(ts.getOriginalNode(specifier), ts.isImportEqualsDeclaration)) return node;
  return ts.factory.createAwaitExpression(call(IMPORT_NAMES.statement, [specifier]));
});

function emit(program: ts.Program, source: ts.SourceFile, theirs: ts.CompilerOptions): CompilerReply[string] {
  const file = resolve(source.fileName);
  const mistakes = program.getSyntacticDiagnostics(source);
  if (mistakes.length > 0) return { mistakes: describeMistakes(file, mistakes) };
  const written = { code: '', map: '' };
  program.emit(source, (name, text) => (written[name.endsWith('.map') ? 'map' : 'code'] = text), undefined, false, {
    before: [() => (each) => arrangeImports(each, file, theirs), replaceImportExpressions],
    after: [awaitImportStatements],
  });
  return {
    code: written.code.replace(/^#!/, '//').replace(/\/\/# sourceMappingURL=.*$/, ''),
    map: { ...(JSON.parse(written.map) as SourceMapPayload), sourceRoot: '', sources: [pathToFileURL(file).href] },
  };
}

function compileAll({ file, others, options: theirs }: CompilerRequest): CompilerReply {
  const options = optionsFor(file, theirs);
  const host = ts.createCompilerHost(options);
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseNone;
  // With no format of its own, even an .mts file becomes CommonJS.
  const getSourceFile: ts.CompilerHost['getSourceFile'] = (name, parsing) =>
    host.getSourceFile(name, typeof parsing === 'object' ? { ...parsing, impliedNodeFormat: undefined } : parsing);
  const program = ts.createProgram([file, ...others], options, { ...host, getSourceFile });
  const sources = program
    .getSourceFiles()
    .filter((source) => !source.isDeclarationFile && !program.isSourceFileFromExternalLibrary(source));
  return Object.fromEntries(sources.map((source) => [resolve(source.fileName), emit(program, source, theirs)]));
}

const reply = compileAll((await json(process.stdin)) as CompilerRequest);
process.stdout.write(`\n${REPLY_MARK}${JSON.stringify(reply)}\n`);
