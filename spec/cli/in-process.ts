import { format } from 'node:util';
import { expect, vi } from 'vitest';
import { report } from '../../src/cli/errors.js';
import { run } from '../../src/cli/program.js';

export interface Ended {
  code: number | string;
  stdout: string;
  stderr: string;
}

/** The variables that the command reads. */
const VARIABLES = ['BEANSTALK_URL', 'SIGNALSTALK_TOKEN', 'TMPDIR', 'TERM', 'NO_COLOR', 'TZ'];

async function callAlone(args: string[], folder: string, env: NodeJS.ProcessEnv): Promise<Ended> {
  const printed = { stdout: '', stderr: '' };
  const spies = [
    ...(['stdout', 'stderr'] as const).map((name) =>
      vi.spyOn(process[name], 'write').mockImplementation((text, done) => {
        printed[name] += String(text);
        if (typeof done === 'function') process.nextTick(done);
        return true;
      }),
    ),
    // The library's default log, which vitest would keep from standard error.
    ...(['error', 'warn'] as const).map((name) =>
      vi.spyOn(console, name).mockImplementation((...parts) => void (printed.stderr += `${format(...parts)}\n`)),
    ),
  ];
  const [home, handlers] = [process.cwd(), process.listenerCount('SIGTERM')];
  process.chdir(folder);
  for (const name of VARIABLES) vi.stubEnv(name, env[name]);
  try {
    const code = await run(args).then(() => 0, report);
    expect(process.listenerCount('SIGTERM'), 'A command that waits for a signal needs a process.').toBe(handlers);
    return { code, ...printed };
  } finally {
    vi.unstubAllEnvs();
    process.chdir(home);
    for (const spy of spies) spy.mockRestore();
  }
}

let last: Promise<unknown> = Promise.resolve();

/**
 * Runs a command in this process, in milliseconds where a process of its own takes half a second. It borrows the
 * folder, the environment and the output, so calls take turns. It is not for a command that loads a worker, reads
 * standard input or waits for a signal.
 */
export function callInProcess(args: string[], folder: string, env: NodeJS.ProcessEnv): Promise<Ended> {
  const call = () => callAlone(args, folder, env);
  return (last = last.then(call, call));
}
