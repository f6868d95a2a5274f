import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { basename } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { onTestFinished } from 'vitest';

const root = fileURLToPath(new URL('../..', import.meta.url));

/**
 * Runs a file of `examples` (given as `name.ts` or `examples/name.ts`) against the built package, as `npx jiti` would.
 * Resolves to its output, and rejects unless it exits with 0 by itself.
 */
export async function runExample(file: string, env: NodeJS.ProcessEnv = {}): Promise<string> {
  const path = file === basename(file) ? `examples/${file}` : file;
  const { stdout } = await promisify(execFile)(process.execPath, ['node_modules/jiti/lib/jiti-cli.mjs', path], {
    cwd: root,
    // Vitest may force colours, which would put escape codes into console.log's output.
    env: { ...process.env, FORCE_COLOR: '0', ...env },
    timeout: 55_000,
    killSignal: 'SIGKILL',
  });
  return stdout;
}

/** Runs an example that serves a page, until the spec ends. `nextLine` waits for the next line that it prints. */
export async function startExample(path: string) {
  const child = spawn(process.execPath, ['node_modules/jiti/lib/jiti-cli.mjs', path], {
    cwd: root,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  onTestFinished(async () => {
    child.kill();
    await exited;
  });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const nextLine = async () => String((await lines.next()).value);
  return { url: (await nextLine()).replace('Open ', ''), nextLine };
}
