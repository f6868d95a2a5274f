import { basename } from 'node:path';
import { pathToFileURL } from 'node:url';
import { show } from '../../beanstalk/checks.js';
import { messageOf } from '../../jobs/errors.js';
import type { Consumer } from '../../jobs/index.js';
import { CommandError } from '../errors.js';
import { warn } from '../output.js';
import { compiledBeside } from './find-file.js';
import { thrownLines } from './thrown.js';

/** What Node throws before it has run any of a module's code. */
const NOT_LINKED = ['ERR_UNKNOWN_FILE_EXTENSION', 'ERR_MODULE_NOT_FOUND', 'ERR_UNSUPPORTED_DIR_IMPORT'];

const COMPILE_FIRST = 'jiti cannot compile this, as with decorated class fields. Compile it with tsc, and run the .js.';

const MAY_BE_STALE = "Imports will load such compiled files, even stale ones. Delete them, and set tsc's outDir.";

async function compile(path: string): Promise<unknown> {
  const { createJiti } = await import('jiti');
  // Its cache would go to a shared temporary folder, where others could replace the code.
  const jiti = createJiti(path, { fsCache: false, interopDefault: true, tsconfigPaths: true });
  // Its compiler's first run changes how the whole process writes stacks, which would bury a job's in 50 frames.
  const { stackTraceLimit, prepareStackTrace } = Error as { stackTraceLimit: number; prepareStackTrace?: unknown };
  jiti.transform({ source: '' });
  Object.assign(Error, { stackTraceLimit, prepareStackTrace });
  return jiti.import(path);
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
    const unparsed = error instanceof SyntaxError && thrownLines(error).length === 1;
    if (unparsed || NOT_LINKED.includes((error as NodeJS.ErrnoException | null)?.code ?? '')) return compile(path);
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
  const compiled = compiledBeside(path);
  if (compiled) warn(`${basename(compiled)} lies beside ${basename(path)}. ${MAY_BE_STALE}`);
  const module = await importFile(path).catch((error: unknown) => {
    const fix = messageOf(error).startsWith('TRANSFORM_ERROR') ? [COMPILE_FIRST] : [];
    throw new CommandError(`Cannot load ${name}:`, ...thrownLines(error), ...fix);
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
