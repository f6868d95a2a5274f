import { Command } from 'commander';
import { createRequire } from 'node:module';
import { printable } from '../jobs/log.js';
import { addServe } from './commands/serve.js';

/** In the order of the help. A command loads what only it needs when it runs, so that every other starts quickly. */
const COMMANDS = [addServe];

/** Runs the command that the arguments name. */
export async function run(args: readonly string[]): Promise<void> {
  const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
  const program = new Command('signalstalk')
    .description('Run, add and look after beanstalkd jobs.')
    .version(version)
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(text.split('\n').map(printable).join('\n')) });
  for (const add of COMMANDS) add(program);
  await program.parseAsync(args, { from: 'user' });
}
