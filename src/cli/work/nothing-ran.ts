import { thrownLines } from './worker-log.js';

/** What Node throws before it has run any of a module's code. */
const NOT_LINKED = ['ERR_UNKNOWN_FILE_EXTENSION', 'ERR_MODULE_NOT_FOUND', 'ERR_UNSUPPORTED_DIR_IMPORT'];

/**
 * Whether Node gave up on a module before it ran any code. Newer versions do so for TypeScript that they cannot strip.
 */
export function nothingRan(error: unknown): boolean {
  if (NOT_LINKED.includes((error as NodeJS.ErrnoException | null)?.code ?? '')) return true;
  if (!(error instanceof SyntaxError)) return false;
  const lines = thrownLines(error).filter((line) => !/^ +at .*\bnode:/.test(line));
  const inTypeScript = /^file:.*\.[cm]?ts:\d+$/.test(lines[0] ?? '');
  return inTypeScript ? !lines.some((line) => /^ +at /.test(line)) : lines.length === 1;
}
