import type { SourceMapPayload } from 'node:module';
import { createJiti, type TransformOptions } from 'jiti';
import { warn } from '../../output.js';
import { decoratorsPlugin } from './babel-decorators.js';
import { IMPORT_SYNC, importsPlugin } from './babel-imports.js';
import { Compiler } from './compiler.js';
import { buildsCommonJs } from './module-format.js';
import { isDeclaration, isInPackage, resolveFile } from './resolve.js';
import { addSourceMap } from './stacks.js';
import type { Tsc } from './tsc.js';
import { type Tsconfig, tsconfigOf } from './tsconfig.js';

/** The name under which a transformed module finds `importsOf`. */
export const IMPORTS_MODULE = 'signalstalk:imports';

/** Gives a module our imports in place of jiti's. It has a line of its own, so that it moves no column. */
const FIRST_LINE =
  `var { require, import: jitiImport, importSync: ${IMPORT_SYNC} } = ` +
  `require('${IMPORTS_MODULE}').importsOf(__filename, require);`;

const INLINE_MAP = '\n//# sourceMappingURL=data:application/json;charset=utf-8;base64,';

/** How tsc would treat decorators differently from Babel, if it would. */
function decoratorRisk(tsconfig: Tsconfig | undefined): string | undefined {
  if (!tsconfig) return undefined;
  const { experimentalDecorators, emitDecoratorMetadata } = tsconfig.config.compilerOptions ?? {};
  if (!experimentalDecorators) return 'are compiled as if experimentalDecorators were set';
  return emitDecoratorMetadata ? 'may get wrong types from emitDecoratorMetadata' : undefined;
}

/** Under `verbatimModuleSyntax`, tsc leaves `import {} from` of an import of types, even if they have no code. */
function dropImportsOfTypes(code: string, file: string, tsconfig: Tsconfig | undefined): string {
  return code.replace(/^(?:im|ex)port \{\} from ["'](.+)["'];/gm, (statement, specifier: string) =>
    resolveFile(file, specifier, 'import', tsconfig) ? statement : '',
  );
}

/** Adds the first line to Babel's output, and notes its source map. */
function finish(file: string, output: string): string {
  const mapAt = output.lastIndexOf(INLINE_MAP);
  // Without a map, it is jiti's report of a syntax error.
  if (mapAt < 0) return output;
  const code = output.slice(0, mapAt);
  const babelMap = JSON.parse(
    Buffer.from(output.slice(mapAt + INLINE_MAP.length), 'base64').toString(),
  ) as SourceMapPayload;
  const map = { ...babelMap, mappings: `;${babelMap.mappings}` };
  addSourceMap(file, map);
  // Only a comment that jiti has made of a #! line can come before the directive.
  const strict = /^(?:\/\/.*)?\s*(["'])use strict\1/.test(code) ? '"use strict";' : '';
  // The inline map is for debuggers.
  return `${strict}${FIRST_LINE}\n${code}${INLINE_MAP}${Buffer.from(JSON.stringify(map)).toString('base64')}`;
}

/**
 * The function that turns a file into code for jiti. tsc compiles the user's TypeScript if it can. jiti's Babel then
 * rewrites the imports and exports, and strips the types of any file that tsc has not compiled. `fallback` is for
 * files that have no tsconfig.json above them.
 */
export function createTransform(
  tsc: Tsc | undefined,
  fallback: Tsconfig | undefined,
): (options: TransformOptions) => { code: string } {
  const compiler = tsc && new Compiler(tsc);
  const babel = createJiti(import.meta.url, { fsCache: false });
  // Babel's first run changes how the whole process writes stacks, which would bury a job's in 50 frames.
  const { stackTraceLimit, prepareStackTrace } = Error as { stackTraceLimit: number; prepareStackTrace?: unknown };
  babel.transform({ source: '' });
  Object.assign(Error, { stackTraceLimit, prepareStackTrace });

  let warned = false;
  const warnOfDecorators = (file: string, tsconfig: Tsconfig | undefined): void => {
    const risk = warned ? undefined : decoratorRisk(tsconfig);
    if (!risk) return;
    warned = true;
    warn(`Without tsc, the decorators of ${file} ${risk}.${tsc ? '' : ' Run "npm install typescript".'}`);
  };

  return (options) => {
    const { filename: file = '', source, ts = false } = options;
    const isSource = ts && !isInPackage(file) && !isDeclaration(file);
    const tsconfig = isSource ? (tsconfigOf(file) ?? fallback) : undefined;
    const compiled = isSource ? compiler?.compile(file, source, tsconfig) : undefined;
    const output = babel.transform({
      ...options,
      source: compiled ? dropImportsOfTypes(compiled.code, file, tsconfig) : source,
      ts: ts && !compiled,
      babel: {
        sourceMaps: 'inline',
        sourceFileName: file,
        inputSourceMap: compiled?.map ?? false,
        comments: false,
        plugins: [
          importsPlugin(buildsCommonJs(file, tsconfig)),
          ...(ts && !compiled ? [decoratorsPlugin(() => warnOfDecorators(file, tsconfig))] : []),
        ],
      },
    });
    return { code: finish(file, output) };
  };
}
