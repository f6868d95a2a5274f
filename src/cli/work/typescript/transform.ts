import type { SourceMapPayload } from 'node:module';
import { createJiti, type TransformOptions } from 'jiti';
import { warn } from '../../output.js';
import { decoratorsPlugin } from './babel-decorators.js';
import { Compiler } from './compiler.js';
import { isInPackage } from './resolve.js';
import { addSourceMap } from './stacks.js';
import type { Tsc } from './tsc.js';
import { type Tsconfig, tsconfigOf } from './tsconfig.js';

/** The name under which a transformed module finds `importsOf`. */
export const IMPORTS_MODULE = 'signalstalk:imports';

/** Gives a module our imports in place of jiti's. It has a line of its own, so that it moves no column. */
const FIRST_LINE = `({ require, import: jitiImport } = require('${IMPORTS_MODULE}').importsOf(__filename, require));`;

const INLINE_MAP = '\n//# sourceMappingURL=data:application/json;charset=utf-8;base64,';

/** How tsc would treat decorators differently from Babel, if it would. */
function decoratorRisk(tsconfig: Tsconfig | undefined): string | undefined {
  const { experimentalDecorators, emitDecoratorMetadata } = tsconfig?.config.compilerOptions ?? {};
  if (!experimentalDecorators) return 'are compiled as if experimentalDecorators were set';
  return emitDecoratorMetadata ? 'may get wrong types from emitDecoratorMetadata' : undefined;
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
 * rewrites the imports and exports, and strips the types of any file that tsc has not compiled.
 */
export function createTransform(
  tsc: Tsc | undefined,
  fallback: Tsconfig | undefined,
): (options: TransformOptions) => { code: string } {
  const compiler = tsc && new Compiler(tsc, fallback);
  const babel = createJiti(import.meta.url, { fsCache: false });
  // Babel's first run changes how the whole process writes stacks, which would bury a job's in 50 frames.
  const { stackTraceLimit, prepareStackTrace } = Error as { stackTraceLimit: number; prepareStackTrace?: unknown };
  babel.transform({ source: '' });
  Object.assign(Error, { stackTraceLimit, prepareStackTrace });

  let warned = false;
  const warnOfDecorators = (file: string): void => {
    const risk = warned || isInPackage(file) ? undefined : decoratorRisk(tsconfigOf(file) ?? fallback);
    if (!risk) return;
    warned = true;
    warn(`Without tsc, the decorators of ${file} ${risk}.${tsc ? '' : ' Run "npm install typescript".'}`);
  };

  return (options) => {
    const { filename: file = '', source, ts = false } = options;
    const isSource = ts && !isInPackage(file) && !/\.d\.[cm]?ts$/.test(file);
    const compiled = isSource ? compiler?.compile(file, source) : undefined;
    const output = babel.transform({
      ...options,
      source: compiled?.code ?? source,
      ts: ts && !compiled,
      babel: {
        sourceMaps: 'inline',
        sourceFileName: file,
        inputSourceMap: compiled?.map ?? false,
        comments: false,
        plugins: ts && !compiled ? [decoratorsPlugin(() => warnOfDecorators(file))] : [],
      },
    });
    return { code: finish(file, output) };
  };
}
