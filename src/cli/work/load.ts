import { setImmediate, setTimeout } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { show } from '../../common/checks.js';
import type { Consumer } from '../../jobs/index.js';
import { controlOf } from '../../jobs/internal/index.js';
import { CommandError } from '../errors.js';
import { nothingRan } from './nothing-ran.js';
import { thrownLines } from './worker-log.js';

/** Long enough for the event loop to take a signal that has already arrived. */
const SIGNAL_MS = 20;

async function compile(path: string): Promise<unknown> {
  const { importWorker } = await import('./typescript/modules.js');
  return importWorker(path);
}

/**
 * A JavaScript file goes to Node, so that it does not pay for the compiler. That takes over only where none of the file
 * has run: it can import TypeScript, and it says where a syntax error is.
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

const isConsumer = (value: unknown): value is Consumer => controlOf(value) !== undefined;

const defaultOf = (exported: unknown): unknown => (Object(exported) as { default?: unknown }).default;

/** Runs the file at `path`, which the user called `name`, and returns the Consumer that it exports. */
export async function loadConsumer(path: string, name: string): Promise<Consumer> {
  const module = await importFile(path).catch(async (error: unknown) => {
    // If a Ctrl-C ended the compiler, this process has yet to hear of it.
    await setTimeout(SIGNAL_MS);
    // On a busy machine that timer can fire before the event loop has looked for signals.
    await setImmediate();
    throw new CommandError(`Cannot load ${name}:`, ...thrownLines(error));
  });
  const exported = defaultOf(module);
  // Node sees a compiled `export default` as the property `default` of the default.
  const consumer = [exported, defaultOf(exported), module].find(isConsumer);
  if (consumer) return consumer;
  if (
    [exported, defaultOf(exported), module].some((value) => 'outcomes' in Object(value) && 'drain' in Object(value))
  ) {
    throw new CommandError(`${name} uses an older signalstalk than this command.`, 'Start it with "npx signalstalk".');
  }
  const exports = Object.entries(Object(module) as object);
  const named = exports.find(([, value]) => isConsumer(value))?.[0];
  const wrong = !named && exports.some(([key]) => key === 'default');
  throw new CommandError(
    `${name} must default-export a Consumer${wrong ? `, not ${show(exported)}` : ''}.`,
    `End it with "export default ${named ?? 'consumer'}", or in CommonJS with "module.exports = ${named ?? 'consumer'}".`,
  );
}
