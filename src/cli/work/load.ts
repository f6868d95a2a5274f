import { setImmediate, setTimeout } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { show } from '../../common/checks.js';
import { messageOf } from '../../jobs/errors.js';
import type { Consumer } from '../../jobs/index.js';
import { CommandError } from '../errors.js';
import { CompileError } from './typescript/compile-error.js';
import { thrownLines } from './worker-log.js';

/** What Node throws before it has run any of a module's code. */
const NOT_LINKED = ['ERR_UNKNOWN_FILE_EXTENSION', 'ERR_MODULE_NOT_FOUND', 'ERR_UNSUPPORTED_DIR_IMPORT'];

/** How Babel fails on a decorated class field. */
const NEEDS_TSC = /^(TRANSFORM_ERROR|Decorating class property failed)/;

const INSTALL_TSC = 'Only tsc can compile this, as with decorated class fields. Run "npm install typescript".';

/** Long enough for the event loop to take a signal that has already arrived. */
const SIGNAL_MS = 20;

async function compile(path: string): Promise<unknown> {
  const { importWithJiti } = await import('./typescript/import-with-jiti.js');
  return importWithJiti(path);
}

/**
 * Whether Node gave up on a module before it ran any code. Newer versions do so for TypeScript that they cannot strip.
 */
function nothingRan(error: unknown): boolean {
  if (NOT_LINKED.includes((error as NodeJS.ErrnoException | null)?.code ?? '')) return true;
  if (!(error instanceof SyntaxError)) return false;
  const lines = thrownLines(error).filter((line) => !/^ +at .*\bnode:/.test(line));
  const inTypeScript = /^file:.*\.[cm]?ts:\d+$/.test(lines[0] ?? '');
  return inTypeScript ? !lines.some((line) => /^ +at /.test(line)) : lines.length === 1;
}

/**
 * jiti runs a JavaScript file that throws a second time, so Node goes first. jiti takes over where none of the file has
 * run: it can import TypeScript, and it says where a syntax error is.
 */
async function importFile(path: string): Promise<unknown> {
  if (!/\.[cm]?js$/.test(path)) return compile(path);
  try {
    return await import(pathToFileURL(path).href);
  } catch (error) {
    if (nothingRan(error)) return compile(path);
    throw error;
  }
}

/** By its shape, since the file may use another copy of the package than the command does. */
function isConsumer(value: unknown): value is Consumer {
  const methods = Object(value) as Record<string, unknown>;
  return (
    ['job', 'start', 'drain', 'stop'].every((name) => typeof methods[name] === 'function') && 'outcomes' in methods
  );
}

const defaultOf = (exported: unknown): unknown => (Object(exported) as { default?: unknown }).default;

/** Runs the file at `path`, which the user called `name`, and returns the Consumer that it exports. */
export async function loadConsumer(path: string, name: string): Promise<Consumer> {
  const module = await importFile(path).catch(async (error: unknown) => {
    // If a Ctrl-C ended tsc, this process has yet to hear of it.
    await setTimeout(SIGNAL_MS);
    // On a busy machine that timer can fire before the event loop has looked for signals.
    await setImmediate();
    const cause = error instanceof CompileError ? error.message.split('\n') : thrownLines(error);
    throw new CommandError(
      `Cannot load ${name}:`,
      ...cause,
      ...(NEEDS_TSC.test(messageOf(error)) ? [INSTALL_TSC] : []),
    );
  });
  const exported = defaultOf(module);
  // Node sees a compiled `export default` as the property `default` of the default.
  const consumer = [exported, defaultOf(exported), module].find(isConsumer);
  if (consumer) return consumer;
  const exports = Object.entries(Object(module) as object);
  const named = exports.find(([, value]) => isConsumer(value))?.[0];
  const wrong = !named && exports.some(([key]) => key === 'default');
  throw new CommandError(
    `${name} must default-export a Consumer${wrong ? `, not ${show(exported)}` : ''}.`,
    `End it with "export default ${named ?? 'consumer'}", or in CommonJS with "module.exports = ${named ?? 'consumer'}".`,
  );
}
