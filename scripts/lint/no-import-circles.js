// An ESLint rule. The usual one, import/no-cycle, skips imports of types, and those tie files together just as much.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

/** Each TypeScript file that `text`, the content of `file`, imports by a relative path, and where it does. */
function importsOf(file, text) {
  return ts
    .preProcessFile(text)
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName, pos }) => ({ target: resolve(dirname(file), fileName.replace(/\.js$/, '.ts')), pos }))
    .filter(({ target }) => target.endsWith('.ts') && existsSync(target));
}

/** A chain of imports from `file` to `goal`, with both ends, or undefined if there is none. */
function chain(file, goal, seen) {
  if (file === goal) return [file];
  if (seen.has(file)) return undefined;
  seen.add(file);
  for (const { target } of importsOf(file, readFileSync(file, 'utf8'))) {
    const rest = chain(target, goal, seen);
    if (rest) return [file, ...rest];
  }
  return undefined;
}

export const noImportCircles = {
  meta: { type: 'problem', schema: [], messages: { circle: 'These files import each other in a circle: {{files}}.' } },
  create: (context) => ({
    Program() {
      const { filename, sourceCode } = context;
      const seen = new Set();
      for (const { target, pos } of importsOf(filename, sourceCode.text)) {
        const circle = chain(target, filename, seen);
        if (!circle) continue;
        const files = [filename, ...circle].map((file) => relative(dirname(filename), file)).join(' > ');
        context.report({ loc: sourceCode.getLocFromIndex(pos), messageId: 'circle', data: { files } });
      }
    },
  }),
};
