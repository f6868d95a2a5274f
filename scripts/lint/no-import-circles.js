// An ESLint rule. The usual one, import/no-cycle, skips imports of types, and those tie files together just as much.
// It also misses two folders that need each other through different files. Here a folder counts as one.
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import ts from 'typescript';

/** Each TypeScript file that `text`, the content of `file`, imports by a relative path, and where it does. */
function importsIn(file, text) {
  return ts
    .preProcessFile(text)
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName, pos }) => ({ target: resolve(dirname(file), fileName.replace(/\.js$/, '.ts')), pos }))
    .filter(({ target }) => target.endsWith('.ts') && existsSync(target));
}

const saved = new Map();

/** What a file imports, as it is saved. */
function targetsOf(file) {
  const { mtimeMs } = statSync(file);
  if (saved.get(file)?.mtimeMs !== mtimeMs) {
    saved.set(file, { mtimeMs, targets: importsIn(file, readFileSync(file, 'utf8')).map(({ target }) => target) });
  }
  return saved.get(file).targets;
}

/** The name of the file or folder in `folder` that is or holds `file`. It is ".." for a file outside. */
const entryOf = (folder, file) => relative(folder, file).split(sep)[0];

/** Gives a function that lists what an entry of `folder` imports of the others. */
function neighboursIn(folder, linted) {
  const known = new Map();
  const find = (entry) => {
    const path = join(folder, entry);
    const files = entry.endsWith('.ts') ? [path] : readdirSync(path, { recursive: true }).map((f) => join(path, f));
    const targets = files.filter((file) => file.endsWith('.ts') && file !== linted).flatMap(targetsOf);
    return [...new Set(targets.map((target) => entryOf(folder, target)))].filter((other) => other !== '..');
  };
  return (entry) => known.get(entry) ?? known.set(entry, find(entry)).get(entry);
}

/** A chain of imports from `entry` to `goal`, with both ends, or undefined if there is none. */
function chain(neighbours, entry, goal, seen = new Set()) {
  if (entry === goal) return [entry];
  if (seen.has(entry)) return undefined;
  seen.add(entry);
  for (const next of neighbours(entry)) {
    const rest = chain(neighbours, next, goal, seen);
    if (rest) return [entry, ...rest];
  }
  return undefined;
}

export const noImportCircles = {
  meta: { type: 'problem', schema: [], messages: { circle: 'These files import each other in a circle: {{files}}.' } },
  create: (context) => ({
    Program() {
      const { filename, sourceCode } = context;
      const graphs = new Map();
      for (const { target, pos } of importsIn(filename, sourceCode.text)) {
        let folder = dirname(filename);
        while (entryOf(folder, target) === '..') folder = dirname(folder);
        if (!graphs.has(folder)) graphs.set(folder, neighboursIn(folder, filename));
        const own = entryOf(folder, filename);
        const circle = chain(graphs.get(folder), entryOf(folder, target), own);
        if (!circle) continue;
        const files = [own, ...circle].join(' > ');
        context.report({ loc: sourceCode.getLocFromIndex(pos), messageId: 'circle', data: { files } });
      }
    },
  }),
};
