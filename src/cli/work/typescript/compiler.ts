import { messageOf } from '../../../jobs/internal/index.js';
import { warn } from '../../output.js';
import { shorten } from '../../text.js';
import { CompileError } from './compile-error.js';
import { isAtLeast, type Request } from './tsc-settings.js';
import { type Compilation, runTsc, type Tsc, type TscOutput } from './tsc.js';
import { projectIncluding, type Tsconfig } from './tsconfig.js';

/** `import a = require()` and `export =`, which tsc drops from an ES module unless `module` is `preserve`. */
const COMMONJS_ONLY = /\bimport\s+[\w$]+\s*=\s*require\b|\bexport\s*=/;

/** tsc numbers its syntax errors below this, and its complaints about options above. */
const FIRST_OTHER_CODE = 2000;

/** Compiles the user's files as they are asked for, with as few runs of tsc as it can. */
export class Compiler {
  private readonly runs: (Request & Compilation)[] = [];
  private readonly warnings = new Set<string>();
  private broken = false;

  constructor(private readonly tsc: Tsc) {}

  /** Throws for a syntax error. If tsc does not work here, it warns once and returns undefined. */
  compile(file: string, source: string, tsconfig: Tsconfig | undefined): TscOutput | undefined {
    const module = this.moduleFor(source);
    const compilation = this.earlierRun(file, module) ?? this.run(file, module, tsconfig);
    const errors = compilation?.diagnostics.filter((diagnostic) => diagnostic.file === file) ?? [];
    if (errors.length > 0)
      throw new CompileError(errors.map(({ text }) => `${text} (tsc ${this.tsc.version})`).join('\n'));
    return compilation?.outputs.get(file);
  }

  private moduleFor(source: string): Request['module'] {
    if (isAtLeast(this.tsc.version, '5.4')) return 'preserve';
    return COMMONJS_ONLY.test(source) ? 'commonjs' : 'esnext';
  }

  /** As with tsc, an imported file gets its importer's options, unless it belongs to a referenced project. */
  private earlierRun(file: string, module: Request['module']): Compilation | undefined {
    return this.runs.find(({ outputs, tsconfig, module: used }) => {
      if (used !== module || !outputs.has(file)) return false;
      return !tsconfig || (projectIncluding(file, tsconfig) ?? tsconfig) === tsconfig;
    });
  }

  private run(file: string, module: Request['module'], tsconfig: Tsconfig | undefined): Compilation | undefined {
    if (this.broken) return undefined;
    const earlier = this.runs.filter((run) => run.tsconfig === tsconfig && run.module === module);
    // A file that no import led to is seldom the only one, and metadata can depend on a type from any file.
    const needsAll = earlier.length > 0 || tsconfig?.config.compilerOptions?.emitDecoratorMetadata === true;
    const request = { file, tsconfig, module, wholeProject: needsAll && !earlier.some((run) => run.wholeProject) };
    try {
      const compilation = runTsc(this.tsc, request);
      this.checkTsconfig(compilation);
      if (!compilation.outputs.has(file)) throw new Error(compilation.printed.trim() || `It left out ${file}.`);
      this.runs.push({ ...request, ...compilation });
      return compilation;
    } catch (error) {
      if (error instanceof CompileError) throw error;
      this.broken = true;
      warn(`Going on without tsc ${this.tsc.version}, which failed: ${shorten(messageOf(error))}`);
      return undefined;
    }
  }

  private checkTsconfig({ diagnostics }: Compilation): void {
    const problems = diagnostics.filter(({ file }) => !/\.[cm]?[jt]sx?$/.test(file));
    const unparsed = problems.find(({ code }) => code < FIRST_OTHER_CODE);
    if (unparsed) throw new CompileError(unparsed.text);
    for (const { text } of problems) {
      if (!this.warnings.has(text)) warn(text);
      this.warnings.add(text);
    }
  }
}
