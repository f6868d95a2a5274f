import { Command } from 'commander';
import { createRequire } from 'node:module';
import { addDashboard } from './commands/dashboard.js';
import { addEnqueue } from './commands/enqueue.js';
import { addFailed } from './commands/failed.js';
import { addPause } from './commands/pause.js';
import { addRemove } from './commands/remove.js';
import { addResume } from './commands/resume.js';
import { addRetry } from './commands/retry.js';
import { addSchedules } from './commands/schedules.js';
import { addServe } from './commands/serve.js';
import { addStats } from './commands/stats.js';
import { addTrigger } from './commands/trigger.js';
import { addWork } from './commands/work.js';
import { examples } from './options.js';
import { note } from './output.js';
import { findFile } from './work/find-file.js';

/** In the order of the help. A command loads what only it needs when it runs, so that every other starts quickly. */
const COMMANDS = [
  addWork,
  addEnqueue,
  addStats,
  addFailed,
  addRetry,
  addRemove,
  addPause,
  addResume,
  addSchedules,
  addTrigger,
  addDashboard,
  addServe,
];

/** These words ran a worker's file of that name before they were commands, so by themselves they still do. */
const YIELD_TO_FILES = ['schedules', 'trigger'];

/** The arguments that `work` would take for neither a flag nor a flag's value. */
function operandsOf(program: Command, args: readonly string[]): string[] {
  const flags = program.commands.find((one) => one.name() === 'work')?.options ?? [];
  const takesValue = (word: string | undefined): boolean =>
    flags.some(({ long, required }) => required && long === word);
  const end = args.includes('--') ? args.indexOf('--') : args.length;
  const words = args.slice(0, end).filter((word, index) => !word.startsWith('-') && !takesValue(args[index - 1]));
  return [...words, ...args.slice(end + 1)];
}

/** Whether the arguments are the short form of `work`. A word that names no file is left to be a mistyped command. */
function impliesWork(program: Command, args: readonly string[]): boolean {
  const isCommand = (word: string): boolean =>
    word === 'help' || (!YIELD_TO_FILES.includes(word) && program.commands.some((one) => one.name() === word));
  const isFile = (word: string): boolean => /[./\\]/.test(word) || findFile(word) !== undefined;
  const [first] = args;
  if (!first || isCommand(first) || /^(-h|--help|-V|--version)$/.test(first)) return false;
  const [operand = '', ...more] = operandsOf(program, args);
  if (YIELD_TO_FILES.includes(operand)) return more.length === 0 && isFile(operand);
  if (!first.startsWith('-')) return isFile(first);
  return !args.some(isCommand) && args.some(isFile);
}

/** Commander's own errors, in the form of ours. */
function showUsageError(text: string): void {
  const message = text.trimEnd().replace(/^error: /, '');
  const [, cause = message, fix = 'Add --help for the usage.'] = /^(.*)\n\((Did you mean .*)\)$/s.exec(message) ?? [];
  note([cause.replace(/^unknown command/, 'no command or file is named'), fix], 'error');
}

/** Runs the command that the arguments name. */
export async function run(args: readonly string[]): Promise<void> {
  const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
  const program = new Command('signalstalk')
    .usage('<command> [options]\n       signalstalk <file> [options]    the same as "work <file>"')
    .description('Run, add and look after beanstalkd jobs.')
    .version(version)
    .addHelpText('after', examples('work jobs.ts --embedded', 'enqueue --help'))
    .exitOverride()
    .configureOutput({ outputError: showUsageError });
  for (const add of COMMANDS) add(program);
  await program.parseAsync(impliesWork(program, args) ? ['work', ...args] : args, { from: 'user' });
}
