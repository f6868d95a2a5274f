import { execFile } from 'node:child_process';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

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
