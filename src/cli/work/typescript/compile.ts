// Gets the compiled code of the user's files, with as few runs of the compiler as it can.
import { spawnSync } from 'node:child_process';
import type { SourceMapPayload } from 'node:module';
import { fileURLToPath } from 'node:url';
import { isDeclaration, isTypeScript } from './paths.js';
import { compileError, type Project, projectIncluding } from './project.js';

const PROGRAM = fileURLToPath(new URL('./compiler-process.js', import.meta.url));

/** What compiled code calls in place of an import statement, `import()` and `import.meta`. */
export const IMPORT_NAMES = { statement: '__importStatement', call: '__importCall', meta: '__importMeta' };

/** A file as CommonJS, in which each import statement has become `await __importStatement(specifier)`. */
export interface Compiled {
  readonly code: string;
  readonly map: SourceMapPayload;
}

/** To compile `file` and the `others`, with what they import, by the options of the user's project. */
export interface CompilerRequest {
  readonly file: string;
  readonly others: readonly string[];
  readonly options: Project['options'];
}

/** For the path of each source, its code or its syntax errors. */
export type CompilerReply = Record<string, Compiled | { readonly mistakes: string }>;

/** What the line of the compiler's reply starts with. What the user preloads may print other lines. */
export const REPLY_MARK = 'signalstalk:compiled';

/**
 * The compiler is a process, because it can take hundreds of megabytes, which would count against `--max-memory`. This
 * blocks, since `require` cannot wait.
 */
function runCompiler(request: CompilerRequest): CompilerReply {
  const { error, signal, status, stdout, stderr } = spawnSync(process.execPath, [PROGRAM], {
    input: JSON.stringify(request),
    encoding: 'utf8',
    maxBuffer: Infinity,
  });
  if (signal) throw compileError(`The compiler was ended by ${signal}.`);
  if (status === null) throw compileError(`The compiler could not be started: ${String(error)}`);
  const reply = stdout.split('\n').find((line) => line.startsWith(REPLY_MARK));
  if (status !== 0 || !reply) throw compileError(`The compiler failed: ${stderr.trim()}`);
  return JSON.parse(reply.slice(REPLY_MARK.length)) as CompilerReply;
}

const outputs = new Map<string, CompilerReply[string]>();
const begun = new Set<Project>();

/** Compiles `file` with what it imports, and with the rest of its project where that is needed. */
function compileFrom(file: string, project: Project): void {
  // A file that no import led to is seldom the only one, and metadata can depend on a type from any file.
  const needsAll = begun.has(project) || project.options.emitDecoratorMetadata === true;
  const isNeeded = (each: string): boolean => isDeclaration(each) || (needsAll && !outputs.has(each));
  const others = isTypeScript(file) ? [...project.files].filter(isNeeded) : [];
  if (isTypeScript(file)) begun.add(project);
  for (const [path, output] of Object.entries(runCompiler({ file, others, options: project.options }))) {
    // As with tsc, an imported file gets its importer's options, unless it belongs to a referenced project.
    if (path === file || (!outputs.has(path) && projectIncluding(path, project) === project)) outputs.set(path, output);
  }
}

/** Compiles the file at a real path, without checking its types. It throws for a syntax error. */
export function compile(file: string, project: Project): Compiled {
  if (!outputs.has(file)) compileFrom(file, project);
  const output = outputs.get(file) ?? { mistakes: `${file} is neither TypeScript nor JavaScript.` };
  if ('mistakes' in output) throw compileError(output.mistakes);
  return output;
}
